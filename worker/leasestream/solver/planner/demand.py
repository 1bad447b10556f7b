"""The requests for one service: how many, and where from. A bounded set of cells stand for the places."""

from collections.abc import Iterator, Mapping
from itertools import starmap
from typing import NamedTuple

import numpy as np
from msgspec import Struct, convert
from numpy.typing import NDArray

from ..reach import AREA_BITS, NO_LINK, Link, Reach, packed, unpacked
from .forecast import Forecast
from .kinds import Floats

CELLS = 256
HALF_LIVES = (10.0, 120.0)  # of a cell's recent and lasting weights, in days with requests
FIT_KEPT = 0.995  # from one such day to the next
PRIOR_RECENCY = 0.5
NEAR_OFFERS = 24
_FORGOTTEN = 0.02


class Companion(NamedTuple):
    """Another service that a client needs. Where it is not leased too, the client pays for a second connection."""

    service: int
    detour: int


_SavedCell = tuple[int, list[int], Companion | None]


class _Fit(Struct, array_like=True):
    """Sums over past days for two least-squares ratios. See `Demand.shares` and `Demand.clumping`."""

    moved: float = 0.0
    could_move: float = 0.0
    met: float = 0.0
    could_meet: float = 0.0


class _Past(Struct):
    fit: _Fit
    cells: list[tuple[int, float, float]]  # area, and the two weights


class Cell:
    """`links` holds the mean costs of some of its clients: the first of each day."""

    __slots__ = ("area", "companion", "lasting", "links", "recent", "samples", "today", "unpacked")

    def __init__(self, area: int):
        self.area = area
        self.links: NDArray[np.int64] = np.empty(0, np.int64)  # packed
        self.unpacked: list[Link] | None = None  # the same, once a client has had just these
        self.samples = 0
        self.companion: Companion | None = None
        self.recent = self.lasting = 0.0  # requests on closed days, decayed
        self.today = 0


