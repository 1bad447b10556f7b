"""How many places the clients present take, and until when. A policy may know this much: no departure is in it."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import convert

from .board import Offer


class Visit(NamedTuple):
    """What a client takes in each service that it asks for."""

    size: int
    last_day: int  # of an open stay, the last that the catalog allows
    is_open: bool


class Occupancy:
    def __init__(self) -> None:
        self.load: dict[Offer, int] = {}
        self.by_service: dict[int, int] = {}
        self.fixed: dict[Offer, dict[int, int]] = {}  # the load of fixed stays, by last day
        self.open: dict[Offer, dict[int, int]] = {}
        self.runs: dict[Offer, tuple[int, int]] = {}  # first and last of the latest days in a row with a client there
        self._changed: set[Offer] = set()

    def add(self, offer: Offer, visit: Visit, sign: int = 1) -> None:
        """A sign of -1 takes the visit away again."""
        size, last_day, is_open = visit
        size *= sign
        self._changed.add(offer)
        self.by_service[offer[0]] = self.by_service.get(offer[0], 0) + size
        stays = self.open if is_open else self.fixed
        if offer not in stays:
            stays[offer] = {}
        by_last_day = stays[offer]
        self.load[offer] = load = self.load.get(offer, 0) + size
        by_last_day[last_day] = ending = by_last_day.get(last_day, 0) + size
        if not ending:
            del by_last_day[last_day]
        if not load:
            del self.load[offer]

    def load_on(self, offer: Offer, day: int) -> int:
        """If no one comes or departs before that day."""
        if day <= self.runs.get(offer, (0, 0))[1]:  # that is today
            return self.load.get(offer, 0)
        stays = (*self.fixed.get(offer, {}).items(), *self.open.get(offer, {}).items())
        return sum(load for last_day, load in stays if last_day >= day)

    def note_use(self, offer: Offer, day: int) -> None:
        first, last = self.runs.get(offer, (day, day - 1))
        if last < day:
            self.runs[offer] = first if last == day - 1 else day, day
            self._changed.add(offer)

    def used_on(self, offer: Offer, day: int) -> bool:
        return offer in self.runs and self.runs[offer][1] == day

    def take_changes(self) -> list[tuple[Offer, tuple[int, int, int]]]:
        """Each offer's run of days and its load. The load is for readers that do not load every client."""
        changed, self._changed = sorted(self._changed), set()
        return [(offer, (*self.runs[offer], self.load.get(offer, 0))) for offer in changed]

    def restore(self, rows: Mapping[Offer, object]) -> None:
        uses = {offer: convert(row, tuple[int, int, int]) for offer, row in rows.items()}
        self.runs = {offer: (first, last) for offer, (first, last, _) in uses.items()}
        self.load = {offer: load for offer, (_, _, load) in uses.items() if load}
        self._changed = set()
