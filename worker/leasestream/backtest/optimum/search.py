"""Puts the pieces together: the planner's plan, the relaxation, descent, and HiGHS in the time that is left."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from leasestream.contract.errors import Rejected
from leasestream.files.arrivals import Batch
from leasestream.market.books import Record
from leasestream.market.market import Market
from leasestream.solver.holdings import Holdings, Purchase
from leasestream.solver.policy import Policy
from leasestream.solver.reach import Client

from ..replay import Setting, replay, total_cost
from . import mip
from .descent import descend
from .instance import Instance, Plan, Recorder
from .relaxation import Relaxation

_MIP_ENTRIES_PER_SECOND = 2500  # on larger models HiGHS does not get past its first LP, and overruns the limit
_SMALL_MIP_ENTRIES = 50_000


@dataclass(frozen=True)
class Optimum:
    """Amounts are in minor units."""

    lower_bound: int
    cost: int
    market: Market
    records: list[Record]

    @property
    def exact(self) -> bool:
        return self.lower_bound == self.cost


class _Scripted(Policy):
    """Not online: it buys what a plan says."""

    def __init__(self, holdings: Holdings, instance: Instance, plan: Plan):
        super().__init__(holdings)
        self._due: dict[int, list[tuple[int, int, int]]] = {}
        for day, kind, offer in sorted(plan):
            self._due.setdefault(day, []).append((*instance.offers[offer], kind))

    def serve(self, client: Client) -> list[Purchase]:
        return self.close_day()

    def close_day(self) -> list[Purchase]:
        return [
            Purchase(service, facility, option, "optimum")
            for service, facility, kind in self._due.pop(self.board.day - self.board.start, ())
            for option in self.board.options[service][facility]
            if option.type == kind
        ]


def find_optimum(
    setting: Setting,
    batches: Sequence[Batch],
    seconds: float,
    on_step: Callable[[str], None] = lambda _: None,
    on_rejected: Callable[[int, Rejected], None] = lambda *_: None,
) -> Optimum:
    """`seconds` bounds the search; reading the history and billing the plans come on top."""
    on_step("reading the history")
    market = setting.market()
    market.use_policy(record := Recorder(market.holdings))
    replay(setting, batches, on_rejected=on_rejected, market=market)
    instance = Instance(record)

    def billed(plan: Plan) -> tuple[int, Market, list[Record]]:
        records: list[Record] = []
        market = setting.market()
        market.use_policy(_Scripted(market.holdings, instance, plan))
        return total_cost(replay(setting, batches, records.extend, market=market)), market, records

    if not instance.days:
        return Optimum(0, *billed([]))
    began = time.monotonic()
    with_mip = len(instance.cost) <= max(_SMALL_MIP_ENTRIES, _MIP_ENTRIES_PER_SECOND * seconds)

    def until(share: float) -> Callable[[], bool]:
        return lambda: time.monotonic() < began + share * seconds

    on_step("raising the lower bound")
    relaxation = Relaxation(instance)
    if len(instance.cost):
        relaxation.improve(total_cost(market), until(0.35 if with_mip else 0.8))
    bound = relaxation.bound
    on_step("improving the plan")
    plans = [descend(instance, relaxation.plan, relaxation.costs, until(0.5 if with_mip else 1))]
    if with_mip:
        on_step("solving with HiGHS")
        mip_bound, plan = mip.solve(instance, max(0.1, began + seconds - time.monotonic()))
        bound, plans = max(bound, mip_bound), [*plans, plan]
    on_step("billing the plan")
    billings = [billed(plan) for plan in plans if plan is not None]
    if all(cost > total_cost(market) for cost, _, _ in billings):
        billings = [billed(record.bought)]
    best = min(billings, key=lambda billing: billing[0])
    # Costs are whole numbers, so the bound rounds up, after an allowance for the error of floats.
    return Optimum(min(best[0], math.ceil(bound * (1 - 1e-11) - 1e-3)), *best)
