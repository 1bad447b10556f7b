"""Where the requests for one service come from: a bounded set of cells, each standing for clients near each other."""

from array import array
from collections.abc import Iterator
from typing import NamedTuple

from msgspec import convert

from ..reach import AREA_BITS, NO_LINK, Link, Reach, packed, unpacked
from .forecast import HISTORY_DAYS

CELLS = 256
HALF_LIFE_DAYS = 10.0
NEAR_OFFERS = 24
_FORGOTTEN = 0.02


class Companion(NamedTuple):
    """Another service that a client needs. Where it is not leased too, the client pays for a second connection."""

    service: int
    detour: int


class Past(NamedTuple):
    """As stored: the daily counts, and each cell's area and weight."""

    daily: list[int]
    areas: list[int]
    weights: list[float]


class Cell:
    """`links` holds the mean costs of some of its clients: the first of each day."""

    __slots__ = ("area", "companion", "links", "samples", "today", "weight")

    def __init__(self, area: int):
        self.area = area
        self.links = array("q")  # packed, to save memory
        self.samples = 0
        self.companion: Companion | None = None
        self.weight = 0.0  # requests on closed days, decayed
        self.today = 0


class Demand:
    def __init__(self) -> None:
        self.cells: dict[int, Cell] = {}  # by area, oldest first
        self.counts: list[int] = []  # of closed days
        self._by_nearest: dict[int, Cell] | None = None
        self._changed: set[int] = set()

    def observe(self, reach: Reach, buyable: bytearray, live: bytearray, companion: Companion | None) -> None:
        area = reach.area | companion.service + 1 << AREA_BITS if companion else reach.area
        cell = self.cells.get(area)
        if cell is None:
            if len(self.cells) >= CELLS:
                self._neighbour(reach).today += 1
                return
            cell = self.cells[area] = Cell(area)
            self._by_nearest = None
        if not cell.today:
            self._sample(cell, _thinned(reach, buyable, live))
            if companion != cell.companion:
                cell.companion = companion
                self._changed.add(area)
        cell.today += 1

    def _neighbour(self, reach: Reach) -> Cell:
        if self._by_nearest is None:
            self._by_nearest = {unpacked(cell.links[0])[1]: cell for cell in self.cells.values()}
        for limit in ((0, 0), NO_LINK):
            for _, facility in reach.through(limit):
                if facility in self._by_nearest:
                    return self._by_nearest[facility]
        return Cell(0)  # near no cell: this request is left out

    def _sample(self, cell: Cell, links: list[Link]) -> None:
        known = list(map(unpacked, cell.links))
        if links != known:
            cell.samples = share = min(cell.samples + 1, 8)
            before = {facility: cost for cost, facility in known}
            means = sorted([packed((cost + before.get(f, cost) * (share - 1)) // share, f) for cost, f in links])
            cell.links = array("q", means)
            self._changed.add(cell.area)
            self._by_nearest = None

    def close_day(self) -> None:
        cells = self.cells.values()
        self.counts = [*self.counts[1 - HISTORY_DAYS :], sum(cell.today for cell in cells)]
        if not self.counts[-1]:
            return
        for cell in cells:
            cell.weight, cell.today = cell.weight * 0.5 ** (1 / HALF_LIFE_DAYS) + cell.today, 0
        lightest_first = sorted(cells, key=lambda cell: cell.weight)
        for rank, cell in enumerate(lightest_first):
            if cell.weight < _FORGOTTEN or rank < len(lightest_first) - CELLS * 15 // 16:  # leaves room for new areas
                del self.cells[cell.area]
                self._changed.add(cell.area)
        self._by_nearest = None

    def take_cells(self) -> Iterator[tuple[int, object]]:
        """The costs of the cells that changed; None for a cell that is gone."""
        changed, self._changed = sorted(self._changed), set()
        for area in changed:
            cell = self.cells.get(area)
            yield area, cell and [cell.samples, cell.links.tolist(), cell.companion]

    def load_cell(self, area: int, row: object) -> None:
        cell = self.cells.setdefault(area, Cell(area))
        cell.samples, links, cell.companion = convert(row, tuple[int, list[int], Companion | None])
        cell.links = array("q", links)

    def past(self) -> Past:
        return Past(self.counts, list(self.cells), [cell.weight for cell in self.cells.values()])

    def load_past(self, past: Past, today: list[int]) -> None:
        """After all its cells."""
        self.counts, areas, weights = past
        self.cells = {area: self.cells[area] for area in areas}
        for cell, weight, count in zip(self.cells.values(), weights, today, strict=True):
            cell.weight, cell.today = weight, count


def _thinned(reach: Reach, buyable: bytearray, live: bytearray) -> list[Link]:
    """The nearest offers, the nearest few that are leased, and ever fewer of those further off.

    A facility's index decides how far off it is kept, so all cells agree on the hubs that could serve a wide area.
    """
    links = [link for link in reach.through(NO_LINK) if buyable[link[1]] or live[link[1]]]
    if len(links) <= 2 * NEAR_OFFERS:
        return links
    leased = [link for link in links if live[link[1]]][:4]
    hubs = (link for rank, link in enumerate(links) if rank * (link[1] * 40503 + 9973 & 0xFFFF) < NEAR_OFFERS << 16)
    return sorted({*leased, *hubs})
