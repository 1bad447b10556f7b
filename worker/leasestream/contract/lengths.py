"""How long a lease type runs: a number of days, or of calendar months. Days are ordinals."""

import re
from calendar import monthrange
from datetime import date
from typing import NamedTuple

from . import limits
from .errors import quoted

_WRITTEN = re.compile(r"\+?([0-9]{1,9})(?:\.0*)?(?:[ -]*(day|week|month|quarter|year)s?)?")
_DAYS = {None: 1, "day": 1, "week": 7}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


class Length(NamedTuple):
    days: int  # of a calendar term, the mean
    months: int = 0

    def tile(self, day: int, origin: int) -> int:
        """The number of the tile that holds the day, when this length tiles the calendar from `origin`."""
        if not self.months:
            return (day - origin) // self.days
        here, first = date.fromordinal(day), date.fromordinal(origin)
        return (12 * (here.year - first.year) + here.month - first.month - (here.day < first.day)) // self.months

    def last_day(self, day: int, origin: int) -> int:
        """Of that tile: the day before the origin's day of the month, or the month's end if it has no such day."""
        tiles = self.tile(day, origin) + 1
        if not self.months:
            return origin + tiles * self.days - 1
        first = date.fromordinal(origin)
        year, month = divmod(12 * first.year + first.month - 1 + tiles * self.months, 12)
        return date(year, month + 1, 1).toordinal() - 1 + min(first.day - 1, monthrange(year, month + 1)[1])


def read_length(value: object) -> Length:
    """From 7, "2 weeks", "1 month" or "1 year". Raises ValueError."""
    found = _WRITTEN.fullmatch(str(value).strip().lower())
    if not found:
        raise ValueError(f'must be a whole number of days, or a term such as "1 month", not {quoted(value)}')
    months = int(found[1]) * _MONTHS.get(found[2], 0)
    length = Length(round(months * 365.25 / 12), months) if months else Length(int(found[1]) * _DAYS.get(found[2], 0))
    if not 1 <= length.days <= limits.LEASE_DAYS:
        raise ValueError(f"must be from 1 to {limits.LEASE_DAYS:,} days long")
    return length
