"""All policies on one history, beside the offline bound.

A history whose catalog has no `end` stops while leases are still running. Hindsight knows when, and no policy does.
So beside each bill stands the *cost of the days*: the bill less its unexpired part, against a bound of its own.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import Any

import msgspec

from leasestream.contract.catalog import CAPACITY_POLICIES, Catalog, no_capacities
from leasestream.contract.errors import LeasestreamError, Rejected
from leasestream.contract.money import amount_text
from leasestream.contract.records import COST_KINDS
from leasestream.files.arrivals import Batch
from leasestream.market.books import Record

from .outcome import Outcome, outcome_of
from .replay import Setting
from .side_by_side import OnStep, side_by_side

_MEASURES = "hindsight", "hindsight by the day"  # the plans for the least bill, and the least cost of the days
_GAP = 0.005  # between plan and bound, at which the search stops
_LOOSE = 0.02  # a gap that is worth a word
_STEP = 1000  # events between two words of progress
_SHORT_LEASES, _SHORT_SHARE = 2, 0.1  # too short: under so many of the longest lease, or with this share unexpired


@dataclass
class Run:
    """What one ledger holds, added up."""

    name: str
    outcome: Outcome = field(init=False)
    days: list[dict[str, Any]] = field(default_factory=list)  # statements

    def read(self, records: list[Record]) -> None:
        self.days += [msgspec.json.decode(line) for kind, _, line in records if kind == "statement"]

    def cost(self, kind: str | None = None) -> Decimal:
        return sum(
            (Decimal(day["totals"][k]) for day in self.days for k in ([kind] if kind else COST_KINDS)), Decimal()
        )


@dataclass
class Bound:
    """On the bill, or on the cost of the days. Amounts are in minor units."""

    amount: int
    plan_cost: int
    plan: Run
    clients_of: Outcome

    def ratio(self, run: Run, cost: int) -> float | None:
        return round(cost / self.amount, 4) if self.amount and run.outcome.serves_all_of(self.clients_of) else None


@dataclass
class Comparison:
    """A history that is too large for the optimum has no bounds."""

    setting: Setting
    runs: list[Run]
    left_out: list[str]  # the policies that refuse capacities
    bound: Bound | None
    days_bound: Bound | None

    @property
    def own(self) -> Run:
        """The catalog's policy, if it was run."""
        return next((run for run in self.runs if run.name == self.setting.catalog.policy), self.runs[0])

    @property
    def hindsight(self) -> Run | None:
        return self.bound.plan if self.bound else None

    @property
    def is_open_ended(self) -> bool:
        return _catalogs(self.setting)[-1].end is None

    @property
    def is_too_short(self) -> bool:
        own = self.own.outcome
        is_short = own.days < _SHORT_LEASES * self._longest_lease or own.unexpired > _SHORT_SHARE * own.cost
        return self.is_open_ended and is_short and self._longest_lease > 1

    @property
    def _longest_lease(self) -> int:
        catalog = _catalogs(self.setting)[-1]
        return max(map(catalog.lease_days.__getitem__, {n for _, _, offer in catalog.offers() for n in offer.prices}))

    @property
    def notes(self) -> list[str]:
        """What a reader must know to judge the figures."""
        return list(self._notes())

    def _notes(self) -> Iterator[str]:
        own, outcomes = self.own.outcome, {run.name: run.outcome for run in self.runs}
        if self.is_too_short:
            yield (
                f"This history is too short to tell the policies apart: it has {own.days:,} "
                f"{'day' if own.days == 1 else 'days'}, the longest lease runs {self._longest_lease:,}, and "
                f"{own.unexpired / max(1, own.cost):.0%} of {self.own.name}'s bill pays for days after the last. Use a "
                "history several times as long as that lease."
            )
        if self.is_open_ended:
            yield (
                "The catalog has no end, so a policy buys leases that outlast the history, while hindsight knows when "
                "it stops. Judge by the cost of the days: the bill less the unexpired part of each lease and term."
            )
        if self.left_out:
            yield refusing(self.left_out)
        if any(outcome.no_room for outcome in outcomes.values()):
            yield turned_away(outcomes)
        if not self.bound or not self.days_bound:
            yield "This history is too large for the offline optimum, so there is no bound. A shorter stretch has one."
        elif any(each.plan_cost > (1 + _LOOSE) * each.amount for each in (self.bound, self.days_bound)):
            gap = max(1 - each.amount / max(1, each.plan_cost) for each in (self.bound, self.days_bound))
            yield (
                f"The bound is {gap:.1%} below the best plan found, and the optimum lies between them. So the ratios "
                "may be too high by as much. A longer --time-limit or a shorter history may narrow that."
            )

    def as_json(self) -> dict[str, Any]:
        catalog, bound, days_bound = self.setting.catalog, self.bound, self.days_bound
        text = partial(amount_text, decimals=catalog.decimals)

        def row(run: Run) -> dict[str, Any]:
            cost, unexpired = run.outcome.cost, run.outcome.unexpired
            return {
                "policy": run.name,
                **{kind or "total": f"{run.cost(kind):.{catalog.decimals}f}" for kind in (*COST_KINDS, None)},
                "ratio": bound and bound.ratio(run, cost),
                "unexpired": text(unexpired),
                "cost_of_days": text(cost - unexpired),
                "days_ratio": days_bound and days_bound.ratio(run, cost - unexpired),
                "no_room": run.outcome.no_room,
            }

        days = (self.hindsight or self.own).days
        return {
            "market": catalog.market,
            "currency": catalog.currency,
            "days": len(days),
            "arrivals": sum(day["counts"]["connections"] for day in days),
            "lower_bound": bound and text(bound.amount),
            "exact": bool(bound and bound.amount == bound.plan_cost),
            "days_bound": days_bound and text(days_bound.amount),
            "too_short": self.is_too_short,
            "best_plan": bound and row(bound.plan),
            "best_plan_by_the_day": days_bound and row(days_bound.plan),
            "policies": [row(run) for run in sorted(self.runs, key=Run.cost)],
            "notes": self.notes,
        }


