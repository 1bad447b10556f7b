"""Money is an integer of minor units inside and a decimal string outside."""

import re
from decimal import ROUND_HALF_UP, Decimal, InvalidOperation
from functools import cache

from . import limits
from .errors import quoted, suggestion

LARGEST = 10**limits.AMOUNT_DIGITS
PLAIN_AMOUNT = re.compile(r"[0-9]{1,14}(\.[0-9]{1,20})?")

_HUNDREDTHS = [f".{n:02}" for n in range(100)]
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([ ,.'\u2019\u00a0\u202f])[0-9]{3}(?:\2[0-9]{3})*)(?:([.,])([0-9]+))?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


@cache
def currency_decimals(currency: str) -> int:
    import iso4217

    known = {str(entry.code): entry.exponent for entry in iso4217.Currency if entry.exponent is not None}
    if currency not in known:
        raise ValueError(f"{quoted(currency)} is not an ISO 4217 currency code{suggestion(currency, known)}")
    return int(known[currency])


def could_be_thousands(text: str) -> bool:
    """Whether the one separator in `text` may as well group thousands as mark decimals, like 7,500."""
    return _MAYBE_THOUSANDS.fullmatch(text.strip()) is not None


def read_amount(value: object) -> Decimal:
    """A finite, non-negative amount from a number or from text as people write it. Raises ValueError."""
    if isinstance(value, bool) or not isinstance(value, str | int | float | Decimal):
        raise ValueError("must be an amount, as a number or a string")
    try:
        amount = Decimal(_plain_text(value) if isinstance(value, str) else str(value))
    except InvalidOperation:
        raise ValueError("has an exponent beyond any amount") from None
    if not amount.is_finite():
        raise ValueError("must be finite")
    if amount < 0:
        raise ValueError("must not be negative")
    if amount >= LARGEST:
        raise ValueError(f"must be below 1e{limits.AMOUNT_DIGITS}")
    return amount.copy_abs()


def _plain_text(text: str) -> str:
    text = text.strip()
    if len(text) > 100:
        raise ValueError("is too long for an amount")
    if _NUMBER.fullmatch(text) or text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return text
    if could_be_thousands(text):
        whole, rest = text.split(",")
        raise ValueError(f"{quoted(text)} is ambiguous: write {whole}{rest} or {whole}.{rest}")
    grouped = _GROUPED.fullmatch(text)
    if grouped and grouped[2] != grouped[3]:
        return grouped[1].replace(grouped[2], "") + ("." + grouped[4] if grouped[4] else "")
    if _NUMBER.fullmatch(text.replace(",", ".")):
        return text.replace(",", ".")
    raise ValueError(f"{quoted(text)} is not an amount")


def minor_units(amount: Decimal | str, decimals: int) -> int:
    """Rounds half-up."""
    if isinstance(amount, str):
        whole, _, fraction = amount.partition(".")
        if len(fraction) == decimals:
            return int(whole + fraction)
        amount = Decimal(amount)
    return int(amount.quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP).scaleb(decimals))


def cost_in(text: str, currency: str) -> int:
    """An arrival's cost in minor units. Raises ValueError if it is marked as another currency."""
    return minor_units(text, currency_decimals(currency))


def amount_text(minor: int, decimals: int) -> str:
    if minor < 0:
        return "-" + amount_text(-minor, decimals)
    if decimals == 2:
        return f"{minor // 100}{_HUNDREDTHS[minor % 100]}"
    digits = str(minor).zfill(decimals + 1)
    return f"{digits[:-decimals]}.{digits[-decimals:]}" if decimals else digits
