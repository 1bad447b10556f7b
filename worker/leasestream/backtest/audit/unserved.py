"""Each arrival that is not in the ledger must be a repeat, or one that the rules reject at its place in the file."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, timedelta

from leasestream.contract.decode import CheckedArrival, Event
from leasestream.contract.errors import quoted

from .facts import Facts, Offer, need
from .stays import Stay
from .units import Units


class Unserved:
    """`served` and `stays` are by position in the file."""

    def __init__(
        self, facts: Facts, events: Sequence[Event], served: Mapping[int, date], stays: Mapping[int, Stay], units: Units
    ):
        self._facts, self._events, self._served, self._stays, self._units = facts, events, served, stays, units
        self._present: dict[Offer, list[Stay]] = defaultdict(list)

    def check(self, positions: Mapping[str, list[int]], final_day: date) -> None:
        facts, latest = self._facts, self._latest_days(final_day)
        earliest = reached = facts.start  # the open day is at least the first; departures have moved it to the second
        for position, event in enumerate(self._events):
            if position in self._served:
                earliest = reached = max(earliest, self._served[position])
                for offer in self._stays[position].offers if position in self._stays else ():
                    self._present[offer].append(self._stays[position])
            elif not isinstance(event, CheckedArrival):
                if not facts.is_too_early(event, reached):
                    reached = max(reached, facts.date_of(event))
                    earliest = earliest if facts.wall_clock else reached
            elif not any(self._is_known_as(event, position, other) for other in positions[event.id]):
                rejected = self._is_rejected(event, position, earliest, max(reached, latest[position]))
                need(rejected, f"arrival {quoted(event.id)} was never served")

    def _latest_days(self, final_day: date) -> list[date]:
        """By position: how far the real clock, or a command, may have moved the open day by then."""
        wall = self._facts.wall_clock
        latest, day = [], final_day if wall else date.min
        for position in reversed(range(len(self._events))):
            if position in self._served:
                moved_calendar = not wall and self._served[position] == self._facts.date_of(self._events[position])
                day = date.min if moved_calendar else self._served[position]
            latest.append(day)
        return latest[::-1]

    def _is_known_as(self, arrival: CheckedArrival, position: int, other: int) -> bool:
        """Whether the one at `other` was served, and makes this a repeat or a conflict."""
        facts, twin, stay = self._facts, self._events[other], self._stays.get(other)
        if other not in self._served:
            return False
        if twin.source != arrival.source:
            return not twin.source and facts.instant_of(twin) == facts.instant_of(arrival)
        if facts.date_of(twin) >= facts.oldest(facts.date_of(arrival)):
            return True
        before = max((day for at, day in self._served.items() if at < position), default=facts.start)
        is_present = stay is not None and stay.left_position > position and stay.last_day >= before
        return is_present or facts.date_of(twin) >= facts.oldest(before)

    def _is_rejected(self, arrival: CheckedArrival, position: int, earliest: date, latest: date) -> bool:
        """Given that the open day was between these two when it came."""
        dated = self._facts.date_of(arrival)
        if dated < self._facts.start or dated < self._facts.oldest(latest):
            return True
        first, last = max(dated, earliest), max(dated, latest)
        days = (first + timedelta(n) for n in range((last - first).days + 1))
        too_early = self._facts.is_too_early(arrival, earliest)
        return too_early or any(self._cannot_serve(arrival, position, day, earliest) for day in days)

    def _cannot_serve(self, arrival: CheckedArrival, position: int, day: date, open_day: date) -> bool:
        terms = self._facts.on(day)
        if (terms.catalog.end and day > terms.catalog.end) or terms.refuses_place(arrival):
            return True

        def has_room(offer: Offer) -> bool:
            if terms.offers[offer].is_closed(day) or not terms.connecting_costs(arrival, offer):
                return False
            there = [s for s in self._present[offer] if s.left_position > position and s.last_day >= open_day]
            self._present[offer] = there
            load = sum(stay.size for stay in there if stay.last_day >= day)
            return load + arrival.size <= self._units.most_places(offer, day, open_day)

        services = map(terms.service, arrival.services)
        return not all(any(offer[1] == service and has_room(offer) for offer in terms.offers) for service in services)
