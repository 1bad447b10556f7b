"""Puts the pieces together: a policy's ledger, a quick bound and plan, and HiGHS in the time that is left."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from leasestream.files.arrivals import Batch
from leasestream.market.books import Record
from leasestream.market.warm_start import warm_start
from leasestream.solver.board import Offer
from leasestream.solver.registry import BY_UNIT

from ..outcome import Outcome, outcome_of
from ..replay import Setting
from .descent import descend
from .floor import floor_of
from .instance import Instance, Plan
from .model import Model
from .recorder import Placements, Recorder, TooLarge
from .relaxation import Relaxation
from .rounding import round_off
from .scripted import Scripted

Placed = Sequence[tuple[Offer, ...]]
LARGEST = 30_000_000  # entries, or lease choices
_MIP_ENTRIES_PER_SECOND = 2500  # on larger models HiGHS does not get past its first LP, and overruns the limit
_SMALL_MIP_ENTRIES = 50_000
_LPS_IN_A_MIP = 20  # with time for fewer, HiGHS finds nothing that rounding did not
_WAVES = 3
_LEASES_GAP = 0.001
_TINY = 5_000  # entries and lease choices: solving to the cent takes no time to speak of


@dataclass(frozen=True)
class Optimum:
    """Amounts are in minor units. With capacities, whom a market has room for depends on the policy: the plan serves
    all those whom the catalog's policy served, and the bound holds for every ledger that does."""

    lower_bound: int
    cost: int
    records: list[Record]
    outcome: Outcome
    clients_of: Outcome

    @property
    def exact(self) -> bool:
        return self.lower_bound == self.cost


class Search:
    """With `pro_rata`, the cost is that of the days: it leaves out the unexpired part of each lease and term."""

    def __init__(
        self,
        setting: Setting,
        batches: Sequence[Batch],
        on_step: Callable[[str], None] = lambda _: None,
        largest: int = LARGEST,
        pro_rata: bool = False,
    ):
        self._setting, self._batches, self._on_step, self._pro_rata = setting, batches, on_step, pro_rata
        on_step("reading the history")
        market, catalog = replace(setting, history=()).market(), setting.catalog
        by_unit = any(each.has_capacities for each in (catalog, *setting.changes.values()))
        record = Recorder(market, catalog.policy if by_unit and catalog.policy in BY_UNIT else "planner", largest)
        warm_start(market, setting.history)
        self._records: list[Record] = []
        self._best = self._first = outcome_of(setting, batches, self._records.extend, market)
        self.instance = Instance(record, largest, pro_rata) if record.ends else None
        self.bound = 0.0
        self._placings: list[Placed] = [record.stays.offers]  # from before HiGHS

    def run(self, seconds: float, gap: float = 0) -> Optimum:
        """`seconds` bounds the search, which stops sooner once the plan is within `gap`, a share, of the bound."""
        self._began, self._seconds, self._gap = time.monotonic(), seconds, gap
        if instance := self.instance:
            if len(instance.cost) + instance.prices.size < _TINY:
                self._gap = 0
            if instance.by_unit.any():
                self.bound = floor_of(instance)
            else:
                self._relax(instance)
            with suppress(TooLarge):
                self._use_highs(instance)
        # Costs are whole numbers, so the bound rounds up, after an allowance for the error of floats.
        bound, cost = math.ceil(self.bound * (1 - 1e-11) - 1e-3), self._cost(self._best)
        return Optimum(min(cost, bound), cost, self._records, self._best, self._first)

    def _cost(self, outcome: Outcome) -> int:
        return outcome.cost - outcome.unexpired * self._pro_rata

    def _left(self, share: float = 1) -> float:
        return self._began + share * self._seconds - time.monotonic()

    def _is_close(self) -> bool:
        return self._cost(self._best) - self.bound < max(0.9, self._gap * self.bound)

    @staticmethod
    def _suits_mip(instance: Instance, seconds: float) -> bool:
        return len(instance.cost) + instance.term_days() <= max(_SMALL_MIP_ENTRIES, _MIP_ENTRIES_PER_SECOND * seconds)

    def _bill(self, instance: Instance, plan: Plan) -> Placed:
        """Keeps the plan if it is the best so far. Gives where the clients went, if they were the same ones."""
        self._on_step("billing a plan")
        market = replace(self._setting, history=()).market()
        market.stays = stays = Placements(market.holdings.occupancy)
        market.use_policy(Scripted(market.holdings, instance, plan))
        records: list[Record] = []
        outcome = outcome_of(self._setting, self._batches, records.extend, market)
        if self._cost(outcome) <= self._cost(self._best) and outcome.serves_all_of(self._first):
            self._best, self._records = outcome, records
        return stays.offers if outcome.serves_all_of(self._first) and self._first.serves_all_of(outcome) else []

    def _relax(self, instance: Instance) -> None:
        bounding, improving = (
            (0.35, 0.5) if self._suits_mip(instance, self._seconds) or instance.has_stays else (0.8, 1)
        )
        self._on_step("raising the lower bound")
        relaxation = Relaxation(instance)
        if len(instance.cost):
            relaxation.improve(self._cost(self._best), lambda: self._left(bounding) > 0)
        self.bound = relaxation.bound
        self._on_step("improving the plan")
        plan = descend(instance, relaxation.bought, relaxation.costs, lambda: self._left(improving) > 0)
        self._placings.append(self._bill(instance, plan))

    def _use_highs(self, instance: Instance) -> None:
        needs_lp = instance.has_stays or instance.by_unit.any()
        if self._is_close() or self._left() <= 0 or not (needs_lp or self._suits_mip(instance, self._seconds)):
            return
        model = Model(instance)
        lp_seconds = self._round(model) if needs_lp else 0
        if (
            not self._is_close()
            and self._suits_mip(instance, self._seconds)
            and self._left() >= _LPS_IN_A_MIP * lp_seconds
        ):
            self._on_step(f"solving with HiGHS, for up to {self._left():.0f} s")
            bound, values = model.program.solver().whole(self._left(), self._gap)
            self.bound = max(self.bound, bound)
            if values is not None:
                self._lease_for(model, self._bill(instance, model.plan(values)))

    def _round(self, model: Model) -> float:
        """Gives the time that the optimum in fractions took."""
        self._on_step("solving in fractions of units")
        before, solved = self._left(), model.program.solver().relaxed(self._left(0.9))
        took = before - self._left()
        if solved:
            self.bound = max(self.bound, solved[0])
            self._lease_for(model, self._bill(model.instance, model.plan(solved[1])))
        for placed in self._placings:
            self._lease_for(model, placed)
        if not solved:
            return math.inf
        if not self._is_close() and (waves := min(_WAVES, int(self._left() / (1.5 * took)))) > 0:
            self._on_step("rounding to whole units")
            self._lease_for(model, self._bill(model.instance, round_off(model, solved[1], waves, self._left)))
        return took

    def _lease_for(self, model: Model, placed: Placed) -> None:
        """The best leases for clients who are placed so. What is left of the program is small."""
        if not self._is_close() and self._left() > 0 and placed:
            self._on_step("choosing leases for those places")
            solver = model.program.solver()
            solver.confine(model.entry, model.instance.placed(placed), math.inf)
            if (values := solver.whole(min(self._left(), self._seconds / 5), _LEASES_GAP)[1]) is not None:
                self._bill(model.instance, model.plan(values))


def find_optimum(
    setting: Setting, batches: Sequence[Batch], seconds: float, on_step: Callable[[str], None] = lambda _: None
) -> Optimum:
    return Search(setting, batches, on_step).run(seconds)