class Demand:
    def __init__(self) -> None:
        self.cells: dict[int, Cell] = {}  # by area, oldest first
        self.forecast = Forecast()
        self._fit = _Fit()
        self._cells_changed = self._day_closed = True  # since the rows were last taken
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
            self._by_nearest, self._cells_changed = None, True
        if not cell.today:
            self._sample(cell, _thinned(reach, buyable, live))
            if companion != cell.companion:
                cell.companion = companion
                self._changed.add(area)
        cell.today += 1

    def _neighbour(self, reach: Reach) -> Cell:
        if self._by_nearest is None:
            self._by_nearest = {unpacked(cell.links.item(0))[1]: cell for cell in self.cells.values()}
        for limit in ((0, 0), NO_LINK):
            for _, facility in reach.through(limit):
                if facility in self._by_nearest:
                    return self._by_nearest[facility]
        return Cell(0)  # near no cell: this request is left out

    def _sample(self, cell: Cell, links: list[Link]) -> None:
        if links == cell.unpacked:
            return
        if list(starmap(packed, links)) == (known := cell.links.tolist()):
            cell.unpacked = links
        else:
            cell.samples = share = min(cell.samples + 1, 8)
            before = {facility: cost for cost, facility in map(unpacked, known)}
            means = sorted([packed((cost + before.get(f, cost) * (share - 1)) // share, f) for cost, f in links])
            cell.links, cell.unpacked = np.array(means), None
            self._changed.add(cell.area)
            self._by_nearest = None

    def _recent_and_lasting(self) -> Floats:
        weights = np.array(
            [[cell.recent for cell in self.cells.values()], [cell.lasting for cell in self.cells.values()]]
        )
        return np.asarray(weights / (weights.sum(1, keepdims=True) + 1e-300))

    def shares(self) -> Floats:
        """Of coming requests, by cell: the mix of its recent and lasting shares that has best foretold the next day."""
        recent, lasting = self._recent_and_lasting()
        return np.asarray(lasting + self._recency * (recent - lasting))

    @property
    def _recency(self) -> float:
        return min(1.0, max(0.0, (self._fit.moved + 0.3 * PRIOR_RECENCY) / (self._fit.could_move + 0.3)))

    @property
    def clumping(self) -> float:
        """How much likelier than by chance two clients of one day are to share their nearest facility, from 0 to 1."""
        return min(0.9, max(0.0, self._fit.met / (self._fit.could_meet + 10)))

    def _learn(self, counts: list[int]) -> None:
        """Compares today's shares by nearest facility with those foretold."""
        total, fit = sum(counts), self._fit
        nearest = unpacked(np.array([cell.links.item(0) for cell in self.cells.values()]))[1]
        recent, lasting = (np.bincount(nearest, shares) for shares in self._recent_and_lasting())
        if not recent.any():
            return
        today, lately = np.bincount(nearest, counts) / total, recent - lasting
        weight = total / (1 + (total - 1) * self.clumping + total / 50)  # clients who came together say less
        by_chance = float((today * (lasting + self._recency * lately)).sum())
        together = (float((today * today).sum()) * total - 1) / max(1, total - 1)
        pairs = weight if total > 1 else 0.0
        self._fit = _Fit(
            FIT_KEPT * fit.moved + weight * float(((today - lasting) * lately).sum()),
            FIT_KEPT * fit.could_move + weight * float((lately * lately).sum()),
            FIT_KEPT * fit.met + pairs * (together - by_chance),
            FIT_KEPT * fit.could_meet + pairs * (1 - by_chance),
        )

    def close_day(self) -> None:
        cells = self.cells.values()
        counts = [cell.today for cell in cells]
        self.forecast.add(sum(counts))
        self._cells_changed = self._day_closed = True
        if not any(counts):
            return
        self._learn(counts)
        worth = 1 / (1 + (sum(counts) - 1) * self.clumping)
        recent_kept, lasting_kept = (0.5 ** (1 / days) for days in HALF_LIVES)
        for cell in cells:
            cell.recent = cell.recent * recent_kept + cell.today * worth
            cell.lasting = cell.lasting * lasting_kept + cell.today * worth
            cell.today = 0
        dropped = {cell.area for cell in cells if cell.lasting < _FORGOTTEN}
        if (too_many := len(cells) - CELLS * 15 // 16) > 0:  # leaves room for new areas
            by_weight = sorted(cells, key=lambda cell: cell.recent + cell.lasting * HALF_LIVES[0] / HALF_LIVES[1])
            dropped.update(cell.area for cell in by_weight[:too_many])
        for area in dropped:
            del self.cells[area]
        self._changed |= dropped
        self._by_nearest = None

    def take_rows(self, service: int) -> Iterator[tuple[str, object]]:
        """All that changed, but for today's counts."""
        changed, self._changed = sorted(self._changed), set()
        for area in changed:
            cell = self.cells.get(area)
            yield f"cell/{service}/{area}", cell and [cell.samples, cell.links.tolist(), cell.companion]
        if self._day_closed:
            yield f"forecast/{service}", self.forecast.save()
        if self._cells_changed:
            weights = [(area, cell.recent, cell.lasting) for area, cell in self.cells.items()]
            yield f"past/{service}", _Past(self._fit, weights)
        self._cells_changed = self._day_closed = False

    def load(self, rows: Mapping[str, object], service: int, today: list[int]) -> None:
        row = rows[f"past/{service}"]
        if isinstance(row, list):  # format 1 kept the last daily counts, and one weight for each cell
            counts, areas, recent = convert(row, tuple[list[int], list[int], list[float]])
            weights = list(zip(areas, recent, recent, strict=True))
            for count in counts:
                self.forecast.add(count)
        else:
            past = convert(row, _Past)
            self.forecast, self._fit, weights = Forecast.load(rows[f"forecast/{service}"]), past.fit, past.cells
        for (area, recent_weight, lasting_weight), count in zip(weights, today, strict=True):
            cell = self.cells[area] = Cell(area)
            cell.recent, cell.lasting, cell.today = recent_weight, lasting_weight, count
            cell.samples, links, cell.companion = convert(rows[f"cell/{service}/{area}"], _SavedCell)
            cell.links = np.array(links)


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
