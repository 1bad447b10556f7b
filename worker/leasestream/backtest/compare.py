"""All policies on one history, beside the offline bound."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import msgspec

from leasestream.contract.errors import Rejected
from leasestream.contract.money import amount_text
from leasestream.contract.records import COST_KINDS
from leasestream.files.arrivals import Batch
from leasestream.market.books import Record

from .optimum import find_optimum
from .replay import Setting, replay


@dataclass
class Run:
    """What one ledger holds, added up. Offers are (facility, service)."""

    name: str
    days: list[dict[str, Any]] = field(default_factory=list)  # statements
    leases: list[dict[str, Any]] = field(default_factory=list)
    served: Counter[tuple[str, str, str]] = field(default_factory=Counter)  # by offer and day

    def read(self, records: list[Record]) -> None:
        for kind, _, line in records:
            if kind != "dormant_fee":
                record = msgspec.json.decode(line)
                if kind == "assignment":
                    for link in record["connections"]:
                        for service in link["services"]:
                            self.served[link["facility"], service, record["day"]] += 1
                else:
                    (self.days if kind == "statement" else self.leases).append(record)

    def cost(self, kind: str | None = None) -> Decimal:
        return sum(
            (Decimal(day["totals"][k]) for day in self.days for k in ([kind] if kind else COST_KINDS)), Decimal()
        )


@dataclass
class Comparison:
    setting: Setting
    runs: list[Run]
    hindsight: Run
    lower_bound: Decimal
    exact: bool
    places: Counter[tuple[float, float]]  # arrivals, on a grid coarse enough to hide any one address

    def ratio(self, run: Run) -> float | None:
        return round(float(run.cost() / self.lower_bound), 4) if self.lower_bound else None

    def as_json(self) -> dict[str, Any]:
        catalog = self.setting.catalog

        def row(run: Run) -> dict[str, Any]:
            amounts = {kind or "total": f"{run.cost(kind):.{catalog.decimals}f}" for kind in (*COST_KINDS, None)}
            return {"policy": run.name, **amounts, "ratio": self.ratio(run)}

        return {
            "market": catalog.market,
            "currency": catalog.currency,
            "days": len(self.hindsight.days),
            "arrivals": sum(day["counts"]["connections"] for day in self.hindsight.days),
            "lower_bound": str(self.lower_bound),
            "exact": self.exact,
            "best_plan": row(self.hindsight),
            "policies": [row(run) for run in sorted(self.runs, key=Run.cost)],
        }


def compare(
    setting: Setting,
    batches: Sequence[Batch],
    policies: Sequence[str],
    seconds: float,
    on_step: Callable[[str], None],
    on_rejected: Callable[[int, Rejected], None],
) -> Comparison:
    runs = [Run(policy) for policy in policies]
    for run in runs:
        on_step(f"running {run.name}")
        replay(setting.overridden(policy=run.name), batches, run.read)
    optimum, hindsight = find_optimum(setting, batches, seconds, on_step, on_rejected), Run("hindsight")
    hindsight.read(optimum.records)
    points = (arrival.place for _, arrivals in batches for arrival in arrivals if isinstance(arrival.place, tuple))  # type: ignore[union-attr]
    places = Counter((round(lat, 1), round(lon, 1)) for lat, lon in points)
    bound = Decimal(amount_text(optimum.lower_bound, setting.catalog.decimals))
    return Comparison(setting, runs, hindsight, bound, optimum.exact, places)
