"""The exact model, solved by HiGHS.

Columns: each lease (binary); for each offer and day, the leases running and whether it is open; each entry; each
shared trip. Counting the leases running from day to day keeps the matrix sparse for long leases.
"""

import highspy
import numpy as np
from numpy.typing import NDArray

from .instance import Floats, Instance, Ints, Plan


def solve(instance: Instance, seconds: float) -> tuple[float, Plan | None]:
    """A lower bound, and the best plan that HiGHS found."""
    day, kind, offer = np.nonzero(np.isfinite(instance.prices))
    offers, slots, entries = len(instance.offers), instance.fees.size, len(instance.cost)
    shared, trips = instance.shared, int(instance.shared_trip.max(initial=-1)) + 1
    sizes = [len(day), slots, slots, entries, trips]
    lease, running, is_open, entry, trip = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])

    objective = np.zeros(sum(sizes))
    objective[lease] = instance.prices[day, kind, offer]
    objective[is_open] = -instance.fees.ravel()
    objective[entry] = instance.cost * instance.clients[instance.pair]
    objective[trip[instance.shared_trip]] = objective[entry[shared]]
    objective[entry[shared]] = 0
    upper = np.ones(sum(sizes))
    upper[running] = np.inf

    rows = _Rows()
    each_slot, end = np.arange(slots), instance.ends[day, kind]
    ends_early = end < instance.days
    rows.add(
        np.zeros(slots),
        np.zeros(slots),
        (each_slot, running, 1),
        (each_slot[offers:], running[:-offers], -1),
        (day * offers + offer, lease, -1),
        ((end * offers + offer)[ends_early], lease[ends_early], 1),
    )
    rows.at_most(is_open, running, instance.granted.ravel())
    rows.add(np.ones(len(instance.starts)), np.ones(len(instance.starts)), (instance.pair, entry, 1))
    rows.at_most(entry, is_open[instance.slot], np.zeros(entries))
    rows.at_most(entry[shared], trip[instance.shared_trip], np.zeros(len(shared)))

    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in (("output_flag", False), ("time_limit", seconds), ("mip_rel_gap", 0.0), ("mip_abs_gap", 0.5)):
        highs.setOptionValue(option, value)
    highs.addVars(len(upper), np.zeros(len(upper)), upper)
    highs.changeColsCost(len(upper), np.arange(len(upper), dtype=np.int32), objective)
    highs.changeColsIntegrality(len(lease), lease.astype(np.int32), np.ones(len(lease), np.uint8))
    highs.changeObjectiveOffset(float(instance.fees.sum()))
    rows.pass_to(highs)
    highs.run()
    info = highs.getInfo()
    if highs.getModelStatus() not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit):
        return 0.0, None
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return max(0.0, info.mip_dual_bound), None
    bought = np.array(highs.getSolution().col_value)[lease] > 0.5
    plan = list(zip(day[bought].tolist(), kind[bought].tolist(), offer[bought].tolist(), strict=True))
    return max(0.0, info.mip_dual_bound), plan


class _Rows:
    def __init__(self) -> None:
        self.count = 0
        self.bounds: list[tuple[Floats, Floats]] = []
        self.terms: list[tuple[Ints, Ints, Floats]] = []

    def add(self, lower: Floats, upper: Floats, *terms: tuple[Ints, Ints, int]) -> None:
        """Each term gives rows, their columns, and one coefficient."""
        self.terms += [(rows + self.count, columns, np.full(len(rows), float(k))) for rows, columns, k in terms]
        self.bounds.append((lower, upper))
        self.count += len(lower)

    def at_most(self, left: Ints, right: Ints, plus: Floats | NDArray[np.bool_]) -> None:
        rows = np.arange(len(left))
        self.add(np.full(len(left), -np.inf), plus.astype(np.float64), (rows, left, 1), (rows, right, -1))

    def pass_to(self, highs: highspy.Highs) -> None:
        rows, columns, values = (np.concatenate(part) for part in zip(*self.terms, strict=True))
        lower, upper = (np.concatenate(part) for part in zip(*self.bounds, strict=True))
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(self.count)).astype(np.int32)
        highs.addRows(self.count, lower, upper, len(rows), starts, columns[order].astype(np.int32), values[order])
