"""What the catalogs say on a given day, worked out for the audit in decimals and with the haversine formula."""

import math
from collections.abc import Callable, Iterable
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal
from functools import cache
from itertools import count
from typing import NamedTuple
from unicodedata import normalize
from zoneinfo import ZoneInfo

from leasestream.contract import catalog as contract
from leasestream.contract import limits
from leasestream.contract.decode import CheckedArrival, Event, instant_us
from leasestream.contract.lengths import read_length
from leasestream.contract.money import cost_in
from leasestream.contract.times import DAY_US, EPOCH, SECOND_US, day_at, day_start_us

from ..replay import Setting

Offer = tuple[str, str]  # facility and service
Point = tuple[float, float]
_NEAR_KM, _FAR_KM = 700, 4000  # the limits of a plausible location, as docs/events.md states them


class Mismatch(Exception):
    """The ledger is wrong."""


def need(holds: object, problem: str) -> None:
    if not holds:
        raise Mismatch(problem)


def _km(here: Point, there: Point) -> float:
    first, second, apart = math.radians(here[0]), math.radians(there[0]), math.radians(there[1] - here[1])
    haversine = math.sin((second - first) / 2) ** 2 + math.cos(first) * math.cos(second) * math.sin(apart / 2) ** 2
    return 2 * 6371.0088 * math.asin(min(1.0, math.sqrt(haversine)))


def _speller(names: Iterable[str], fold: Callable[[str], str]) -> Callable[[str], str | None]:
    """Gives the catalog's name for a spelling: the name itself, or the only one that folds to the same."""
    known = set(names)

    @cache
    def spelt(name: str) -> str | None:
        alike = [name] if name in known else [each for each in known if fold(each) == fold(name)]
        return alike[0] if len(alike) == 1 else None

    return spelt


class Listing(NamedTuple):
    """An offer as the last catalog to list it had it."""

    terms: contract.Offer
    lengths: dict[str, int | str]
    closures: tuple[contract.Closure, ...]
    units: int  # 0 once it is withdrawn

    def is_closed(self, day: date) -> bool:
        return any(closure.first_day <= day <= closure.last_day for closure in self.closures)

    def places(self, units: int) -> float:
        return units and units * (self.terms.capacity or math.inf)

    def last_day(self, lease_type: str, day: date, origin: date) -> date:
        """Of the tile that holds the day, when this type tiles the calendar from `origin`."""
        days, months = read_length(self.lengths[lease_type])
        if not months:
            return day + timedelta(days - 1 - (day - origin).days % days)
        ends = (_months_on(origin, tiles * months) - timedelta(1) for tiles in count(1))
        return next(end for end in ends if end >= day)


