"""What a history says about its market, for `catalog init`: its days, services and places."""

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from leasestream.contract.decode import CheckedArrival, instant_us
from leasestream.contract.times import day_at

from .batches import Batch

Point = tuple[float, float]
_CANDIDATES, _MOST_PLACES = 300, 5000


class Demand:
    def __init__(self, batches: Iterable[Batch], zone: ZoneInfo, market: str | None):
        """Of one market: the one named, or else the first in the file."""
        self.days: Counter[int] = Counter()  # arrivals
        self.services: Counter[str] = Counter()
        self.places: Counter[Point] = Counter()  # to about 100 m
        self.facilities: dict[str, None] = {}  # named in costs
        self.signs: set[str] = set()
        self.cost_sum, self.cost_count = 0.0, 0
        self.market, self.other_markets, self.in_order = market, set[str](), True
        latest = 0
        for event in (event for _, events in batches for event in events):
            self.market = self.market or event.market
            if event.market != self.market:
                self.other_markets.add(event.market)
            elif isinstance(event, CheckedArrival):
                day = day_at(instant_us(event, zone), zone)
                self.in_order, latest = self.in_order and day >= latest, max(day, latest)
                self._add(event, day)

    def _add(self, arrival: CheckedArrival, day: int) -> None:
        self.days[day] += 1
        self.services.update(arrival.services)
        if isinstance(arrival.place, tuple):
            self.places[round(arrival.place[0], 3), round(arrival.place[1], 3)] += 1
            return
        for facility, cost in arrival.place.items():
            number, *signs = cost.split()
            self.facilities[facility] = None
            self.signs.update(signs)
            self.cost_sum, self.cost_count = self.cost_sum + float(number), self.cost_count + 1

    def span(self) -> list[int]:
        """The days with arrivals, in order, but for a lone one at either end that is far from all the others."""
        days = sorted(self.days)
        if len(days) >= 4:
            far = max(60, 3 * max(later - day for day, later in pairwise(days[1:-1])))
            first_is_lone = self.days[days[0]] == 1 and days[1] - days[0] > far
            last_is_lone = self.days[days[-1]] == 1 and days[-1] - days[-2] > far
            days = days[first_is_lone : len(days) - last_is_lone]
        return days

    def central_places(self, most: int) -> tuple[list[Point], float]:
        """Each in turn shortens the clients' ways most. Also gives the mean way to the first alone, in kilometres."""
        places = sorted(place for place in self.places if place != (0, 0)) or list(self.places)
        places = places[:: 1 + len(places) // _MOST_PLACES]
        points, weights = np.array(places), np.array([self.places[place] for place in places], np.float64)
        from_middle = _km(np.median(points, axis=0)[None], points)[0]
        sound = from_middle <= max(1000, 4 * np.quantile(from_middle, 0.75, method="lower"))  # not slips, such as swaps
        points, weights = points[sound], weights[sound]
        candidates = points[:: 1 + len(points) // _CANDIDATES]
        km, nearest = _km(candidates, points), np.full(len(points), np.inf)
        chosen: dict[Point, float] = {}
        for _ in range(most):
            totals = (np.minimum(km, nearest) * weights).sum(axis=1)
            best = int(totals.argmin())
            chosen.setdefault((float(candidates[best, 0]), float(candidates[best, 1])), totals[best] / weights.sum())
            nearest = np.minimum(nearest, km[best])
        return list(chosen), float(next(iter(chosen.values())))


def _km(starts: NDArray[np.float64], ends: NDArray[np.float64]) -> NDArray[np.float64]:
    """By the great circle, from each start to each end."""
    (lat, lon), (end_lat, end_lon) = np.radians(starts).T[:, :, None], np.radians(ends).T
    half = np.sin((lat - end_lat) / 2) ** 2 + np.cos(lat) * np.cos(end_lat) * np.sin((lon - end_lon) / 2) ** 2
    return np.asarray(2 * 6371 * np.arcsin(np.sqrt(np.minimum(half, 1))))
