"""The column `left`: an open stay, and a departure that is held back until its own time."""

import heapq
from collections.abc import Iterable, Iterator
from zoneinfo import ZoneInfo

from leasestream.contract.decode import CheckedArrival, CheckedDeparture, Event, instant_us
from leasestream.contract.errors import Rejected
from leasestream.contract.times import DAY_US, day_at, microseconds, read_time

Batch = tuple[list[int], list[Event]]  # line numbers, and the events on them


class Departures:
    def __init__(self, zone: ZoneInfo):
        self._zone = zone
        self._noted: dict[tuple[int, str], CheckedDeparture] = {}  # by line and id, until the arrival has passed

    def note(self, line: int, arrival: CheckedArrival, left: object) -> None:
        """Raises `Rejected`."""
        try:
            moment = read_time(left)
        except ValueError as error:
            raise Rejected("invalid_field", f"left: {error}", arrival.id, arrival.market) from None
        gone = CheckedDeparture(arrival.id, arrival.market, microseconds(moment), bool(moment.tzinfo), arrival.source)
        came_us = instant_us(arrival, self._zone)
        if instant_us(gone, self._zone) < came_us:
            if gone.has_offset or gone.time_us % DAY_US or moment.toordinal() < day_at(came_us, self._zone):
                raise Rejected("invalid_field", "left: is before time", arrival.id, arrival.market)
            gone.time_us, gone.has_offset = arrival.time_us, arrival.has_offset  # a bare date: the arrival's own day
        self._noted[line, arrival.id] = gone

    def merged(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Each departure comes after its arrival, and before the first event that is not earlier than it."""
        waiting: list[tuple[int, int, CheckedDeparture, int]] = []
        count = 0
        for batch in batches:
            if not waiting and not self._noted:
                yield batch
                continue
            rows: list[tuple[int, Event]] = []
            for line, event in zip(*batch, strict=True):
                now_us = instant_us(event, self._zone)
                while waiting and waiting[0][0] <= now_us:
                    *_, due, its_line = heapq.heappop(waiting)
                    rows.append((its_line, due))
                rows.append((line, event))
                if gone := self._noted.pop((line, event.id), None):
                    heapq.heappush(waiting, (instant_us(gone, self._zone), count := count + 1, gone, line))
            yield as_batch(rows)
        if waiting:
            yield as_batch([(line, gone) for *_, gone, line in sorted(waiting)])


def as_batch(rows: list[tuple[int, Event]]) -> Batch:
    return [line for line, _ in rows], [event for _, event in rows]
