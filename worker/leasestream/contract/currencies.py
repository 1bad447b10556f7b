"""Currencies: their decimals, and the signs that people write for them."""

from functools import cache

from .errors import quoted, suggestion

# ISO 4217 codes that have been withdrawn, by the decimals that they had. A history may still be in one.
_WITHDRAWN = {
    0: "ADP BEF BYB BYR ESP GRD ITL LUF MGF PTE ROL TPE TRL",
    2: "AFA ANG ATS AZM BGL BGN CSD CUC CYP DEM EEK FIM FRF GHC GWP HRK IEP LTL LVL MRO MTL MZM NLG RUR SDD SIT SKK "
    "SLL SRG STD TMM VEB VEF YUM ZMK ZWD ZWL ZWN ZWR",
}
# In lower case, with no final point. The commonest currency comes first.
_SIGNS = {
    "$": "USD CAD AUD NZD SGD HKD TWD MXN ARS BRL CLP COP CUP DOP UYU BBD BMD BND BSD BZD FJD GYD JMD KYD LRD NAD SBD "
    "SRD TTD XCD ZWL",
    "us$": "USD", "c$": "CAD NIO", "ca$": "CAD", "a$": "AUD", "au$": "AUD", "nz$": "NZD", "s$": "SGD", "hk$": "HKD",
    "nt$": "TWD", "mx$": "MXN", "r$": "BRL", "€": "EUR", "euro": "EUR", "euros": "EUR",
    "£": "GBP EGP FKP GIP SHP CYP IEP", "¥": "JPY CNY", "￥": "JPY CNY", "円": "JPY", "元": "CNY TWD", "rmb": "CNY",
    "₹": "INR", "rs": "INR PKR LKR NPR MUR", "₩": "KRW", "원": "KRW", "₽": "RUB", "руб": "RUB", "₺": "TRY", "tl": "TRY",
    "₴": "UAH", "грн": "UAH", "₪": "ILS", "₫": "VND", "฿": "THB", "₱": "PHP", "₦": "NGN", "₸": "KZT", "₾": "GEL",
    "৳": "BDT", "₵": "GHS", "zł": "PLN", "kč": "CZK", "ft": "HUF", "lei": "RON MDL", "лв": "BGN", "kn": "HRK",
    "kr": "SEK NOK DKK ISK EEK", "fr": "CHF FRF BEF", "sfr": "CHF", "dm": "DEM", "r": "ZAR", "rm": "MYR", "rp": "IDR",
    "ksh": "KES", "s/": "PEN",
}  # fmt: skip


@cache
def _decimals() -> dict[str, int]:
    import iso4217

    withdrawn = {code: decimals for decimals, codes in _WITHDRAWN.items() for code in codes.split()}
    return withdrawn | {str(each.code): int(each.exponent) for each in iso4217.Currency if each.exponent is not None}


@cache
def currency_decimals(currency: str) -> int:
    if currency in ("EUR", "USD", "GBP"):  # the whole table takes 20 ms to load
        return 2
    if currency not in _decimals():
        raise ValueError(f"{quoted(currency)} is not an ISO 4217 currency code{suggestion(currency, _decimals())}")
    return _decimals()[currency]


def currencies_of(sign: str) -> list[str]:
    """Those that a sign or a code may stand for: none if it is neither."""
    return [sign.upper()] if sign.upper() in _decimals() else _SIGNS.get(sign.lower().removesuffix("."), "").split()


def check_signs(signs: str, currency: str) -> None:
    """`signs` are joined by spaces, as in "$ USD"."""
    for sign in signs.split():
        if currency not in currencies_of(sign):
            raise ValueError(f"{sign} is not the market's currency, {currency}")
