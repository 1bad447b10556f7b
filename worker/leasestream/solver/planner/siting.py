"""Which offers of one service to add to those held: greedy addition, then drops and swaps."""

from itertools import chain

import numpy as np

from ..board import Board
from ..reach import BITS, MASK
from .forecast import Floats, Forecast
from .length import Benefit, Choice, choose_length

_CANDIDATES = 6  # whose lease length is worked out in each step
_HOPE = 1.5  # an offer is a candidate if this multiple of its benefit would pay its lowest daily rate


class Siting:
    """`rows` are the links of groups of clients; `daily` and `today` say how many to expect of each group."""

    def __init__(
        self, board: Board, service: int, forecast: Forecast, rows: list[list[int]], daily: Floats, today: Floats
    ):
        self.board, self.service, self.forecast = board, service, forecast
        lengths = [len(row) for row in rows]
        links = np.fromiter(chain.from_iterable(rows), np.int64, sum(lengths))
        self.facility = links & MASK
        self.cost = (links >> BITS).astype(np.float64)
        self.row = np.repeat(np.arange(len(rows)), lengths)
        self.starts = np.cumsum(lengths) - lengths
        self.daily, self.today = daily[self.row], today[self.row]
        self.bonus = np.zeros(board.facilities)
        self.saved_today = np.zeros(board.facilities)

    def plan(self, live: bytearray, rates: Floats, dearest: float) -> tuple[dict[int, Choice], Floats]:
        """The leases to buy on first use, and what each offer left out is expected to save today.

        `rates` is each offer's lowest daily rate less its fee, infinite where it cannot be bought.
        """
        self.rates = rates
        self.open = np.frombuffer(live, np.uint8).astype(bool)
        # A client with nothing in reach would force a purchase: being unserved costs more than any of those.
        self.unserved = np.maximum.reduceat(self.cost, self.starts) + 2 * dearest + 1
        plan: dict[int, Choice] = {}
        while self._add(plan) is not None:
            pass
        if len(plan) > 1:
            for facility in list(plan):
                self._remove(plan, facility)
                self._add(plan)
            while self._add(plan) is not None:
                pass
        return plan, self.saved_today

    def _remove(self, plan: dict[int, Choice], facility: int) -> None:
        del plan[facility]
        self.open[facility] = False

    def _add(self, plan: dict[int, Choice]) -> int | None:
        size = self.board.facilities
        nearest = np.minimum.reduceat(np.where(self.open[self.facility], self.cost, np.inf), self.starts)
        saved = np.maximum(np.minimum(nearest, self.unserved)[self.row] - self.cost, 0)
        daily = np.bincount(self.facility, saved * self.daily, size)
        self.saved_today[:] = np.bincount(self.facility, saved * self.today, size)
        today = self.saved_today + self.bonus * (self.saved_today > 0)
        benefit = np.maximum(today, daily)
        candidates = np.flatnonzero((benefit * _HOPE > self.rates) & (benefit > 0) & ~self.open)
        if not len(candidates):
            return None
        clients = np.bincount(self.facility, (saved > 0) * self.daily, size)
        best: tuple[float, int, Choice] | None = None
        ranked = candidates[np.argsort((self.rates - benefit)[candidates], kind="stable")]
        for tried, facility in enumerate(ranked.tolist()):
            if best and (best[0] >= benefit[facility] - self.rates[facility] or tried >= _CANDIDATES):
                break
            gain = Benefit(float(today[facility]), float(daily[facility]), float(clients[facility]))
            if choice := choose_length(self.board, self.service, facility, gain, self.forecast):
                margin = choice.margin + (max(0.0, gain.daily - gain.today) if choice.option.days > 1 else 0.0)
                if best is None or margin > best[0]:
                    best = margin, facility, choice
        if best is None:
            return None
        _, facility, plan[best[1]] = best
        self.open[facility] = True
        return facility
