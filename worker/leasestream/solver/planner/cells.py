"""A cell stands for the clients of one area. Its links are the mean of a sample of theirs: the first of each day."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from ..reach import OUT_OF_REACH, LinkRow, facility_of, links_in, packed, row_of, rows_of, spread_out

NEAR_OFFERS = 24
MOST_SAMPLES = 8  # beyond so many, older ones fade
_FEW = 6  # samples, for which arrays cost more than they save
_TABLE_SIZE = 100_000  # the most costs to average at once


class Companion(NamedTuple):
    """Another service that a client needs. Where it is not leased too, the client pays for a second connection."""

    service: int
    detour: int


class Cell(Struct, gc=False):
    area: int
    links: LinkRow = b""
    samples: int = 0
    companion: Companion | None = None
    recent: float = 0.0  # requests on closed days, decayed
    lasting: float = 0.0
    today: int = 0
    matched: tuple[LinkRow, bytes] | None = None  # a sample that changed nothing, and the offers that then counted


class Samples:
    """They wait until the cells' links are needed, and are then averaged in together. A cell has one at most."""

    def __init__(self) -> None:
        self.changed: set[int] = set()  # areas
        self.by_nearest: dict[int, Cell] | None = None  # for the owner to fill; dropped when links change
        self._waiting: list[tuple[Cell, LinkRow]] = []
        self._buyable, self._live = bytearray(), bytearray()
        self._usable = self._counted = b""

    def add(self, cell: Cell, links: LinkRow, buyable: bytearray, live: bytearray) -> None:
        if live != self._live or buyable != self._buyable or len(self._waiting) * len(live) > _TABLE_SIZE:
            self.settle()
            self._buyable, self._live = buyable.copy(), live.copy()
            self._usable = (int.from_bytes(buyable) | int.from_bytes(live)).to_bytes(len(live))
            self._counted = self._usable + live if len(live) > 2 * NEAR_OFFERS else self._usable
        if cell.matched != (links, self._counted):
            self._waiting.append((cell, links))

    def settle(self) -> None:
        if not self._waiting:
            return
        waiting, self._waiting = self._waiting, []
        cells = [cell for cell, _ in waiting]
        rows = [row if len(row) <= 16 * NEAR_OFFERS else _thinned(row, self._usable, self._live) for _, row in waiting]
        if len(cells) < _FEW:
            means = [_mean(cell, row, self._usable) for cell, row in zip(cells, rows, strict=True)]
        else:
            means = _means(cells, rows, self._usable)
        for (cell, sample), links in zip(waiting, means, strict=True):
            if links is None:
                cell.matched = sample, self._counted
            else:
                cell.links, cell.matched = links, None
                cell.samples += cell.samples < MOST_SAMPLES
                self.changed.add(cell.area)
                self.by_nearest = None


def _mean(cell: Cell, row: LinkRow, usable: bytes) -> LinkRow | None:
    """The cell's links with this sample of them, or None if the two are the same."""
    links, known = [link for link in links_in(row) if usable[link[1]]], links_in(cell.links)
    if links == known:
        return None
    before, costs = min(cell.samples, MOST_SAMPLES - 1), {facility: cost for cost, facility in known}
    return row_of(sorted([((cost + costs.get(f, cost) * before) // (before + 1), f) for cost, f in links]))


def _means(cells: Sequence[Cell], rows: list[LinkRow], usable: bytes) -> list[LinkRow | None]:
    """`_mean` for many."""
    table = _costs(rows + [cell.links for cell in cells], len(usable))
    new, old = np.where(np.frombuffer(usable, np.bool_), table[: len(rows)], OUT_OF_REACH), table[len(rows) :]
    before = np.minimum([cell.samples for cell in cells], MOST_SAMPLES - 1)[:, None]
    means = np.where(np.maximum(new, old) < OUT_OF_REACH, (new + old * before) // (before + 1), new)
    links = rows_of(np.sort(packed(means, np.arange(len(usable)))))
    return [row if differs else None for row, differs in zip(links, (new != old).any(1).tolist(), strict=True)]


def _costs(rows: Sequence[LinkRow], facilities: int) -> NDArray[np.int64]:
    """By row and facility."""
    costs, facility, lengths = spread_out(rows)
    table = np.full((len(rows), facilities), OUT_OF_REACH)
    table[np.arange(len(rows)).repeat(lengths), facility] = costs
    return table


def _thinned(row: LinkRow, usable: bytes, live: bytearray) -> LinkRow:
    """The nearest offers, the nearest few that are leased, and ever fewer of those further off.

    A facility's index decides how far off it is kept, so all cells agree on the hubs that could serve a wide area.
    """
    links = np.frombuffer(row, np.int64)
    links = links[np.frombuffer(usable, np.bool_)[facility_of(links)]]
    if len(links) <= 2 * NEAR_OFFERS:
        return links.tobytes()
    facility = facility_of(links)
    kept = np.arange(len(links)) * (facility * 40503 + 9973 & 0xFFFF) < NEAR_OFFERS << 16
    kept[np.frombuffer(live, np.bool_)[facility].nonzero()[0][:4]] = True
    return bytes(links[kept].tobytes())
