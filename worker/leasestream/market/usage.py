"""What the pages need and no ledger record holds: each day's peak loads and prices, and roughly where clients were.

No decision reads it. There is a row for the open day, and two for each month of the last ten years. A client's location
is kept only as a count in a cell of an eighth of a degree or more.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
from msgspec import Struct, convert, field, msgpack
from numpy.typing import NDArray

from leasestream.solver.board import UNLIMITED, Closures, Offer
from leasestream.solver.reach import Ints, facility_of

from .geography import Point
from .terms import Terms

MONTHS_KEPT = 120
CELLS_PER_DEGREE = 8  # at level 0; each level doubles a cell's side
_PAIRS, _PAIRS_PER_FACILITY = 512, 4  # of a cell and a facility. With more than this, the cells grow
TODAY = "today"


def month_of(day: int) -> int:
    when = date.fromordinal(day)
    return when.year * 12 + when.month - 1


class Rate(NamedTuple):
    """What the pages need of an offer's terms."""

    service: int
    facility: int
    fee: int
    price: int  # of the shortest lease
    days: int  # its length
    months: int
    capacity: int  # 0 if it has none
    units: int
    granted: tuple[tuple[int, int], ...]
    closures: Closures


def rates_of(terms: Terms) -> list[Rate]:
    rates = []
    for service, row in enumerate(terms.offers):
        for facility, offer in sorted(row.items()):
            if offer.prices:
                shortest, capacity = offer.prices[0], offer.capacity % UNLIMITED
                lease = shortest.price, shortest.days, terms.types[shortest.type].months
                rates.append(
                    Rate(service, facility, offer.fee, *lease, capacity, offer.units, offer.granted, offer.closures)
                )
    return rates


class Cells(Struct, array_like=True):
    """Clients, by a cell's row and column and the facility that served them."""

    level: int = 0
    counts: dict[tuple[int, int, int], int] = {}

    def at_level(self, level: int) -> "Cells":
        coarser = Cells(level)
        coarser.add(self)
        return coarser

    def add(self, finer: "Cells") -> None:
        shift, counts = self.level - finer.level, self.counts
        for (row, column, facility), count in finer.counts.items():
            key = row >> shift, column >> shift, facility
            counts[key] = counts.get(key, 0) + count

    def within(self, limit: int) -> "Cells":
        return self if len(self.counts) <= limit else self.at_level(self.level + 1).within(limit)


class Today(Struct, array_like=True):
    peaks: dict[Offer, int] = {}
    cells: Cells = field(default_factory=Cells)


class Month(Struct, array_like=True):
    """By day, and encoded, so that a row is cheap to write again."""

    rates: dict[int, bytes] = {}  # the first day's, and those of each change
    peaks: dict[int, bytes] = {}


class Usage:
    def __init__(self) -> None:
        self.located: list[tuple[Point, int]] = []  # each client just served, with its facility
        self._today, self._month, self._cells = Today(), Month(), Cells()
        self._noted: Terms | None = None
        self._limit = _PAIRS
        self._unsaved: dict[str, Struct | None] = {}

    def count_located(self) -> None:
        """Empties `located` into the cells. How often it is called makes no difference to them."""
        if self.located:
            cells = self._today.cells
            counts, scale = cells.counts, CELLS_PER_DEGREE / (1 << cells.level)
            for ((lat, lon), facility), count in Counter(self.located).items():
                key = int((lat + 90) * scale), int((lon + 180) * scale), facility
                counts[key] = counts.get(key, 0) + count
            self.located, self._today.cells = [], cells.within(self._limit)
            self._unsaved[TODAY] = self._today

    def count_all(self, points: NDArray[np.float64], cover: Ints) -> None:
        """A crowd's clients, each with the nearer of its links."""
        self.count_located()
        cells = self._today.cells
        rows, columns = (
            ((points + np.array([90, 180])) * (CELLS_PER_DEGREE / (1 << cells.level))).astype(int).T.tolist()
        )
        cells.counts = counts = Counter(cells.counts)
        counts.update(zip(rows, columns, facility_of(cover.min(0)).tolist(), strict=True))
        self._today.cells, self._unsaved[TODAY] = cells.within(self._limit), self._today

    def occupy(self, offers: tuple[Offer, ...], size: int, load: Mapping[Offer, int]) -> None:
        """Before the client is added to `load`."""
        for offer in offers:
            if (peak := load.get(offer, 0) + size) > self._today.peaks.get(offer, 0):
                self._today.peaks[offer] = peak
                self._unsaved[TODAY] = self._today

    def open_day(self, terms: Terms) -> None:
        self._limit = _PAIRS + _PAIRS_PER_FACILITY * len(terms.facilities)

    def close_day(self, day: int, terms: Terms, overnight: Mapping[Offer, int]) -> None:
        self.count_located()
        today, month, number = self._today, self._month, month_of(day)
        if terms is not self._noted:
            self._noted, rates = terms, msgpack.encode(rates_of(terms))
            if not month.rates or rates != month.rates[max(month.rates)]:
                month.rates[day] = rates
                self._unsaved[f"days/{number}"] = month
        if today.peaks:
            month.peaks[day] = msgpack.encode(today.peaks)
            self._unsaved[f"days/{number}"] = month
        if today.cells.counts:
            cells = self._cells.at_level(today.cells.level) if today.cells.level > self._cells.level else self._cells
            cells.add(today.cells)
            self._cells = self._unsaved[f"cells/{number}"] = cells.within(self._limit)
        if month_of(day + 1) != number:
            self._month, self._cells, self._noted = Month(), Cells(), None
            if day - terms.catalog.start.toordinal() > 28 * MONTHS_KEPT:
                self._unsaved |= dict.fromkeys(f"{kind}/{number - MONTHS_KEPT}" for kind in ("days", "cells"))
        self._today = Today(dict(sorted(overnight.items())), Cells(self._cells.level))
        if self._today != today:
            self._unsaved[TODAY] = self._today

    def take_rows(self) -> Iterator[tuple[str, bytes | None]]:
        unsaved, self._unsaved = self._unsaved, {}
        return ((name, None if row is None else msgpack.encode(row)) for name, row in unsaved.items())

    def load(self, rows: Mapping[str, object], day: int) -> None:
        stored = Stored(convert(rows, dict[str, bytes]).get)
        self._today, self._month, self._cells = stored.today(), stored.month(month_of(day)), stored.cells(month_of(day))


class Stored:
    """Reads those rows. A market has none for its days under format 1."""

    def __init__(self, row: Callable[[str], bytes | None]):
        self._row = row

    def today(self) -> Today:
        return msgpack.decode(row, type=Today) if (row := self._row(TODAY)) else Today()

    def month(self, number: int) -> Month:
        return msgpack.decode(row, type=Month) if (row := self._row(f"days/{number}")) else Month()

    def cells(self, month: int) -> Cells:
        return msgpack.decode(row, type=Cells) if (row := self._row(f"cells/{month}")) else Cells()
