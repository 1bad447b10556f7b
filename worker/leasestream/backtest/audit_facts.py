"""What the catalogs say on a given day, worked out for the audit in decimals and with the haversine formula."""

import math
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal
from zoneinfo import ZoneInfo

from leasestream.contract import limits
from leasestream.contract.catalog import Catalog, Closure, Facility
from leasestream.contract.decode import CheckedArrival
from leasestream.contract.times import DAY_US, EPOCH, SECOND_US, day_at, localize

from .replay import Setting

Offer = tuple[str, str]  # facility and service


class DayTerms:
    """A catalog, with the sites, closures and granted leases of offers that it withdraws."""

    def __init__(self, catalog: Catalog, before: "DayTerms | None"):
        self.catalog = catalog
        self.offers = {(facility.id, service): offer for facility, service, offer in catalog.offers()}
        self.sites: dict[str, Facility] = (before.sites if before else {}) | {f.id: f for f in catalog.facilities}
        self.granted: dict[Offer, date] = dict(before.granted) if before else {}
        self.closures: dict[Offer, tuple[Closure, ...]] = dict(before.closures) if before else {}
        for (facility, service), offer in self.offers.items():
            self.granted[facility, service] = offer.leased_until or date.min
            self.closures[facility, service] = self.sites[facility].closures + offer.closures
        self._unit = Decimal(1).scaleb(-catalog.decimals)

    def is_closed(self, offer: Offer, day: date) -> bool:
        return any(closure.first_day <= day <= closure.last_day for closure in self.closures.get(offer, ()))

    def connecting_costs(self, arrival: CheckedArrival, offer: Offer) -> list[Decimal]:
        """None if out of reach. Two differ only where a distance lies within a float's error of half a unit."""
        site, place, per_km = self.sites[offer[0]], arrival.place, self.catalog.cost_per_km
        if isinstance(place, dict):
            return [Decimal(place[site.id]).quantize(self._unit, ROUND_HALF_UP)] if site.id in place else []
        if site.lat is None or site.lon is None or per_km is None:
            return []
        here, there, apart = math.radians(place[0]), math.radians(site.lat), math.radians(site.lon - place[1])
        haversine = math.sin((there - here) / 2) ** 2 + math.cos(here) * math.cos(there) * math.sin(apart / 2) ** 2
        km = 2 * 6371.0088 * math.asin(min(1.0, math.sqrt(haversine)))
        if km > float(self.catalog.max_km.get(offer[1], "inf")) + 1e-9:
            return []
        return [(Decimal(km + error) * per_km).quantize(self._unit, ROUND_HALF_UP) for error in (1e-9, -1e-9)]


class Facts:
    def __init__(self, setting: Setting):
        self.start = setting.catalog.start
        self._now_us = setting.now_us
        self._zone = ZoneInfo(setting.catalog.timezone)
        self._terms = [(date.min, DayTerms(setting.catalog, None))]
        for day in sorted(setting.changes):
            self._terms.append((day, DayTerms(setting.changes[day], self._terms[-1][1])))

    def on(self, day: date) -> DayTerms:
        return next(terms for first_day, terms in reversed(self._terms) if first_day <= day)

    def date_of(self, arrival: CheckedArrival) -> date:
        if arrival.has_offset:
            return date.fromordinal(day_at(arrival.time_us, self._zone))
        return EPOCH.date() + timedelta(arrival.time_us // DAY_US)

    def could_be_rejected(self, arrival: CheckedArrival, earliest: date, latest: date) -> bool:
        """Given that the open day was between these two when it came."""
        dated = self.date_of(arrival)
        instant = arrival.time_us if arrival.has_offset else localize(arrival.time_us, self._zone)
        if instant > self._now_us + limits.FUTURE_MINUTES * 60 * SECOND_US or dated < self.start:
            return True
        if (latest - dated).days > limits.BEHIND_DAYS or (dated - earliest).days > limits.AHEAD_DAYS:
            return True
        return any(self._cannot_serve(arrival, day) for day in {max(dated, earliest), max(dated, latest)})

    def _cannot_serve(self, arrival: CheckedArrival, day: date) -> bool:
        terms = self.on(day)
        if terms.catalog.end and day > terms.catalog.end:
            return True
        if isinstance(arrival.place, dict) and any(
            name not in terms.sites or Decimal(cost).scaleb(terms.catalog.decimals) >= 10**limits.AMOUNT_DIGITS
            for name, cost in arrival.place.items()
        ):
            return True
        return not all(
            any(
                offer[1] == service and not terms.is_closed(offer, day) and terms.connecting_costs(arrival, offer)
                for offer in terms.offers
            )
            for service in arrival.services
        )
