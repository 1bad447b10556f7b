"""The facilities that one client can use, nearest first.

A *link* is the cost of connecting to a facility, and that facility. Links sort by cost and then by facility, so every
tie is broken the same way.
"""

from array import array
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

Link = tuple[int, int]  # cost, facility
OUT_OF_REACH = 1 << 48  # greater than every cost
NO_LINK: Link = OUT_OF_REACH, 0
LinkRow = bytes  # packed links in order, as 64-bit integers. Many rows join into one array at little cost

Ints = NDArray[np.int64]
_Ints = TypeVar("_Ints", int, Ints)
_FACILITY_BITS = 14
_FACILITY = (1 << _FACILITY_BITS) - 1
AREA_BITS = 3 * (_FACILITY_BITS + 1)
_AREA_PLACES = 1 << np.array([2, 1, 0]) * (_FACILITY_BITS + 1)


def packed(cost: _Ints, facility: _Ints) -> _Ints:
    """A link as one integer that sorts as the link does, for arrays and stored rows."""
    return cost << _FACILITY_BITS | facility


def unpacked(link: _Ints) -> tuple[_Ints, _Ints]:
    return link >> _FACILITY_BITS, link & _FACILITY


def cost_of(links: Ints) -> Ints:
    return links >> _FACILITY_BITS


def facility_of(links: Ints) -> Ints:
    return links & _FACILITY


def row_of(links: Iterable[Link]) -> LinkRow:
    return array("q", [cost << _FACILITY_BITS | facility for cost, facility in links]).tobytes()


def links_in(row: LinkRow) -> list[Link]:
    return [(link >> _FACILITY_BITS, link & _FACILITY) for link in memoryview(row).cast("q")]


def nearest_in(rows: Iterable[LinkRow]) -> Ints:
    """The facility of each row's first link."""
    return np.frombuffer(b"".join([row[:8] for row in rows]), np.int64) & _FACILITY


def rows_of(table: Ints) -> list[LinkRow]:
    """From sorted rows of packed links, less those that are out of reach."""
    if not table.size:
        return [b""] * len(table)
    rows: list[bytes] = table.view(f"V{8 * table.shape[1]}").ravel().tolist()
    if table[:, -1].max() < packed(*NO_LINK):
        return rows
    return [row[: 8 * count] for row, count in zip(rows, (table < packed(*NO_LINK)).sum(1).tolist(), strict=True)]


def spread_out(rows: Sequence[LinkRow]) -> tuple[Ints, Ints, Ints]:
    """The cost and the facility of each link, and the number of links in each row."""
    lengths = np.fromiter(map(len, rows), np.int64, len(rows)) >> 3
    return *unpacked(np.frombuffer(b"".join(rows), np.int64)), lengths


class Reach(Struct, gc=False, eq=False):
    """`row` has all the links, and `links` may be only the nearest few. No answer depends on how many."""

    links: Sequence[Link]
    area: int  # equal for clients whose three nearest facilities are the same
    row: LinkRow

    def first(self, wanted: bytearray) -> Link:
        """The cheapest link to a facility marked in `wanted`, or NO_LINK."""
        for link in self.links:
            if wanted[link[1]]:
                return link
        if 8 * len(self.links) == len(self.row):
            return NO_LINK
        self.links = links_in(self.row)
        return self.first(wanted)

    def through(self, limit: Link) -> Sequence[Link]:
        """All links up to `limit`, and possibly more."""
        if 8 * len(self.links) < len(self.row) and (not self.links or self.links[-1] < limit):
            self.links = links_in(self.row)
        return self.links


def reach_of(links: Sequence[Link]) -> Reach:
    area = 0
    for _, facility in links[:3]:
        area = area << _FACILITY_BITS + 1 | facility + 1
    return Reach(links, area, row_of(links))


def areas_of(table: Ints) -> Ints:
    """From sorted rows of packed links."""
    costs, facilities = unpacked(table[:, :3])
    areas: Ints = (facilities + 1) @ _AREA_PLACES[-costs.shape[1] :]
    if costs[:, -1].max() >= OUT_OF_REACH:
        areas >>= (costs >= OUT_OF_REACH).sum(1) * (_FACILITY_BITS + 1)
    return areas


def reaches_of(table: Ints, nearest: int) -> list[Reach]:
    """`reach_of` for each sorted row of packed links. So many links of each are unpacked at once."""
    if not table.size:
        return [reach_of(())] * len(table)
    costs, facilities = unpacked(table[:, :nearest])
    pairs = zip(costs.ravel().tolist(), facilities.ravel().tolist(), strict=True)
    links, rows = list(zip(*[pairs] * costs.shape[1], strict=True)), rows_of(table)
    reaches = list(map(Reach, links, areas_of(table).tolist(), rows))
    for cut in (costs[:, -1] >= OUT_OF_REACH).nonzero()[0].tolist():
        reaches[cut].links = links[cut][: len(rows[cut]) // 8]
    return reaches


Client = Sequence[tuple[int, Reach]]  # each service asked for, with the facilities near enough for it
