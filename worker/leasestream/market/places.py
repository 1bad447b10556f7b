"""From an arrival's services and place to the facilities in its reach, with their connecting costs."""

from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leasestream.contract.catalog import Catalog
from leasestream.contract.decode import CheckedArrival, Event
from leasestream.contract.errors import Rejected
from leasestream.contract.money import LARGEST
from leasestream.solver.reach import NO_LINK, OUT_OF_REACH, Client, Link, Reach, packed, unpacked

from .geography import Geography, Point
from .identity import Costs, priced
from .names import Names

_NEAREST = 16  # links worked out at once; the rest only if a policy looks further
_CACHED_LINKS = 16_000


class Site(NamedTuple):
    name: str
    lat: float | None
    lon: float | None
    flat_cost: int | None = None


def _in_reach(rows: NDArray[np.int64]) -> list[list[Link]]:
    """Each row of packed links in order, less those that are out of reach."""
    costs, facilities = unpacked(np.sort(rows))
    reached = costs < OUT_OF_REACH
    links = list(zip(costs[reached].tolist(), facilities[reached].tolist(), strict=True))
    return [links[first:end] for first, end in pairwise([0, *reached.sum(axis=1).cumsum().tolist()])]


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
        self._reaches: dict[Point, tuple[Reach, ...]] = {}  # one for each radius
        self._needs: dict[tuple[str, ...], list[int]] = {}
        self._from_costs = lru_cache(16)(self._read_costs)
        self.chunk = min(2000, max(16, 400_000 // len(sites)))  # arrivals to prepare at once

    def prepare(self, events: Iterable[Event]) -> None:
        """Ranks the facilities for many locations in one go. This is for speed alone."""
        places = (event.place for event in events if type(event) is CheckedArrival)
        points = list({place: None for place in places if type(place) is tuple and place not in self._reaches})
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
            links = np.where(km <= radius, links, packed(*NO_LINK))
        return np.hstack([links, np.tile(self._flat_links, (len(km), 1))]) if self._flat else links

    def _all_links(self, point: Point, radius: float) -> list[Link]:
        return _in_reach(self._links(self._geography.km([point]), radius))[0]

    def _rank(self, points: list[Point]) -> None:
        """Leaves out the points that are implausible."""
        km, by_radius = self._geography.km(points), []
        for radius in self._radii:
            links = self._links(km, radius)
            cut = links.shape[1] > 3 * _NEAREST
            if cut:
                links = np.partition(links, _NEAREST - 1)[:, :_NEAREST]
            reaches = [
                Reach(row, partial(self._all_links, point, radius) if cut and len(row) == _NEAREST else None)
                for point, row in zip(points, _in_reach(links), strict=True)
            ]
            by_radius.append(reaches)
        self._reaches.update(zip(points, zip(*by_radius, strict=True), strict=True))
        for point in self._geography.doubtful(points, km) if self._checks_locations else ():
            if self._geography.objection(point):
                del self._reaches[point]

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
        return Reach(links)
