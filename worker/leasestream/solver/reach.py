"""The facilities that one client can use, nearest first.

A *link* is the cost of connecting to a facility, and that facility. Links sort by cost and then by facility, so every
tie is broken the same way.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Link = tuple[int, int]  # cost, facility
OUT_OF_REACH = 1 << 48  # greater than every cost
NO_LINK: Link = OUT_OF_REACH, 0

_Ints = TypeVar("_Ints", int, NDArray[np.int64])
_FACILITY_BITS = 14
AREA_BITS = 3 * (_FACILITY_BITS + 1)


def packed(cost: _Ints, facility: _Ints) -> _Ints:
    """A link as one integer that sorts as the link does, for arrays and stored rows."""
    return cost << _FACILITY_BITS | facility


def unpacked(link: _Ints) -> tuple[_Ints, _Ints]:
    return link >> _FACILITY_BITS, link & (1 << _FACILITY_BITS) - 1


class Reach:
    """`links` may be only the nearest few; `rest` then gives them all. No answer depends on which is the case."""

    __slots__ = ("_rest", "area", "links")

    def __init__(self, links: list[Link], rest: Callable[[], list[Link]] | None = None):
        self.links = links
        self._rest = rest
        area = 0
        for _, facility in links[:3]:
            area = area << _FACILITY_BITS + 1 | facility + 1
        self.area = area  # equal for clients whose three nearest facilities are the same

    def first(self, wanted: bytearray) -> Link:
        """The cheapest link to a facility marked in `wanted`, or NO_LINK."""
        for link in self.links:
            if wanted[link[1]]:
                return link
        if self._rest is None:
            return NO_LINK
        self.through(NO_LINK)
        return self.first(wanted)

    def through(self, limit: Link) -> list[Link]:
        """All links up to `limit`, and possibly more."""
        if self._rest is not None and self.links[-1] < limit:
            self.links, self._rest = self._rest(), None
        return self.links


Client = Sequence[tuple[int, Reach]]  # each service asked for, with the facilities near enough for it
