"""The chance that one more unit will be needed, on each coming day and each path of the forecast.

The load to come is that of the stays already known, which is certain or dwindles, and that of the forecast arrivals.
Offers whose clients could as well use one another form a *pool*, and a unit is needed when its pool is short.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable
from functools import lru_cache
from itertools import accumulate
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..board import Offer
from ..holdings import Holdings
from ..occupancy import Visit
from ..planner.forecast import PATHS, Outlook
from ..planner.kinds import Floats
from .census import Census, Today

SPREAD = 0.6  # of the forecast's own. A lease bought too early is partly made good as the pool's others run out
# The coming days are taken in steps that grow. These are their first days.
_EDGES = np.array([1, 2, 3, 4, 5, 7, 10, 14, 19, 25, 30, 40, 52, 68, 91, 120, 160, 210, 280, 366, 550, 730, 1100, 3700])
_NORMAL = np.array([NormalDist().inv_cdf((step + 0.5) / 7) for step in range(7)])


class Pool(NamedTuple):
    """Arrays are by path and step, or by step alone."""

    load: Floats
    scatter: Floats  # of a single day around its path
    leased: list[tuple[int, float, float]]  # last day from today, length in days, and places


class Loads:
    """Of one service, as seen from the open day."""

    def __init__(self, census: Census, outlook: Outlook, longest_days: int):
        self._census = census
        self.edges = _EDGES[: np.searchsorted(_EDGES, max(2, longest_days)) + 1]
        self.ahead = (self.edges[:-1] + self.edges[1:] - 1) // 2  # the middle of each step
        self._middles: list[int] = self.ahead.tolist()
        stay, size = census.stay_days, census.size / census.clients if census.clients else 1.0
        self._stays = (1 - 1 / stay) ** self.ahead
        self._open_stays = (1 - 1 / census.open_stay_days) ** self.ahead
        self._expected_today = outlook.today

        # Those present on a day came over the stay before it. At least a week is taken, to even out the weekdays.
        window = np.minimum(self.ahead + 1, max(7, int(stay)))
        so_far = np.vstack([np.zeros(PATHS), outlook.paths(int(self.edges[-1])).cumsum(axis=0)])
        daily = (so_far[self.ahead + 1] - so_far[self.ahead + 1 - window]).T / window + 1e-12
        daily = daily[PATHS // 2] * (daily / daily[PATHS // 2]) ** SPREAD
        self._coming = daily * stay * (1 - self._stays)
        self.drift = math.log(daily[-2, -1] / daily[1, -1]) ** 2 / float(self.edges[-1])

        # How single days have scattered around their week, in square roots of the load. It is seldom symmetric.
        peaks, scatter = np.array(census.peaks, float), [_NORMAL * math.sqrt(size)]
        if len(peaks) >= 7:
            weeks = np.convolve(peaks, np.ones(7) / 7, "valid")
            scatter.append((peaks[3:-3] - weeks) / np.sqrt(weeks + 1))
        self._scatter = np.sort(np.concatenate(scatter))
        self._scatter += np.arange(len(self._scatter)) * 1e-6
        self._exceeded = np.linspace(1, 0, len(self._scatter))

    def pool(self, offer: Offer, holdings: Holdings, today: Today, visit: Visit | None = None) -> Pool:
        """Each other offer counts as far as its clients could have used this one. `visit` is about to begin here."""
        (service, facility), census, day = offer, self._census, holdings.board.day
        sites, occupancy = census.sites, holdings.occupancy
        weights = {f: site.swaps[facility] / site.sampled for f, site in sites.items() if facility in site.swaps}
        weights[facility] = 1.0
        fixed, in_open_stays, leased = [], 0.0, []
        if visit and visit.is_open:
            in_open_stays += visit.size
        elif visit:
            fixed.append((visit.last_day - day, float(visit.size)))
        for other, weight in weights.items():
            there = service, other
            fixed += [(last - day, weight * load) for last, load in sorted(occupancy.fixed.get(there, {}).items())]
            in_open_stays += weight * sum(occupancy.open.get(there, {}).values())
            places = weight * holdings.board.terms(there).capacity
            leased += [(last - day, days, places * units) for last, days, units in holdings.running(there)]
        placed = sum(site.placed for site in sites.values())
        share = sum(weight * sites[f].placed for f, weight in weights.items() if f in sites) / (placed or 1)
        new = share * (self._coming + max(0.0, self._expected_today - today.size) * self._stays)
        staying = in_open_stays * self._open_stays
        load = (self.lasting(fixed) + staying + new) * ((census.peak + 1) / (census.touched + 1))
        return Pool(load, np.sqrt(new + staying * (1 - self._open_stays) + 0.25), leased)

    def lasting(self, amounts: Iterable[tuple[int, float]]) -> Floats:
        """By step: the sum of the amounts whose last day, counted from today, has not passed."""
        ending = [0.0] * (len(self._middles) + 1)  # by the number of steps that they last
        for last_day, amount in amounts:
            ending[bisect_right(self._middles, last_day)] += amount
        return np.array(list(accumulate(ending[:0:-1]))[::-1])

    def chance_of_more(self, pool: Pool, places: Floats) -> Floats:
        """That a day's load passes so many places."""
        return np.interp((places + 0.5 - pool.load) / pool.scatter, self._scatter, self._exceeded)

    def days_between(self, first: int, end: int) -> Floats:
        """How many of the days `first` to `end - 1` from now fall in each step."""
        return _days_between(len(self.edges), first, end)


@lru_cache(maxsize=4096)
def _days_between(edges: int, first: int, end: int) -> Floats:
    return np.asarray(np.maximum(0, np.minimum(_EDGES[1:edges], end) - np.maximum(_EDGES[: edges - 1], first)), float)
