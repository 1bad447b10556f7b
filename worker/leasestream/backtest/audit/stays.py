"""Who is where, from the ledger's assignments and the file's departures.

A departure writes no record, so the ledger does not show just when the market heard of it. The audit therefore knows
two loads. The *most* counts a client until an arrival from later in the file has been served: it judges what had to
be renewed or turned away. The *least* lets a client go at the departure's own time too: it judges what fitted.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from leasestream.contract import limits
from leasestream.contract.decode import OPEN_STAY, CheckedArrival, CheckedDeparture, Event

from .facts import Facts, Offer

NEVER = 1 << 62


@dataclass(eq=False, slots=True)
class Stay:
    size: int
    offers: list[Offer]
    last_day: date
    first_departure: int = NEVER  # its position in the file
    left_position: int = NEVER  # of the first departure that the market must have taken
    left_us: int = NEVER


class Stays:
    def __init__(self, facts: Facts, events: Sequence[Event]):
        self.by_position: dict[int, Stay] = {}
        self.most: Counter[Offer] = Counter()
        self._facts, self._events = facts, events
        self._present: dict[Offer, set[Stay]] = defaultdict(set)
        self._ending: dict[date, list[Stay]] = defaultdict(list)
        self._position, self._reached = -1, facts.start  # how far the file and the calendar have surely come
        self._taken: set[int] = set()  # the positions of the departures until there, but for those rejected
        self._leaving: dict[int, Stay] = {}  # by the position of a departure
        self._departures: dict[str, list[int]] = {}  # positions, by the arrival's id
        self._used: set[tuple[str, str, int]] = set()  # a repeat of one of these frees no one else
        for position, event in enumerate(events):
            if isinstance(event, CheckedDeparture):
                self._departures.setdefault(event.id, []).append(position)

    def least(self, offer: Offer, position: int, instant: int) -> int:
        """Without those whose departure is earlier, in the file or in time."""
        return sum(s.size for s in self._present[offer] if s.first_departure > position and s.left_us >= instant)

    def pass_to(self, position: int, day: date) -> None:
        """The arrival at this position is served on this day, so the market has heard all that is before it."""
        for passed in range(self._position + 1, position):
            event = self._events[passed]
            if isinstance(event, CheckedDeparture) and not self._facts.is_too_early(event, self._reached):
                self._reached = max(self._reached, self._facts.date_of(event))
                self._taken.add(passed)
                if stay := self._leaving.pop(passed, None):
                    self._leave(stay, passed)
        self._position, self._reached = max(self._position, position), day

    def enter(self, position: int, arrival: CheckedArrival, offers: list[Offer], day: date, sources: set[str]) -> None:
        """`sources` are those of all the arrivals that have this id."""
        dated, days = self._facts.date_of(arrival), arrival.stay_days
        if days == OPEN_STAY:
            days = self._facts.on(day).catalog.max_stay_days or limits.OPEN_STAY_DAYS
        stay = self.by_position[position] = Stay(arrival.size, offers, max(day, dated + timedelta(days - 1)))
        self._ending[stay.last_day].append(stay)
        for offer in offers:
            self._present[offer].add(stay)
            self.most[offer] += stay.size
        own: set[tuple[str, str, int]] = set()
        for left in self._departures.get(arrival.id, ()):
            departure = self._events[left]
            key = departure.source, departure.id, self._facts.instant_of(departure)
            is_anothers = departure.source in sources - {arrival.source} or (
                own and len(sources) > 1 and key not in own
            )
            in_time = dated <= self._facts.date_of(departure) <= stay.last_day + timedelta(self._facts.wall_clock)
            if in_time and not is_anothers and key not in self._used:
                own.add(key)
                stay.first_departure, stay.left_us = min(stay.first_departure, left), min(stay.left_us, key[2])
                if left in self._taken:
                    self._leave(stay, left)
                else:
                    self._leaving[left] = stay
        self._used |= own

    def _leave(self, stay: Stay, position: int = NEVER) -> None:
        stay.left_position = min(stay.left_position, position)
        for offer in stay.offers:
            if stay in self._present[offer]:
                self._present[offer].remove(stay)
                self.most[offer] -= stay.size

    def close_day(self, day: date) -> None:
        for stay in self._ending.pop(day, ()):
            self._leave(stay)
        self.most = +self.most
