"""Groups of clients and their links, as flat arrays with one entry for each link."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ..reach import unpacked
from .demand import Companion
from .forecast import Floats


class Groups:
    """`daily` and `today` say how many clients to expect of each row, on a usual day and in the rest of this one."""

    def __init__(self, rows: list[Sequence[int]], daily: Floats, today: Floats, facilities: int, dearest: float):
        lengths = [len(row) for row in rows]
        costs, self.facility = unpacked(np.fromiter(chain.from_iterable(rows), np.int64, sum(lengths)))
        self._facilities = facilities
        self._cost = costs.astype(np.float64)
        self._row = np.repeat(np.arange(len(rows)), lengths)
        self._starts = np.cumsum(lengths) - lengths
        self.daily, self.today = daily[self._row], today[self._row]
        # A client with nothing in reach would force a purchase: being unserved costs more than any of those.
        self._unserved = (np.maximum.reduceat(self._cost, self._starts) + 2 * dearest + 1)[self._row]

    def add_detours(self, companions: list[Companion | None], live: list[bytearray]) -> None:
        for service in sorted({companion.service for companion in companions if companion}):
            detours = np.array([c.detour if c and c.service == service else 0 for c in companions], np.float64)[
                self._row
            ]
            self._cost += detours * (np.frombuffer(live[service], np.uint8)[self.facility] == 0)
            self._unserved += detours

    def _nearest(self, leased: NDArray[np.bool_]) -> Floats:
        return np.minimum.reduceat(np.where(leased[self.facility], self._cost, self._unserved), self._starts)

    def connections(self, leased: NDArray[np.bool_]) -> float:
        """Of a usual day."""
        return float((self._nearest(leased) * self.daily[self._starts]).sum())

    def saved(self, leased: NDArray[np.bool_]) -> Floats:
        """What each link would save one client, if its facility were added to those leased."""
        return np.maximum(self._nearest(leased)[self._row] - self._cost, 0)

    def by_facility(self, values: Floats) -> Floats:
        return np.bincount(self.facility, values, self._facilities).astype(np.float64, copy=False)
