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
from ..reach import NO_LINK, Link, Reach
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
    most: int  # places, if every unit were leased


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
        self._usual_size = self.census.size / (self.census.days or 1)

    @cached_property
    def _loads(self) -> Loads:
        return Loads(self.census, self.forecast.outlook, max(self._holdings.board.type_days))

    # Where

    def _days(self, visit: Visit) -> float:
        board, (_, last_day, is_open) = self._holdings.board, visit
        days = (board.end if board.end and board.end < last_day else last_day) - board.day + 1
        return self._open_stay_days if is_open and self._open_stay_days < days else days

    def _price(self, facility: int, size: int) -> _Prices:
        """A unit's price is shared by the clients who are expected to use it."""
        board, census, site = self._holdings.board, self.census, self.census.sites.get(facility) or Site()
        terms, options = board.terms((self.service, facility)), board.renewals((self.service, facility))
        today = self.today.sites.get(facility) or Site()
        usual = max(site.nearest, site.placed) / census.days * self._stay_days if census.size else 0.0
        sharers = min(terms.capacity, size + usual + today.nearest if census.size else FIRST_DAY_SHARERS * size)
        rate = max(0.0, min([option.price / board.span(option) for option in options], default=0) - terms.fee)
        entry = max(0.0, min([option.price for option in options], default=0) - terms.fee)
        known = site if census.size else today
        detour = min(rate / sharers, known.detours / (known.sampled or 1) / self._stay_days)
        prices = _Prices(rate / sharers, entry / sharers, detour, terms.units * terms.capacity)
        if census.size and 1 + usual >= terms.capacity:  # it is then the same for every client today
            self._prices[facility] = prices
        return prices

    def burdens(self, shorts: dict[Link, int], visit: Visit) -> dict[Link, float]:
        """A place that must be leased costs its daily rate. A free one costs what it would keep from later clients:

        the cheapest rate, as far as all these offers are nearly full; and a detour, as far as its own offer is.
        """
        holdings, service, size, today = self._holdings, self.service, visit.size, self.today
        loads, leased, days = holdings.occupancy.load, holdings.places, self._days(visit)
        burdens, with_free, all_free, cheapest = {}, [], 0, math.inf
        for link, short in shorts.items():
            offer = service, link[1]
            rate, entry, detour, most = self._prices.get(link[1]) or self._price(link[1], size)
            places = leased.get(offer, 0)
            if rate < cheapest and places < most:
                cheapest = rate
            if short:
                recall = holdings.recall_cost(offer, short) if offer in holdings.rests else 0
                burdens[link] = size * (entry + rate * (days - 1)) + recall
            else:
                load = loads.get(offer, 0) + size
                all_free += places - load + size
                with_free.append((link, rate, detour * _nearly_full(places - load, load, size), load))
        coming = self._usual_size - today.size if self._usual_size > today.size else 0.0
        scarce = _nearly_full(all_free - coming - size, today.overnight + today.size + size, size)
        scarce *= cheapest if cheapest < math.inf else 0.0
        for link, rate, crowding, load in with_free:
            held, later = scarce + crowding, 0.0
            if days > 1 and rate > held:
                covered = self._days_covered(link[1], load)
                later = days * (1 - 1 / days) ** covered if visit.is_open else (days - covered) * (days > covered)
            burdens[link] = size * (held * days + (rate - held) * later)
        return burdens

    def _days_covered(self, facility: int, load: int) -> int:
        """For how long the leases that are running will hold this load."""
        holdings, offer = self._holdings, (self.service, facility)
        leases, steps = self._covered.get(facility) or (False, [])
        if leases is not holdings.leases.get(offer):
            steps, places, capacity = [], 0, holdings.board.terms(offer).capacity
            for last_day, _, units in sorted(holdings.running(offer), reverse=True):
                places += units * capacity
                steps.append((places, last_day - holdings.board.day + 1))
            self._covered[facility] = holdings.leases.get(offer), steps
        return steps[bisect_left(steps, (load, 0))][1]

    def observe(self, link: Link, reach: Reach, size: int, days: float, is_open: bool, load: int) -> None:
        """A client goes to this link, and brings the service's load to `load`."""
        today, buyable = self.today, self._holdings.board.buyable[self.service]
        self._changed = True
        today.admit(size, int(days), is_open, load)
        site = today.site(link[1])
        site.placed += size
        (site if link == reach.links[0] else today.site(min(link, reach.first(buyable))[1])).nearest += size
        if site.sampled < SAMPLES_A_DAY:
            near = reach.through(NO_LINK)[:NEIGHBOURS]
            others = [(cost - link[0], f) for cost, f in near if buyable[f] and f != link[1]]
            prices = self._prices.get(link[1]) or self._price(link[1], size)
            stay = size * (self._open_stay_days if is_open else days) * prices.rate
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
            pool.leased.append((board.span(option) - 1, option.days, float(count) * board.terms(offer).capacity))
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
        self.forecast.add(self.today.size)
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
