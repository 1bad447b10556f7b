"""Dates and numbers in local forms. What could be read in two ways is never guessed."""

import re
from dataclasses import dataclass

from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.contract.json_text import Fields
from leasestream.contract.money import could_be_thousands

_LOCAL_DATE = re.compile(r"([0-9]{1,4})([/.-])([0-9]{1,2})\2([0-9]{1,4})(?:(?:[T ]|, ) *(.+))?", re.IGNORECASE)
_NAMED_MONTH = re.compile(r"(?:([0-9]{1,2})[ -])?([A-Za-z]{3,9})\.?[ -](?:([0-9]{1,2}),? )?([0-9]{4})")
_MONTHS = [
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november",
    "december",
]  # fmt: skip
_CLOCK = re.compile(r"([0-9]{1,2})(:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?)\s*([ap]m)?\s*(.*)", re.IGNORECASE)


def _year_first(text: str) -> str:
    """Of a date with an English month name, such as 6 Jan 2025 or January 6, 2025."""
    found = _NAMED_MONTH.match(text)
    months = [n for n, name in enumerate(_MONTHS, 1) if found and name.startswith(found[2].lower())]
    if found and months and bool(found[1]) != bool(found[3]):
        return f"{found[4]}-{months[0]}-{found[1] or found[3]}{text[found.end() :]}"
    return text


class Ambiguous(LeasestreamError):
    """The whole file is in doubt, not just one row."""


@dataclass(frozen=True)
class Conventions:
    market: str | None = None  # for rows that name none
    encoding: str | None = None
    date_order: str | None = None  # "dmy" or "mdy"
    decimal: str | None = None  # "comma" or "point"

    def normalise(self, fields: Fields, point_in_doubt: bool = False) -> Fields:
        if self.market and fields.get("market") in (None, ""):
            fields["market"] = self.market
        for name in ("time", "left"):
            if isinstance(time := fields.get(name), str):
                fields[name] = self._time(time.strip())
        if isinstance(costs := fields.get("costs"), dict):
            fields["costs"] = {name: self._amount(cost, point_in_doubt) for name, cost in costs.items()}
        return fields

    def _amount(self, text: object, point_in_doubt: bool) -> object:
        if not isinstance(text, str) or not could_be_thousands(text):
            return text
        if self.decimal:
            mark, group = ",." if self.decimal == "comma" else ".,"
            return text.replace(group, "").replace(mark, ".")
        if "," in text or point_in_doubt:
            raise Ambiguous(
                f"the cost {quoted(text)} may have decimals or thousands: give --decimal comma or --decimal point"
            )
        return text

    def _time(self, text: str) -> str:
        found = _LOCAL_DATE.fullmatch(_year_first(text[:80]))
        if not found:
            return text
        first, _, second, third, clock = found.groups()
        if len(first) == 4:
            year, month, day = int(first), int(second), int(third)
        elif len(third) in (2, 4):
            year = int(third) + (2000 if len(third) == 2 else 0)
            day, month = self._day_and_month(text, int(first), int(second), sure_of_year=len(third) == 4)
        else:
            return text
        if clock and (parts := _CLOCK.fullmatch(clock)) and not (parts[3] and int(parts[1]) > 12):
            hour = int(parts[1]) % 12 + 12 * (parts[3].lower() == "pm") if parts[3] else int(parts[1])
            clock = f"{hour:02}{parts[2]}{parts[4]}"
        return f"{year:04}-{month:02}-{day:02}" + (f"T{clock}" if clock else "")

    def _day_and_month(self, text: str, first: int, second: int, sure_of_year: bool) -> tuple[int, int]:
        if not self.date_order and (not sure_of_year or (first != second and max(first, second) <= 12)):
            raise Ambiguous(
                f"the date {quoted(text)} is ambiguous, as the day or the month may come first: "
                "give --date-order dmy or --date-order mdy"
            )
        day_first = self.date_order == "dmy" if self.date_order else first > 12
        return (first, second) if day_first else (second, first)
