"""From an arrival's services and place to the facilities in its reach, with their connecting costs."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leasestream.contract.catalog import Catalog
from leasestream.contract.decode import CheckedArrival, Event
from leasestream.contract.errors import Rejected
from leasestream.contract.money import LARGEST
from leasestream.solver.crowd import NOWHERE, Crowd
from leasestream.solver.reach import Client, Reach, packed, reach_of, reaches_of

from .geography import Geography, Point, coordinates
from .identity import Costs, priced
from .names import Names

_NEAREST = 5  # links unpacked at once; the rest only if a policy looks further
_NEAREST_BY_UNIT = 16  # with capacities, policies weigh more of them
_CACHED_LINKS = 16_000
_CROWD_FACILITIES = 64  # with more, leases are bought too often for arrays to pay


class Site(NamedTuple):
    name: str
    lat: float | None
    lon: float | None
    flat_cost: int | None = None


class Places:
    def __init__(self, catalog: Catalog, sites: Sequence[Site], services: Sequence[str]):
        self._currency = catalog.currency
        self._facilities = Names([site.name for site in sites], "unknown_facility", "costs", any_case=False)
        self._services = Names(services, "unknown_service", "services", any_case=True)
        self._flat = {index: site.flat_cost for index, site in enumerate(sites) if site.flat_cost is not None}
        located = {
            index: (site.lat, site.lon)
            for index, site in enumerate(sites)
            if site.lat is not None and site.lon is not None and index not in self._flat
        }
        self._located = np.array(list(located), np.int64)
        self._flat_links = np.array([packed(cost, index) for index, cost in self._flat.items()], np.int64)
        self._geography = Geography(list(located.values()))
        self._checks_locations = catalog.check_locations is not False
        self._takes_locations = catalog.cost_per_km is not None or bool(self._flat and not located)
        self._per_km = float((catalog.cost_per_km or 0) * 10**catalog.decimals)
        radii = [float(catalog.max_km.get(service, "inf")) for service in services]
        self._radii = sorted(set(radii))
        self._radius_of = [self._radii.index(radius) for radius in radii]
        self._nearest = _NEAREST_BY_UNIT if catalog.has_capacities else _NEAREST
        self._reaches: dict[Point, tuple[Reach, ...]] = {}  # one for each radius
        self._needs: dict[tuple[str, ...], list[int]] = {}
        self._from_costs = lru_cache(16)(self._read_costs)
        self.takes_crowds = self._takes_locations and len(self._radii) == 1 and len(sites) <= _CROWD_FACILITIES
        self.chunk = min(2000, max(16, 400_000 // len(sites)))  # arrivals to prepare at once

    def prepare(self, events: Iterable[Event]) -> None:
        """Ranks the facilities for many locations in one go. This is for speed alone."""
        places = {e.place: None for e in events if type(e) is CheckedArrival and type(e.place) is tuple}
        points = [point for point in places if point not in self._reaches] if self._reaches else list(places)
        if points and self._takes_locations:
            self._rank(points)

    def release(self) -> None:
        if len(self._reaches) * len(self._located) > _CACHED_LINKS or len(self._reaches) > 128:
            self._reaches.clear()
        if len(self._needs) > 1024:
            self._needs.clear()

    def _links(self, km: NDArray[np.float64], radius: float) -> NDArray[np.int64]:
        """A row of packed links for each row of distances."""
        links = packed(np.floor(km * self._per_km + 0.5).astype(np.int64), self._located)
        if radius != np.inf:
            links = np.where(km <= radius, links, NOWHERE)
        return np.hstack([links, np.tile(self._flat_links, (len(km), 1))]) if self._flat else links

    def _rank(self, points: list[Point]) -> None:
        """Leaves out the points that are implausible."""
        km = self._geography.km(located := coordinates(points))
        by_radius = [reaches_of(np.sort(self._links(km, radius)), self._nearest) for radius in self._radii]
        self._reaches.update(zip(points, zip(*by_radius, strict=True), strict=True))
        for row in self._geography.implausible(located, km) if self._checks_locations else ():
            del self._reaches[points[row]]

    def crowd(self, arrivals: list[CheckedArrival], points: NDArray[np.float64], buyable: list[bytearray]) -> Crowd:
        """Of arrivals that name one service or two. One that might be rejected is given no link at all."""
        km = self._geography.km(points)
        links = np.full((len(points), len(buyable[0])), NOWHERE)
        links[:, [*self._located, *self._flat]] = self._links(km, self._radii[0])
        names = [arrival.services for arrival in arrivals]
        kinds, pairs = {each: kind for kind, each in enumerate(dict.fromkeys(names))}, []
        kind_of = np.fromiter(map(kinds.__getitem__, names), np.int64, len(names))
        for each, kind in kinds.items():
            try:
                services = self._needs.get(each) or self._resolve(each)
            except Rejected:
                services, links[kind_of == kind] = [0], NOWHERE
            pairs.append((services[0], services[-1]))
        if self._checks_locations:
            links[self._geography.implausible(points, km)] = NOWHERE
        return Crowd.of(links, pairs, kind_of, buyable)

    def take_from(self, crowd: Crowd, arrivals: list[CheckedArrival]) -> None:
        """In place of `prepare`, for the first clients of a crowd."""
        for number, arrival in enumerate(arrivals):
            if crowd.rows[number] and type(arrival.place) is tuple and arrival.place not in self._reaches:
                self._reaches[arrival.place] = (crowd.client(number)[0][1],)

    def client(self, arrival: CheckedArrival) -> Client:
        """Raises `Rejected` for a name that the catalog does not know, or a place that cannot be meant."""
        services = self._needs.get(arrival.services) or self._resolve(arrival.services)
        place = arrival.place
        if isinstance(place, dict):
            reach = self._from_costs(tuple(place.items()))
            return [(service, reach) for service in services]
        reaches = self._reaches.get(place) or self._from_location(place)
        if len(services) == 1:
            return ((services[0], reaches[self._radius_of[services[0]]]),)
        return [(service, reaches[self._radius_of[service]]) for service in services]

    def _resolve(self, names: tuple[str, ...]) -> list[int]:
        services = self._needs[names] = sorted({self._services[name] for name in names})
        return services

    def _from_location(self, point: Point) -> tuple[Reach, ...]:
        if not self._takes_locations:
            raise Rejected("unreachable", "location: the catalog has no cost_per_km, so arrivals must give costs")
        if self._checks_locations and (objection := self._geography.objection(point)):
            raise Rejected("implausible_location", f"location: {objection}")
        self._rank([point])
        return self._reaches[point]

    def _read_costs(self, costs: Costs) -> Reach:
        given = {self._facilities[name]: cost for name, cost in priced(costs, self._currency)}
        links = sorted([(cost, facility) for facility, cost in (self._flat | given).items()])
        if links and links[-1][0] >= LARGEST:
            raise Rejected("invalid_field", f"costs: an amount is too large: the limit is {LARGEST:,} minor units")
        return reach_of(links)
