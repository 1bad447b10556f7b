"""A made-up epidemic in made-up regions. The same seed gives the same catalogs and arrivals."""

import math
import random
from datetime import date, timedelta

from leasestream.contract.catalog import Catalog
from leasestream.contract.catalog_review import read_catalog
from leasestream.contract.decode import CheckedArrival, Event
from leasestream.contract.times import DAY_US, EPOCH

START = date(2020, 1, 6)
DAYS = 140
_CENTRES = {"highlands": (45.4, 3.2), "lakeside": (46.2, 5.6), "seaboard": (47.4, -1.2)}
MARKETS = tuple(_CENTRES)
_TOWNS = ("alder", "birch", "cedar", "elm", "hazel", "larch", "maple", "oak", "rowan", "willow")
_LEASE_TYPES = {"day": 1, "week": 7, "month": 30, "quarter": 91}
_WEEKDAYS = (1.15, 1.15, 1.1, 1.05, 1.05, 0.8, 0.7)


class Epidemic:
    """Waves that reach each town at its own time. Every client has coordinates of their own."""

    def __init__(self, market: str, seed: int, towns: int = 8, daily: float = 70, start: date = START):
        self.market, self.seed, self.daily, self.start = market, seed, daily, start
        rng = random.Random(f"{seed}/{market}")
        lat, lon = _CENTRES.get(market, (46.5, 2.5))
        names = _TOWNS[:towns] if towns <= len(_TOWNS) else [f"site-{n}" for n in range(towns)]
        self.towns = {name: (lat + rng.uniform(-1, 1), lon + rng.uniform(-1.4, 1.4)) for name in names}
        self._sizes = [rng.lognormvariate(0, 0.5) for _ in names]
        self._delays = [rng.uniform(-12, 12) for _ in names]
        self._period, self._peak = rng.uniform(85, 125), rng.uniform(35, 60)
        self._prices = [daily / towns * rng.uniform(250, 450) for _ in names]

    def facilities(self) -> list[dict[str, object]]:
        def offer(price: float) -> dict[str, object]:
            prices = {name: round(price * length**0.68) for name, length in _LEASE_TYPES.items()}
            return {"dormant_fee": round(price * 0.04), "prices": prices}

        return [
            {
                "id": name,
                "lat": round(lat, 4),
                "lon": round(lon, 4),
                "services": {"ward": offer(price)} | ({"icu": offer(price * 0.4)} if index % 3 != 2 else {}),
            }
            for index, ((name, (lat, lon)), price) in enumerate(zip(self.towns.items(), self._prices, strict=True))
        ]

    def catalog(self, days: int | None = DAYS, clock: str = "event") -> Catalog:
        return read_catalog(
            {
                "market": self.market,
                "currency": "EUR",
                "timezone": "UTC",
                "start": self.start,
                "end": self.start + timedelta(days - 1) if days else None,
                "clock": clock,
                "cost_per_km": "2.00",
                "seed": self.seed,
                "lease_types": _LEASE_TYPES,
                "facilities": self.facilities(),
            }
        )

    def day(self, number: int) -> list[Event]:
        """In order of time."""
        return list(self.arrivals(number))

    def arrivals(self, number: int) -> list[CheckedArrival]:
        rng, day = random.Random(f"{self.seed}/{self.market}/{number}"), self.start + timedelta(number)
        weights = [
            size * math.exp(1.3 * math.cos(2 * math.pi * (number - self._peak - delay) / self._period))
            for size, delay in zip(self._sizes, self._delays, strict=True)
        ]
        mean = self.daily * _WEEKDAYS[day.weekday()] * sum(weights) / sum(self._sizes) / 1.47
        count = max(0, round(rng.gauss(mean, math.sqrt(mean))))
        midnight = (day - EPOCH.date()).days * DAY_US
        seconds = sorted(rng.randrange(86_400) for _ in range(count))
        return [
            CheckedArrival(
                f"{number}-{index}",
                self.market,
                midnight + seconds[index] * 1_000_000,
                True,
                ("ward", "icu") if rng.random() < 0.16 else ("ward",),
                (round(rng.gauss(lat, 0.15), 5), round(rng.gauss(lon, 0.2), 5)),
            )
            for index, (lat, lon) in enumerate(rng.choices(list(self.towns.values()), weights, k=count))
        ]
