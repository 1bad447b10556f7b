"""How many places the clients present take, and until when. A policy may know this much: no departure is in it."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from msgspec import convert

from .board import Offer

_K = TypeVar("_K")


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
        self._changed.add(offer)
        _count(self.load, offer, sign * visit.size)
        _count(self.by_service, offer[0], sign * visit.size)
        stays = self.open if visit.is_open else self.fixed
        _count(stays.setdefault(offer, {}), visit.last_day, sign * visit.size)
        if not stays[offer]:
            del stays[offer]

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


def _count(totals: dict[_K, int], key: _K, amount: int) -> None:
    if total := totals.get(key, 0) + amount:
        totals[key] = total
    else:
        del totals[key]
