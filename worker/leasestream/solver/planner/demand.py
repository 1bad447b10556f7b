"""The requests for one service: how many, and where from. A bounded set of cells stand for the places."""

from array import array
from collections.abc import Collection, Iterator, Mapping

import numpy as np
from msgspec import Struct, convert

from ..reach import AREA_BITS, NO_LINK, LinkRow, Reach, nearest_in
from .cells import Cell, Companion, Samples
from .forecast import Forecast
from .kinds import Floats

CELLS = 256
HALF_LIVES = (10.0, 120.0)  # of a cell's recent and lasting weights, in days with requests
FIT_KEPT = 0.995  # from one such day to the next
PRIOR_RECENCY = 0.5
_FORGOTTEN = 0.02


_SavedCell = tuple[int, int, LinkRow, Companion | None]  # area, samples, links


class _Fit(Struct, array_like=True):
    """Sums over past days for two least-squares ratios. See `Demand.shares` and `Demand.clumping`."""

    moved: float = 0.0
    could_move: float = 0.0
    met: float = 0.0
    could_meet: float = 0.0


class _Past(Struct):
    fit: _Fit
    cells: list[tuple[int, float, float]]  # area, and the two weights


class Demand:
    def __init__(self) -> None:
        self.cells: dict[int, Cell] = {}  # by area, oldest first
        self.forecast = Forecast()
        self._fit = _Fit()
        self._cells_changed = self._day_closed = True  # since the rows were last taken
        self._samples = Samples()
        self._cell_rows: list[str] = []  # the names of those that are stored

    def observe(self, reach: Reach, buyable: bytearray, live: bytearray, companion: Companion | None) -> None:
        area = reach.area | companion.service + 1 << AREA_BITS if companion else reach.area
        cell = self.cells.get(area)
        if cell is None:
            if len(self.cells) >= CELLS:
                self._neighbour(reach).today += 1
                return
            cell = self.cells[area] = Cell(area)
            self._cells_changed = True
        if not cell.today:
            self._samples.add(cell, reach.row, buyable, live)
            if companion != cell.companion:
                cell.companion = companion
                self._samples.changed.add(area)
        cell.today += 1

    def sampled_cells(self) -> Collection[Cell]:
        """With their links up to date."""
        self._samples.settle()
        return self.cells.values()

    def _neighbour(self, reach: Reach) -> Cell:
        cells = self.sampled_cells()
        if (by_nearest := self._samples.by_nearest) is None:
            nearest = nearest_in([cell.links for cell in cells]).tolist()
            by_nearest = self._samples.by_nearest = dict(zip(nearest, cells, strict=True))
        for limit in ((0, 0), NO_LINK):
            for _, facility in reach.through(limit):
                if facility in by_nearest:
                    return by_nearest[facility]
        return Cell(0)  # near no cell: this request is left out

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
        nearest = nearest_in([cell.links for cell in self.cells.values()])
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
        cells = self.sampled_cells()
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
        self._samples.changed |= dropped
        self._samples.by_nearest = None

    def take_rows(self, service: int) -> Iterator[tuple[str, object]]:
        """All that changed, but for today's counts. The cells take one row, which those added until the close amend."""
        cells, changed = self.sampled_cells(), self._samples.changed
        if changed or (self._day_closed and len(self._cell_rows) > 1):
            stale = self._cell_rows if self._day_closed else []
            self._cell_rows = [] if self._day_closed else self._cell_rows
            self._cell_rows.append(name := f"cells/{service}/{len(self._cell_rows)}")
            yield from ((old, None) for old in stale if old != name)
            written = cells if self._day_closed else [cell for cell in cells if cell.area in changed]
            yield name, [(cell.area, cell.samples, cell.links, cell.companion) for cell in written]
            changed.clear()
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
        for area, samples, links, companion in self._saved_cells(rows, service):
            if area in self.cells:
                cell = self.cells[area]
                cell.samples, cell.links, cell.companion = samples, links, companion

    def _saved_cells(self, rows: Mapping[str, object], service: int) -> Iterator[_SavedCell]:
        """Later ones replace earlier ones. Format 1 had a row for each cell."""
        for area, name in [(name.split("/")[2], name) for name in rows if name.startswith(f"cell/{service}/")]:
            samples, links, companion = convert(rows[name], tuple[int, list[int], Companion | None])
            self._cell_rows.append(name)
            yield int(area), samples, array("q", links).tobytes(), companion
        while (name := f"cells/{service}/{len(self._cell_rows)}") in rows:
            self._cell_rows.append(name)
            yield from convert(rows[name], list[_SavedCell])
