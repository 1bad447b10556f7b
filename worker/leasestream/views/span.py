"""Ranges of days."""

from datetime import date
from itertools import pairwise
from typing import NamedTuple

from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.contract.times import day_text
from leasestream.market.usage import month_of

Json = dict[str, object]


class Span(NamedTuple):
    """Both ends are included. It is empty if `last` is before `first`."""

    first: int
    last: int

    @property
    def days(self) -> int:
        return self.last - self.first + 1

    def months(self) -> list["Span"]:
        numbers = range(month_of(self.first), month_of(self.last) + 2) if self.days else ()
        firsts = [date(number // 12, number % 12 + 1, 1).toordinal() for number in numbers]
        return [Span(max(a, self.first), min(b - 1, self.last)) for a, b in pairwise(firsts)]

    def as_json(self) -> Json:
        return {"from": day_text(self.first), "to": day_text(self.last)} if self.days else {"from": None, "to": None}


def read_day(text: str | None, name: str) -> int | None:
    try:
        return date.fromisoformat(text).toordinal() if text else None
    except ValueError:
        raise LeasestreamError(f"{name}: {quoted(text)} is not a date in the form 2027-01-04") from None
