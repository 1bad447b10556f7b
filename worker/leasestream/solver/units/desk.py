"""The unit planner's work for one service."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

from msgspec import convert

from ..board import Option
from ..holdings import Holdings
from ..occupancy import Visit
from ..planner.forecast import Forecast
from ..reach import Link, Reach
from .census import Census, Site, Today
from .lengths import best_lease, best_rest
from .loads import Loads

SAMPLES_A_DAY = 4  # of an offer's clients, for where else they could have gone
NEIGHBOURS = 12
SWAP_DETOUR = 0.2  # of the cost of a stay: another offer at this detour is no use at all
FULL_WITHIN = 0.5  # square roots of the load: how near to full is taken as nearly full
FIRST_DAY_SHARERS = 50  # the most clients expected to share a unit, before anything is known


class _Prices(NamedTuple):
    """Of one offer, for the open day. Money is for each place, and less the dormant fee."""

    rate: float  # a day's cost on the best lease
    entry: float  # the cheapest lease
    detour: float  # what sending a client to the next best offer costs, for each day of a usual stay


class Desk:
    def __init__(self, service: int, holdings: Holdings):
        self.service, self._holdings = service, holdings
        self.census, self.forecast, self.today = Census(), Forecast(), Today()
        self._prices: dict[int, _Prices] = {}
        self._covered: dict[int, tuple[object, list[tuple[int, int]]]] = {}
        self._closed = self._changed = False
        self.open_day()

    def open_day(self) -> None:
        """Forgets what was worked out from the census and the board."""
        self._prices, self._covered = {}, {}
        vars(self).pop("_loads", None)
        self._stay_days, self._open_stay_days = self.census.stay_days, self.census.open_stay_days

    @cached_property
    def _loads(self) -> Loads:
        return Loads(self.census, self.forecast.outlook, max(self._holdings.board.type_days))

    # Where

    def _days(self, visit: Visit) -> float:
        board = self._holdings.board
        days = min(visit.last_day, board.end or visit.last_day) - board.day + 1
        return min(days, self._open_stay_days) if visit.is_open else days

    def _price(self, facility: int, size: int) -> _Prices:
        board, census, site = self._holdings.board, self.census, self.census.sites.get(facility) or Site()
        terms, options = board.terms((self.service, facility)), board.renewals((self.service, facility))
        usual = max(site.nearest, site.placed) / census.days * self._stay_days if census.size else 0.0
        today = self.today.sites.get(facility) or Site()
        sharers = min(terms.capacity, size + usual + today.nearest if census.size else FIRST_DAY_SHARERS * size)
        rate = max(0.0, min((option.price / board.span(option) for option in options), default=0) - terms.fee) / sharers
        entry = max(0.0, min((option.price for option in options), default=0) - terms.fee) / sharers
        known = site if site.sampled else today
        prices = _Prices(rate, entry, min(rate, known.detours / (known.sampled or 1) / self._stay_days))
        if 1 + usual >= terms.capacity and site.sampled:  # it is then the same for every client today
            self._prices[facility] = prices
        return prices

    def burdens(self, shorts: dict[Link, int], visit: Visit) -> dict[Link, float]:
        """A place that must be leased costs its daily rate. A free one costs what it would keep from later clients:

        the cheapest rate, as far as all these offers are nearly full; and a detour, as far as its own offer is.
        """
        holdings, service, size, today = self._holdings, self.service, visit.size, self.today
        offers, loads, days = holdings.board.offers[service], holdings.occupancy.load, self._days(visit)
        free, cheapest, rows = 0, math.inf, []
        for link, short in shorts.items():
            facility = link[1]
            prices = self._prices.get(facility) or self._price(facility, size)
            load, places = loads.get((service, facility), 0), holdings.places.get((service, facility), 0)
            rows.append((link, short, prices, load + size, places))
            if not short:
                free += places - load
            if prices.rate < cheapest and places < offers[facility].units * offers[facility].capacity:
                cheapest = prices.rate
        coming = max(0.0, self.census.size / (self.census.days or 1) - today.size)
        scarce = _nearly_full(free - coming - size, today.overnight + today.size + size, size)
        scarce *= cheapest if cheapest < math.inf else 0.0
        burdens = {}
        for link, short, (rate, entry, detour), load, places in rows:
            if short:
                recall = holdings.recall_cost((service, link[1]), short) if holdings.rests else 0
                burdens[link] = size * (entry + rate * (days - 1)) + recall
                continue
            held = scarce + detour * _nearly_full(places - load, load, size)
            later = 0.0
            if days > 1 and rate > held:
                covered = self._days_covered(link[1], load)
                later = days * (1 - 1 / days) ** covered if visit.is_open else max(0.0, days - covered)
            burdens[link] = size * (held * days + (rate - held) * later)
        return burdens

    def _days_covered(self, facility: int, load: int) -> int:
        """For how long the leases that are running will hold this load."""
        holdings, offer = self._holdings, (self.service, facility)
        leases, steps = self._covered.get(facility, (False, []))
        if leases is not holdings.leases.get(offer):
            steps, places = [], 0
            for last_day, _, units in sorted(holdings.running(offer), reverse=True):
                places += units * holdings.board.terms(offer).capacity
                steps.append((places, last_day - holdings.board.day + 1))
            self._covered[facility] = holdings.leases.get(offer), steps
        return steps[min(bisect_left(steps, (load, 0)), len(steps) - 1)][1]

    def observe(self, link: Link, reach: Reach, size: int, days: float, is_open: bool, load: int) -> None:
        """A client goes to this link, and brings the service's load to `load`."""
        today, buyable = self.today, self._holdings.board.buyable[self.service]
        self._changed = True
        today.admit(size, int(days), is_open, load)
        nearest = min(link, reach.first(buyable))[1]
        for facility in (link[1], nearest):
            if facility not in today.sites:
                today.sites[facility] = Site()
        today.sites[nearest].nearest += size
        site = today.sites[link[1]]
        site.placed += size
        if site.sampled < SAMPLES_A_DAY:
            others = [(cost - link[0], f) for cost, f in reach.links[:NEIGHBOURS] if buyable[f] and f != link[1]]
            stay = size * (self._open_stay_days if is_open else days) * self._price(link[1], size).rate
            site.sampled += 1
            site.detours += min(max(0, others[0][0]), stay) / size if others else stay / size
            for detour, facility in others:
                if (swap := 1.0 if detour <= 0 else 1 - detour / (SWAP_DETOUR * stay + 1e-9)) > 0:
                    site.swaps[facility] = site.swaps.get(facility, 0.0) + swap

    # How long

    def lengths(self, facility: int, units: int, visit: Visit | None) -> list[tuple[Option, int]]:
        """The leases for so many more units, each with its number. A higher unit never gets a longer one."""
        board, offer = self._holdings.board, (self.service, facility)
        options = board.renewals(offer)
        if len(options) == 1 or facility in self.today.settled:
            return [(options[0], units)]
        pool, chosen = self._loads.pool(offer, self._holdings, self.today, visit), Counter[Option]()
        while units and (option := best_lease(board, offer, self._loads, pool)) != options[0]:
            count = 1 + units // 8  # many at once are taken in slices
            pool.leased.append((board.span(option) - 1, option.type, float(count) * board.terms(offer).capacity))
            chosen[option] += count
            units -= count
        if units:
            self.today.settled.append(facility)
            self._changed = True
        return [*chosen.items(), *[(options[0], units)] * bool(units)]

    def rests(self, facility: int) -> list[tuple[Option, int]]:
        """Terms for the idle units, from the last that would be needed downwards."""
        holdings, offer = self._holdings, (self.service, facility)
        pool, idle, chosen = self._loads.pool(offer, holdings, self.today), holdings.idle(offer), Counter[Option]()
        while idle:
            count = 1 + idle // 4
            option = best_rest(holdings.board, offer, self._loads, pool, idle - count, self._stay_days)
            if option is None:
                break
            chosen[option] += count
            idle -= count
        return list(chosen.items())

    # State

    def close_day(self, staying: int, still_open: int) -> None:
        self.census.close_day(self.today, still_open)
        self.forecast.add(self.today.clients)
        self.today = Today(staying, still_open)
        self._closed = self._changed = True
        self.open_day()

    def take_rows(self) -> Iterator[tuple[str, object]]:
        if self._closed:
            yield f"census/{self.service}", self.census
            yield f"arrivals/{self.service}", self.forecast.save()
        if self._changed:
            yield f"visits/{self.service}", self.today
        self._closed = self._changed = False

    def load(self, rows: Mapping[str, object]) -> None:
        if census := rows.get(f"census/{self.service}"):
            self.census, self.forecast = convert(census, Census), Forecast.load(rows[f"arrivals/{self.service}"])
        self.today = convert(rows.get(f"visits/{self.service}", ()), Today)


def _nearly_full(free: float, load: int, size: int) -> float:
    """1 with no place to spare, and falling away as there are more."""
    return math.exp(-free / (FULL_WITHIN * math.sqrt(load * size))) if free > 0 else 1.0
