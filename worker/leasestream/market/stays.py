"""The clients who are present, and the departures that overtook their arrivals.

Clients are found by a hash of their id. Ids from different CloudEvents sources may be equal, so each hash has a list.
A client who takes no counted place and is gone by midnight is not kept at all. A stored row holds a few who came
one after another, since a batch costs the worker more for each row that it writes than for each byte.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from msgspec import Struct, convert

from leasestream.solver.board import Offer
from leasestream.solver.occupancy import Occupancy, Visit

_ROW_CLIENTS = 32


class Stay(Struct, array_like=True, gc=False):
    source: str
    dated: int  # the arrival's own day
    visit: Visit
    offers: tuple[Offer, ...]


class _Row(Struct, gc=False):
    name: bytes
    stays: dict[bytes, list[Stay]] = {}
    is_stored: bool = False


class Stays:
    def __init__(self, occupancy: Occupancy):
        self.present = 0
        self.timed_out = 0  # open stays that ran to the catalog's limit
        self._occupancy = occupancy
        self._row_of: dict[bytes, _Row] = {}
        self._rows: dict[bytes, _Row] = {}  # by the hash of their first client
        self._newest: _Row | None = None
        self._by_last_day: dict[int, set[bytes]] = defaultdict(set)
        self._early: dict[bytes, int] = {}  # the day of each departure that waits for its arrival
        self._changed: set[bytes] = set()
        self._changed_early: dict[bytes, bool] = {}  # whether the row is stored

    def find(self, key: bytes, source: str) -> Stay | None:
        """The one from that source, or else the earliest."""
        if (row := self._row_of.get(key)) is None:
            return None
        if (stays := row.stays[key])[0].source == source:
            return stays[0]
        return next((stay for stay in stays if stay.source == source), stays[0])

    def enter(self, key: bytes, stay: Stay) -> None:
        """A client whose departure came first is freed at once."""
        if key in self._early and self._take_early(key) >= stay.dated:
            return
        row = self._row_of.get(key) or self._newest
        if row is None or (len(row.stays) >= _ROW_CLIENTS and key not in row.stays):
            row = self._newest = self._rows.setdefault(key, _Row(key))
        self._row_of[key] = row
        row.stays.setdefault(key, []).append(stay)
        self._changed.add(row.name)
        self._by_last_day[stay.visit.last_day].add(key)
        self.present += 1
        for offer in stay.offers:
            self._occupancy.add(offer, stay.visit)

    def leave(self, key: bytes, stay: Stay) -> None:
        row = self._row_of[key]
        self._changed.add(row.name)
        if len(row.stays[key]) > 1:
            row.stays[key].remove(stay)
        else:
            del row.stays[key], self._row_of[key]
            if ending := self._by_last_day.get(stay.visit.last_day):
                ending.discard(key)
        self.present -= 1
        for offer in stay.offers:
            self._occupancy.add(offer, stay.visit, -1)

    def expect(self, key: bytes, dated: int) -> None:
        """Remembers a departure whose arrival has not come."""
        self._changed_early.setdefault(key, key in self._early)
        self._early[key] = dated

    def _take_early(self, key: bytes) -> int:
        self._changed_early.setdefault(key, True)
        return self._early.pop(key)

    def close_day(self, day: int) -> None:
        """Ends the stays whose last day this is."""
        for key in self._by_last_day.pop(day, ()):
            for stay in tuple(self._row_of[key].stays[key]) if key in self._row_of else ():
                if stay.visit.last_day == day:
                    self.timed_out += stay.visit.is_open
                    self.leave(key, stay)

    def forget_before(self, day: int) -> None:
        """Drops the departures whose arrival would now be too old."""
        for key in [key for key, dated in self._early.items() if dated < day]:
            self._take_early(key)

    def take_rows(self) -> Iterator[tuple[str, object]]:
        changed, self._changed = sorted(self._changed), set()
        for row in map(self._rows.__getitem__, changed):
            if row.stays or row.is_stored:
                yield f"in/{row.name.hex()}", row.stays or None
            row.is_stored = bool(row.stays)
            if not row.stays and row is not self._newest:
                del self._rows[row.name]
        early, self._changed_early = sorted(self._changed_early.items()), {}
        for key, is_stored in early:
            if is_stored or key in self._early:
                yield f"early/{key.hex()}", self._early.get(key)

    def load(self, rows: Mapping[str, object]) -> None:
        for name, row in rows.items():
            if name.startswith("in/"):
                first = bytes.fromhex(name[3:])
                self._rows[first] = held = _Row(first, is_stored=True)
                for key, stays in convert(row, dict[bytes, list[Stay]]).items():
                    held.stays[key], self._row_of[key] = [], held
                    for stay in stays:
                        self.enter(key, stay)
        early = {name[6:]: row for name, row in rows.items() if name.startswith("early/")}
        self._early = {bytes.fromhex(key): convert(row, int) for key, row in early.items()}
        self._changed = set()