def _catalogs(setting: Setting) -> list[Catalog]:
    return [setting.catalog, *(setting.changes[day] for day in sorted(setting.changes))]


def runnable(setting: Setting, policies: Sequence[str]) -> list[str]:
    has_capacities = any(catalog.has_capacities for catalog in _catalogs(setting))
    return [name for name in policies if name in CAPACITY_POLICIES or not has_capacities]


def refusing(policies: Sequence[str]) -> str:
    return f"Left out, since they cannot run a market with capacities: {', '.join(policies)}."


def turned_away(outcomes: dict[str, Outcome]) -> str:
    first, *others = outcomes.values()
    if all(first.serves_all_of(other) and other.serves_all_of(first) for other in others):
        return f"No bill counts the arrivals that found no room: {first.no_room:,}, the same under every policy."
    caveat = "A policy that turned away one of the bound's clients has no ratio."
    counts = ", ".join(f"{name} {outcome.no_room:,}" for name, outcome in outcomes.items())
    return f"The bills are for different clients. Arrivals that found no room: {counts}. {caveat}"


def _run_policy(setting: Setting, batches: Sequence[Batch], name: str, on_step: OnStep) -> Run:
    def counted() -> Iterator[Batch]:
        done, total = 0, sum(len(events) for _, events in batches)
        for numbers, events in batches:
            for first in range(0, len(events), _STEP):
                on_step(f"{(done + first) / total:.0%}")
                yield numbers[first : first + _STEP], events[first : first + _STEP]
            done += len(events)

    run = Run(name)
    run.outcome = outcome_of(setting.overridden(policy=name), counted(), run.read)
    return run


def _find_bound(
    setting: Setting, batches: Sequence[Batch], seconds: float, searches: int, pro_rata: bool, on_step: OnStep
) -> Bound | None:
    """The `searches` that run at once share the memory that one may take."""
    from .optimum import LARGEST, Search, TooLarge

    try:
        optimum = Search(setting, batches, on_step, LARGEST // searches, pro_rata).run(seconds, _GAP)
    except (TooLarge, MemoryError):
        return None
    plan = Run(_MEASURES[pro_rata])
    plan.read(optimum.records)
    plan.outcome = optimum.outcome
    return Bound(optimum.lower_bound, optimum.cost, plan, optimum.clients_of)


def compare(
    setting: Setting,
    batches: Sequence[Batch],
    policies: Sequence[str],
    seconds: float,
    on_progress: OnStep,
    on_rejected: Callable[[int, Rejected], None],
) -> Comparison:
    """`on_rejected` hears of the rejections under the catalog's policy, or else under the first."""
    if not (names := runnable(setting, policies)):
        raise LeasestreamError(f"--policy: {no_capacities(policies[0])}")
    measures = _MEASURES[: 1 + (_catalogs(setting)[-1].end is None)]
    jobs: dict[str, Callable[[OnStep], Run | Bound | None]] = {
        name: partial(_find_bound, setting, batches, seconds, len(measures), name != _MEASURES[0]) for name in measures
    }
    jobs |= {name: partial(_run_policy, setting, batches, name) for name in names}
    results = side_by_side(jobs, on_progress)
    runs = [run for run in results.values() if isinstance(run, Run)]
    bounds = [bound for bound in results.values() if not isinstance(bound, Run)]
    bounds = bounds if all(bounds) else [None]
    comparison = Comparison(setting, runs, [n for n in policies if n not in names], bounds[0], bounds[-1])
    for refusal in comparison.own.outcome.refusals:
        refusal.tell(on_rejected)
    return comparison
