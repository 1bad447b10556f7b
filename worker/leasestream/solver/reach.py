"""The facilities that one client can use, nearest first.

A facility and the cost of connecting to it travel as one integer, a *link*: `cost << BITS | facility`. Links sort by
cost and then by facility, so every tie is broken the same way.
"""

from collections.abc import Callable, Sequence

BITS = 14
MASK = (1 << BITS) - 1
AREA_BITS = 3 * (BITS + 1)
NO_LINK = 1 << 62  # greater than every link


class Reach:
    """`links` may be only the nearest few; `rest` then gives them all. No answer depends on which is the case."""

    __slots__ = ("_rest", "area", "links")

    def __init__(self, links: list[int], rest: Callable[[], list[int]] | None = None):
        self.links = links
        self._rest = rest
        area = 0
        for link in links[:3]:
            area = area << BITS + 1 | (link & MASK) + 1
        self.area = area  # equal for clients whose three nearest facilities are the same

    def first(self, wanted: bytearray) -> int:
        """The cheapest link to a facility marked in `wanted`, or NO_LINK."""
        for link in self.links:
            if wanted[link & MASK]:
                return link
        if self._rest is None:
            return NO_LINK
        self.through(NO_LINK)
        return self.first(wanted)

    def through(self, limit: int) -> list[int]:
        """All links up to `limit`, and possibly more."""
        if self._rest is not None and self.links[-1] < limit:
            self.links, self._rest = self._rest(), None
        return self.links


Client = Sequence[tuple[int, Reach]]  # each service asked for, with the facilities near enough for it
