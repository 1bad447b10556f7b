"""From an arrival's services and place to the facilities in its reach, with their connecting costs."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from leasestream.contract.catalog import Catalog
from leasestream.contract.decode import CheckedArrival
from leasestream.contract.errors import Rejected, quoted, suggestion
from leasestream.contract.money import LARGEST, minor_units
from leasestream.solver.reach import NO_LINK, OUT_OF_REACH, Client, Link, Reach, packed, unpacked

EARTH_RADIUS_KM = 6371.0088
_NEAREST = 16  # links worked out at once; the rest only if a policy looks further
_CACHED_LINKS = 16_000

Point = tuple[float, float]


def _unit_vectors(points: Sequence[Point]) -> NDArray[np.float64]:
    lat, lon = np.radians(np.array(points, np.float64).reshape(-1, 2)).T
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _in_reach(rows: NDArray[np.int64]) -> list[list[Link]]:
    """Each row of packed links in order, less those that are out of reach."""
    costs, facilities = unpacked(np.sort(rows))
    reached = costs < OUT_OF_REACH
    links = list(zip(costs[reached].tolist(), facilities[reached].tolist(), strict=True))
    return [links[first:end] for first, end in pairwise([0, *reached.sum(axis=1).cumsum().tolist()])]


class Places:
    def __init__(
        self,
        catalog: Catalog,
        facility_index: dict[str, int],
        points: Sequence[tuple[float | None, float | None]],
        service_index: dict[str, int],
    ):
        self._decimals = catalog.decimals
        self._facility_index = facility_index
        self._service_index = service_index
        located = {i: (lat, lon) for i, (lat, lon) in enumerate(points) if lat is not None and lon is not None}
        self._located = np.array(list(located), np.int64)
        self._vectors = _unit_vectors(list(located.values()))
        self._per_km = None if catalog.cost_per_km is None else minor_units(catalog.cost_per_km, self._decimals)
        radii = [float(catalog.max_km.get(service, "inf")) for service in service_index]
        self._radii = sorted(set(radii))
        self._radius_of = [self._radii.index(radius) for radius in radii]
        self._reaches: dict[Point, tuple[Reach, ...]] = {}  # one for each radius
        self._needs: dict[tuple[str, ...], list[int]] = {}
        self.chunk = min(2000, max(16, 400_000 // len(points)))  # arrivals to prepare at once

    def prepare(self, arrivals: Iterable[CheckedArrival]) -> None:
        """Ranks the facilities for many locations in one go. This is for speed alone."""
        known = self._reaches
        points = list({a.place: None for a in arrivals if type(a.place) is tuple and a.place not in known})
        if points and self._per_km is not None:
            self._rank(points)

    def release(self) -> None:
        if len(self._reaches) * len(self._located) > _CACHED_LINKS or len(self._reaches) > 128:
            self._reaches.clear()
        if len(self._needs) > 1024:
            self._needs.clear()

    def _links(self, points: Sequence[Point]) -> list[NDArray[np.int64]]:
        """By radius, a row of packed links for each point. No matrix product: its rounding varies with the batch."""
        here = _unit_vectors(points)
        chord = np.sqrt(sum((here[axis][:, None] - self._vectors[axis]) ** 2 for axis in range(3)))
        km = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))
        links = packed(np.floor(km * float(self._per_km or 0) + 0.5).astype(np.int64), self._located)
        return [
            links if radius == np.inf else np.where(km <= radius, links, packed(*NO_LINK)) for radius in self._radii
        ]

    def _all_links(self, point: Point, radius: int) -> list[Link]:
        return _in_reach(self._links([point])[radius])[0]

    def _rank(self, points: list[Point]) -> None:
        by_radius = []
        for radius, links in enumerate(self._links(points)):
            cut = links.shape[1] > 3 * _NEAREST
            if cut:
                links = np.partition(links, _NEAREST - 1)[:, :_NEAREST]
            reaches = [
                Reach(row, partial(self._all_links, point, radius) if cut and len(row) == _NEAREST else None)
                for point, row in zip(points, _in_reach(links), strict=True)
            ]
            by_radius.append(reaches)
        self._reaches.update(zip(points, zip(*by_radius, strict=True), strict=True))

    def client(self, arrival: CheckedArrival) -> Client:
        """Raises `Rejected` for a name that the catalog does not know."""
        services = self._needs.get(arrival.services) or self._resolve(arrival.services)
        place = arrival.place
        if isinstance(place, dict):
            reach = self._from_costs(place)
            return [(service, reach) for service in services]
        reaches = self._reaches.get(place)
        if reaches is None:
            if self._per_km is None:
                raise Rejected("unreachable", "location: the catalog has no cost_per_km, so arrivals must give costs")
            self._rank([place])
            reaches = self._reaches[place]
        if len(services) == 1:
            return ((services[0], reaches[self._radius_of[services[0]]]),)
        return [(service, reaches[self._radius_of[service]]) for service in services]

    def _resolve(self, names: tuple[str, ...]) -> list[int]:
        for name in names:
            if name not in self._service_index:
                hint = suggestion(name, self._service_index)
                raise Rejected("unknown_service", f"services: {quoted(name)} is not in the catalog{hint}")
        services = self._needs[names] = sorted({self._service_index[name] for name in names})
        return services

    def _from_costs(self, costs: dict[str, str]) -> Reach:
        index, decimals = self._facility_index, self._decimals
        try:
            links = sorted([(minor_units(cost, decimals), index[name]) for name, cost in costs.items()])
        except KeyError as unknown:
            hint = suggestion(unknown.args[0], index) if len(index) <= 1000 else ""
            raise Rejected(
                "unknown_facility", f"costs: {quoted(unknown.args[0])} is not in the catalog{hint}"
            ) from None
        if links and links[-1][0] >= LARGEST:
            raise Rejected("invalid_field", f"costs: an amount is too large: the limit is {LARGEST:,} minor units")
        return Reach(links)
