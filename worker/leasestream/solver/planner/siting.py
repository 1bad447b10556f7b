"""Which offers of one service to add to those held: greedy addition, then drops and swaps."""

import numpy as np
from numpy.typing import NDArray

from ..board import Board
from .forecast import Floats, Forecast
from .groups import Groups
from .length import Benefit, Choice, choose_length

Plan = dict[int, Choice]  # by facility
_TRIALS = 4
_CANDIDATES = 6  # whose lease length is worked out in each step
_HOPE = 1.2  # an offer is a candidate if this multiple of its benefit would pay its lowest daily rate


class Siting:
    """`rates` is each offer's lowest daily rate less its fee, infinite where it cannot be bought."""

    def __init__(self, board: Board, service: int, groups: Groups, forecast: Forecast, rates: Floats):
        self._board, self._service, self._groups = board, service, groups
        self._forecast, self._rates = forecast, rates

    def plan(self, live: bytearray) -> tuple[Plan, Floats]:
        """The leases to buy on first use, and what each offer left out is expected to save today."""
        self._held = np.frombuffer(live, np.uint8).astype(bool)
        plan = self._filled({})
        if len(plan) > 1:
            plan = self._settled(plan)
        for facility in [facility for facility, choice in plan.items() if choice.days > 1][:_TRIALS]:
            if facility in plan:  # one site in the middle may be worse than two either side of it
                others = {other: choice for other, choice in plan.items() if other != facility}
                trial = self._filled(others, barred=facility)
                if trial.keys() - plan.keys() and self._daily_cost(trial) < self._daily_cost(plan):
                    plan = self._settled(trial)
        if plan:
            self._saved_today = self._groups.by_facility(self._groups.saved(self._leased(plan)) * self._groups.today)
        return plan, self._saved_today

    def _leased(self, plan: Plan) -> NDArray[np.bool_]:
        leased = self._held.copy()
        leased[list(plan)] = True
        return leased

    def _daily_cost(self, plan: Plan) -> float:
        return self._groups.connections(self._leased(plan)) + sum(choice.rate for choice in plan.values())

    def _filled(self, plan: Plan, barred: int | None = None) -> Plan:
        while self._add(plan, barred):
            pass
        return plan

    def _settled(self, plan: Plan) -> Plan:
        """Each lease is chosen again, given all the others: it may be dropped, shortened or moved."""
        for facility in list(plan):
            del plan[facility]
            self._add(plan)
        return self._filled(plan)

    def _add(self, plan: Plan, barred: int | None = None) -> bool:
        leased = self._leased(plan)
        groups, rates = self._groups, self._rates
        saved = groups.saved(leased)
        daily = groups.by_facility(saved * groups.daily)
        today = self._saved_today = groups.by_facility(saved * groups.today)
        benefit = np.maximum(today, daily)
        if barred is not None:
            benefit[barred] = 0
        candidates = np.flatnonzero((benefit * _HOPE > rates) & (benefit > 0) & ~leased)
        if not len(candidates):
            return False
        clients = groups.by_facility((saved > 0) * groups.daily)
        best: tuple[float, int, Choice] | None = None
        ranked = candidates[np.argsort((rates - benefit)[candidates], kind="stable")]
        for tried, facility in enumerate(ranked.tolist()):
            if best and (best[0] >= benefit[facility] - rates[facility] or tried >= _CANDIDATES):
                break
            gain = Benefit(float(today[facility]), float(daily[facility]), float(clients[facility]))
            if choice := choose_length(self._board, self._service, facility, gain, self._forecast):
                margin = (max(gain.daily, gain.today) if choice.days > 1 else gain.today) - choice.rate
                if best is None or margin > best[0]:
                    best = margin, facility, choice
        if best is None:
            return False
        plan[best[1]] = best[2]
        return True
