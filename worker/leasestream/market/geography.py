"""Distances to a market's facilities, and the locations that cannot be meant."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

EARTH_RADIUS_KM = 6371.0088
NEAR_KM = 700  # a client this near to a facility is never doubted
FAR_KM = 4000  # one further than this, and than the market is wide, always is

Point = tuple[float, float]  # latitude, longitude
Points = Sequence[Point] | NDArray[np.float64]


def coordinates(points: Sequence[Point]) -> NDArray[np.float64]:
    return np.fromiter(chain.from_iterable(points), np.float64).reshape(-1, 2)


def _unit_vectors(points: Points) -> NDArray[np.float64]:
    lat, lon = np.radians(points if isinstance(points, np.ndarray) else coordinates(points)).T
    ring = np.cos(lat)
    return np.array([ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)])


class Geography:
    def __init__(self, facilities: Sequence[Point]):
        self._facilities = facilities
        self._vectors = _unit_vectors(facilities)

    def km(self, points: Points) -> NDArray[np.float64]:
        """A row for each point. No matrix product: its rounding varies with the batch."""
        here = _unit_vectors(points)
        chord = np.sqrt(sum((here[axis][:, None] - self._vectors[axis]) ** 2 for axis in range(3)))
        km: NDArray[np.float64] = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))
        return km

    @cached_property
    def _width_km(self) -> float:
        """From the facility that is furthest from the first, to the one furthest from that."""
        edge = self._facilities[int(self.km(self._facilities[:1]).argmax())]
        return float(self.km([edge]).max())

    def implausible(self, points: NDArray[np.float64], km: NDArray[np.float64]) -> list[int]:
        """The positions of those that have an `objection`, given their distances."""
        if not self._facilities or (km.max() <= NEAR_KM and points.all()):
            return []
        doubtful = ((km.min(1) > NEAR_KM) | ~points.any(1)).nonzero()[0].tolist()
        return [row for row in doubtful if self.objection((points.item(row, 0), points.item(row, 1)))]

    def objection(self, point: Point) -> str | None:
        """It does not quote the location, which is the client's own."""
        if not self._facilities:
            return None
        if point == (0, 0):
            return "(0, 0) stands for a missing location"
        nearest, if_swapped = self.km([point, point[::-1]]).min(axis=1).tolist()
        if nearest > NEAR_KM and abs(point[1]) <= 90 and if_swapped < min(NEAR_KM, nearest / 4):
            return "lat and lon look swapped: it is far outside the market, and swapping them puts it inside"
        if nearest > max(FAR_KM, self._width_km):
            distance = f"is about {round(nearest, -3):,.0f} km from the nearest facility"
            return f"{distance}; if that is meant, set check_locations = false in the catalog"
        return None
