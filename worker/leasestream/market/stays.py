"""The clients who are present, and the departures that overtook their arrivals.

Clients are found by a hash of their id. Ids from different CloudEvents sources may be equal, so each hash has a list.
A client who takes no counted place and is gone by midnight is not kept at all.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from msgspec import convert

from leasestream.solver.board import Offer
from leasestream.solver.occupancy import Occupancy, Visit


class Stay(NamedTuple):
    source: str
    dated: int  # the arrival's own day
    visit: Visit
    offers: tuple[Offer, ...]


class Stays:
    def __init__(self, occupancy: Occupancy):
        self.present = 0
        self.timed_out = 0  # open stays that ran to the catalog's limit
        self._occupancy = occupancy
        self._stays: dict[bytes, list[Stay]] = {}
        self._by_last_day: dict[int, set[bytes]] = {}
        self._early: dict[bytes, int] = {}  # the day of each departure that waits for its arrival
        self._changed: dict[tuple[str, bytes], bool] = {}  # whether the row is stored

    def find(self, key: bytes, source: str) -> Stay | None:
        """The one from that source, or else the earliest."""
        stays = self._stays.get(key)
        if not stays or stays[0].source == source:
            return stays[0] if stays else None
        return next((stay for stay in stays if stay.source == source), stays[0])

    def enter(self, key: bytes, stay: Stay) -> None:
        """A client whose departure came first is freed at once."""
        if key in self._early and self._take_early(key) >= stay.dated:
            return
        self._changed.setdefault(("in", key), key in self._stays)
        self._stays.setdefault(key, []).append(stay)
        self._by_last_day.setdefault(stay.visit.last_day, set()).add(key)
        self.present += 1
        for offer in stay.offers:
            self._occupancy.add(offer, stay.visit)

    def leave(self, key: bytes, stay: Stay) -> None:
        self._changed.setdefault(("in", key), True)
        self._stays[key].remove(stay)
        if not self._stays[key]:
            del self._stays[key]
            self._by_last_day.get(stay.visit.last_day, set()).discard(key)
        self.present -= 1
        for offer in stay.offers:
            self._occupancy.add(offer, stay.visit, -1)

    def expect(self, key: bytes, dated: int) -> None:
        """Remembers a departure whose arrival has not come."""
        self._changed.setdefault(("early", key), key in self._early)
        self._early[key] = dated

    def _take_early(self, key: bytes) -> int:
        self._changed.setdefault(("early", key), True)
        return self._early.pop(key)

    def close_day(self, day: int) -> None:
        """Ends the stays whose last day this is."""
        for key in self._by_last_day.pop(day, ()):
            for stay in tuple(self._stays.get(key, ())):
                if stay.visit.last_day == day:
                    self.timed_out += stay.visit.is_open
                    self.leave(key, stay)

    def forget_before(self, day: int) -> None:
        """Drops the departures whose arrival would now be too old."""
        for key in [key for key, dated in self._early.items() if dated < day]:
            self._take_early(key)

    def take_rows(self) -> Iterator[tuple[str, object]]:
        changed, self._changed = sorted(self._changed.items()), {}
        for (kind, key), stored in changed:
            row = self._stays.get(key) if kind == "in" else self._early.get(key)
            if stored or row is not None:
                yield f"{kind}/{key.hex()}", row

    def load(self, rows: Mapping[str, object]) -> None:
        for name, row in rows.items():
            if name.startswith("in/"):
                for stay in convert(row, list[Stay]):
                    self.enter(bytes.fromhex(name[3:]), stay)
        early = {name[6:]: row for name, row in rows.items() if name.startswith("early/")}
        self._early = {bytes.fromhex(key): convert(row, int) for key, row in early.items()}
        self._changed = {}
