"""The made-up epidemic again, in a market whose beds are counted and whose patients stay."""

import math
import random
from datetime import date
from functools import lru_cache

from msgspec.structs import replace

from leasestream.contract.decode import OPEN_STAY, CheckedArrival, CheckedDeparture, Event
from leasestream.contract.times import DAY_US

from .epidemic import MARKETS, START, Epidemic

_LONGEST_STAY_DAYS = 28


class Hospitals(Epidemic):
    """Intensive care is leased in pods of four beds. A private clinic takes anyone, dearly, when they are full."""

    def __init__(self, market: str, seed: int, towns: int = 4, daily: float = 12, start: date = START):
        super().__init__(market, seed, towns, daily, start)
        self._admitted = lru_cache(2 * _LONGEST_STAY_DAYS)(self._admissions)

    def facilities(self) -> list[dict[str, object]]:
        units = math.ceil(self.daily * 4 / len(self.towns))
        pods = [
            {"id": name, "lat": round(lat, 4), "lon": round(lon, 4), "services": {"icu": self._pod(number, units)}}
            for number, (name, (lat, lon)) in enumerate(self.towns.items())
        ]
        clinic = {"capacity": 1, "units": 100_000, "prices": {"day": 450}}
        return [*pods, {"id": "clinic", "flat_cost": 300, "services": {"icu": clinic}}]

    def _pod(self, number: int, units: int) -> dict[str, object]:
        price = 700 + 40 * (number % 3)
        prices = {"day": price, "week": round(5.3 * price), "month": 18 * price, "quarter": 46 * price}
        rest = {"dormant_fee": 14, "dormancy": {"week": 70, "month": 210}, "recall_fee": 42}
        return {"capacity": 4, "units": units, "prices": prices, **rest}

    def _admissions(self, number: int) -> list[tuple[CheckedArrival, int]]:
        """Each with the days until it departs."""
        rng = random.Random(f"{self.seed}/{self.market}/stays/{number}")
        return [
            (
                replace(arrival, services=("icu",), stay_days=OPEN_STAY),
                math.ceil(rng.triangular(0, _LONGEST_STAY_DAYS, 2)),
            )
            for arrival in self.arrivals(number)
        ]

    def day(self, number: int) -> list[Event]:
        events: list[Event] = [arrival for arrival, _ in self._admitted(number)]
        for ago in range(1, min(number, _LONGEST_STAY_DAYS) + 1):
            events += [
                CheckedDeparture(arrival.id, self.market, arrival.time_us + ago * DAY_US, True)
                for arrival, days in self._admitted(number - ago)
                if days == ago
            ]
        return sorted(events, key=lambda event: event.time_us)


def sample_markets(seed: int) -> list[Epidemic]:
    """Three as in the paper, and one with beds."""
    return [*(Epidemic(market, seed) for market in MARKETS), Hospitals("infirmary", seed)]