def _months_on(day: date, months: int) -> date:
    """The same day of that month, or the first of the next where it has no such day."""
    first, following = (date(day.year + n // 12, n % 12 + 1, 1) for n in (day.month - 1 + months, day.month + months))
    return min(first + timedelta(day.day - 1), following)


class DayTerms:
    """A catalog, with the sites and offers that it withdraws."""

    def __init__(self, catalog: contract.Catalog, before: "DayTerms | None"):
        self.catalog = catalog
        self.sites: dict[str, contract.Facility] = dict(before.sites) if before else {}
        self.sites |= {facility.id: facility for facility in catalog.facilities}
        self.offers: dict[Offer, Listing] = (
            {o: was._replace(units=0) for o, was in before.offers.items()} if before else {}
        )
        for facility, service, terms in catalog.offers():
            closures = facility.closures + terms.closures
            self.offers[facility.id, service] = Listing(terms, catalog.lease_types, closures, terms.units or 1)
        self.service = _speller((service for _, service in self.offers), lambda n: normalize("NFC", n.casefold()))
        self._facility = _speller(self.sites, lambda name: normalize("NFC", name))
        self._points = {
            name: (site.lat, site.lon)
            for name, site in self.sites.items()
            if site.lat is not None and site.lon is not None and site.flat_cost is None
        }
        self._unit = Decimal(1).scaleb(-catalog.decimals)

    def connecting_costs(self, arrival: CheckedArrival, offer: Offer) -> list[Decimal]:
        """None if out of reach. Two differ only where a distance lies within a float's error of half a unit."""
        site, place, per_km = self.sites[offer[0]], arrival.place, self.catalog.cost_per_km
        if isinstance(place, dict):
            for name in reversed(place):
                if self._facility(name) == site.id:
                    return [cost_in(place[name], self.catalog.currency) * self._unit]
        elif site.id in self._points and per_km is not None:
            km = _km(place, self._points[site.id])
            if km <= float(self.catalog.max_km.get(offer[1], "inf")) + 1e-9:
                return [(Decimal(km + error) * per_km).quantize(self._unit, ROUND_HALF_UP) for error in (1e-9, -1e-9)]
        return [] if site.flat_cost is None else [site.flat_cost]

    def refuses_place(self, arrival: CheckedArrival) -> bool:
        """Whether its costs or its location are ones that cannot be meant."""
        place, catalog = arrival.place, self.catalog
        if isinstance(place, dict):
            try:
                return any(
                    not self._facility(name) or cost_in(cost, catalog.currency) >= 10**limits.AMOUNT_DIGITS
                    for name, cost in place.items()
                )
            except ValueError:
                return True
        if not self._points:
            return False
        return catalog.cost_per_km is None or (catalog.check_locations is not False and self._is_implausible(place))

    def _is_implausible(self, place: Point) -> bool:
        points = list(self._points.values())
        if place == (0, 0):
            return True
        if any(_km(place, point) <= _NEAR_KM for point in points):
            return False
        nearest, if_swapped = (min(_km(here, point) for point in points) for here in (place, (place[1], place[0])))
        edge = max(points, key=lambda point: _km(points[0], point))
        width = max(_km(edge, point) for point in points)
        return nearest > max(_FAR_KM, width) or (abs(place[1]) <= 90 and if_swapped < min(_NEAR_KM, nearest / 4))


class Facts:
    def __init__(self, setting: Setting):
        self.start = setting.catalog.start
        self.wall_clock = setting.catalog.clock == "wall"
        self._now_us = setting.now_us
        self._zone = ZoneInfo(setting.catalog.timezone)
        self._terms = [(date.min, DayTerms(setting.catalog, None))]
        for day in sorted(setting.changes):
            self._terms.append((day, DayTerms(setting.changes[day], self._terms[-1][1])))

    def on(self, day: date) -> DayTerms:
        return next(terms for first_day, terms in reversed(self._terms) if first_day <= day)

    def oldest(self, open_day: date) -> date:
        """The earliest date that an arrival may have. A rise of `late_days` does not bring back days already lost."""
        last_days = [first_day - timedelta(1) for first_day, _ in self._terms[1:] if first_day <= open_day]
        return max(day - timedelta(self.on(day).catalog.days_late) for day in (*last_days, open_day))

    def date_of(self, event: Event) -> date:
        if event.has_offset:
            return date.fromordinal(day_at(event.time_us, self._zone))
        return EPOCH.date() + timedelta(event.time_us // DAY_US)

    def instant_of(self, event: Event) -> int:
        return instant_us(event, self._zone)

    def midnight(self, day: date) -> int:
        """The instant at which the day begins."""
        return day_start_us(day.toordinal(), self._zone)

    def is_too_early(self, event: Event, open_day: date) -> bool:
        """Whether it is dated past the real clock, too far past the open day, or past the market's end."""
        dated, ahead = self.date_of(event), self.on(open_day).catalog.ahead_days or limits.AHEAD_DAYS
        end = self.on(dated).catalog.end
        in_future = self.instant_of(event) > self._now_us + limits.FUTURE_MINUTES * 60 * SECOND_US
        return in_future or (dated - open_day).days > ahead or bool(end and dated > end)
