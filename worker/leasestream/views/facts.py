"""What the views take from a market's own rows, since the ledger does not say it."""

from collections.abc import Callable
from functools import lru_cache

from msgspec import msgpack

from leasestream.market.terms import Terms
from leasestream.market.usage import Cells, Month, Rate, Stored, month_of, rates_of
from leasestream.solver.board import Offer

from .rows import Named

_rates_in_force = lru_cache(maxsize=64)(rates_of)


@lru_cache(maxsize=64)
def _rates(encoded: bytes) -> list[Rate]:
    return msgpack.decode(encoded, type=list[Rate])


class Facts:
    """As of one moment. `usage` gives a row of that table by name."""

    def __init__(self, terms: Terms, open_day: int, usage: Callable[[str], bytes | None]):
        self.terms, self.catalog, self.open_day = terms, terms.catalog, open_day
        self._stored = Stored(usage)
        self._month = -1, Month()

    def _month_with(self, day: int) -> Month:
        if (number := month_of(day)) != self._month[0]:
            self._month = number, self._stored.month(number)
        return self._month[1]

    def named(self, offer: Offer) -> Named:
        return self.terms.facilities[offer[1]], self.terms.services[offer[0]]

    def rates(self, day: int) -> list[Rate]:
        """For a day of which the market kept none, those in force now."""
        kept = self._month_with(day).rates if day < self.open_day else {}
        if not kept:
            return _rates_in_force(self.terms)
        return _rates(kept[max((first for first in kept if first <= day), default=min(kept))])

    def peaks(self, day: int) -> dict[Offer, int]:
        if day >= self.open_day:
            return self._stored.today().peaks
        encoded = self._month_with(day).peaks.get(day)
        return msgpack.decode(encoded, type=dict[Offer, int]) if encoded else {}

    def cells(self, month: int) -> list[Cells]:
        return [self._stored.cells(month), *([self._stored.today().cells] if month == month_of(self.open_day) else [])]
