"""Money is an integer of minor units inside and a decimal string outside."""

import re
from decimal import ROUND_DOWN, ROUND_HALF_UP, Context, Decimal, InvalidOperation

from . import limits
from .currencies import check_signs, currencies_of
from .currencies import currency_decimals as currency_decimals
from .errors import quoted

LARGEST = 10**limits.AMOUNT_DIGITS
PLAIN_AMOUNT = re.compile(r"[0-9]{1,14}(\.[0-9]{1,20})?")

_HUNDREDTHS = [f".{n:02}" for n in range(100)]
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([ ,.'\u2019\u00a0\u202f])[0-9]{3}(?:\2[0-9]{3})*)(?:([.,])([0-9]+))?")
_LAKHS = re.compile(r"[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}(\.[0-9]+)?")
_SIGNED = re.compile(r"(-?)([^-+0-9]*?)\s*(-?[0-9](?:.*[0-9])?)\s*([^0-9]*)")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class SignedAmount(Decimal):
    """An amount that came with a currency's sign or code, which only the market can check."""

    signs: str


def split_signs(text: str) -> tuple[str, str]:
    """Of "€12.50" or "12.50 EUR": the number, and the signs and codes beside it, joined by spaces."""
    found = _SIGNED.fullmatch(text.strip()[:120])
    signs = f"{found[2]} {found[4]}".split() if found else []
    if not found or not 0 < len(signs) <= 2 or not all(map(currencies_of, signs)):
        return text, ""
    return found[1] + found[3], " ".join(signs)


def comma_groups(signs: str) -> bool:
    """Whether those who write this sign group thousands with a comma, as in $1,250."""
    return bool(signs) and currencies_of(signs.split()[-1])[0] in ("USD", "GBP", "JPY", "CNY", "KRW", "INR")


def could_be_thousands(text: str) -> bool:
    """Whether the one separator in `text` may as well group thousands as mark decimals, like 7,500."""
    return _MAYBE_THOUSANDS.fullmatch(text.strip()) is not None


def read_amount(value: object) -> Decimal:
    """A finite, non-negative amount from a number or from text as people write it. Raises ValueError."""
    if isinstance(value, bool) or not isinstance(value, str | int | float | Decimal):
        raise ValueError("must be an amount, as a number or a string")
    signs = value.signs if isinstance(value, SignedAmount) else ""
    if isinstance(value, str) and not PLAIN_AMOUNT.fullmatch(value):
        value, signs = split_signs(value)
        value = _plain_text(value, signs)
    try:
        amount = Decimal(str(value))
    except InvalidOperation:
        raise ValueError("has an exponent beyond any amount") from None
    if not amount.is_finite():
        raise ValueError("must be finite")
    if amount < 0:
        raise ValueError("must not be negative")
    if amount >= LARGEST:
        raise ValueError(f"must be below 1e{limits.AMOUNT_DIGITS}")
    if not signs:
        return amount.copy_abs()
    signed = SignedAmount(amount.copy_abs())
    signed.signs = signs
    return signed


def amount_in(value: object, currency: str) -> Decimal:
    """As `read_amount`, where the currency is known: any other's sign is an error."""
    amount = read_amount(value)
    if isinstance(amount, SignedAmount):
        check_signs(amount.signs, currency)
    return Decimal(amount)


def _plain_text(text: str, signs: str) -> str:
    text = text.strip()
    if len(text) > 100:
        raise ValueError("is too long for an amount")
    if could_be_thousands(text):
        whole, rest = re.split("[.,]", text)
        if "," in text and comma_groups(signs):
            return whole + rest
        if "," in text or (signs and currency_decimals(currencies_of(signs.split()[-1])[0]) < 3):
            raise ValueError(f"{quoted(text)} is ambiguous: write {whole}{rest} or {whole}.{rest}{'0' * bool(signs)}")
    if _NUMBER.fullmatch(text) or text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return text
    if _LAKHS.fullmatch(text):
        return text.replace(",", "")
    grouped = _GROUPED.fullmatch(text)
    if grouped and grouped[2] != grouped[3]:
        return grouped[1].replace(grouped[2], "") + ("." + grouped[4] if grouped[4] else "")
    if _NUMBER.fullmatch(text.replace(",", ".")):
        return text.replace(",", ".")
    raise ValueError(f"{quoted(text)} is not an amount")


def cost_text(cost: Decimal) -> str:
    """Plain digits, then any signs: "12.50 €". Digits past the twentieth cannot change a rounding, and are cut."""
    signs = f" {cost.signs}" if isinstance(cost, SignedAmount) else ""
    if int(cost.as_tuple().exponent) < -20 or not cost:
        cost = cost.quantize(Decimal("1e-20"), context=Context(prec=40, rounding=ROUND_DOWN))
    digits = format(cost, "f")
    return digits + "0" * bool(signs and could_be_thousands(digits)) + signs


def minor_units(amount: Decimal | str, decimals: int) -> int:
    """Rounds half-up."""
    if isinstance(amount, str):
        whole, _, fraction = amount.partition(".")
        if len(fraction) == decimals:
            return int(whole + fraction)
        amount = Decimal(amount)
    return int(amount.quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP).scaleb(decimals))


def cost_in(text: str, currency: str) -> int:
    """A `cost_text` in minor units. Raises ValueError if it is marked as another currency."""
    if " " in text:
        text, _, signs = text.partition(" ")
        check_signs(signs, currency)
    return minor_units(text, currency_decimals(currency))


def amount_texts(minors: list[int], decimals: int) -> list[str]:
    """Of amounts that are not negative."""
    if decimals == 2:
        return [f"{minor // 100}{_HUNDREDTHS[minor % 100]}" for minor in minors]
    return [amount_text(minor, decimals) for minor in minors]


def amount_text(minor: int, decimals: int) -> str:
    if minor < 0:
        return "-" + amount_text(-minor, decimals)
    if decimals == 2:
        return f"{minor // 100}{_HUNDREDTHS[minor % 100]}"
    digits = str(minor).zfill(decimals + 1)
    return f"{digits[:-decimals]}.{digits[-decimals:]}" if decimals else digits
