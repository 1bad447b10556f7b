"""The column `left`: a departure that is held back until its own time, so that a replay cannot see it early."""

import heapq
from collections.abc import Iterator
from itertools import count
from zoneinfo import ZoneInfo

from leasestream.contract.decode import CheckedArrival, CheckedDeparture, Event, instant_us
from leasestream.contract.errors import Rejected
from leasestream.contract.times import DAY_US, day_at, microseconds, read_time


def departure_at(left: object, arrival: CheckedArrival, zone: ZoneInfo) -> CheckedDeparture:
    """Raises `Rejected`."""
    try:
        moment = read_time(left)
    except ValueError as error:
        raise Rejected("invalid_field", f"left: {error}", arrival.id, arrival.market) from None
    gone = CheckedDeparture(arrival.id, arrival.market, microseconds(moment), bool(moment.tzinfo), arrival.source)
    came_us = instant_us(arrival, zone)
    if instant_us(gone, zone) < came_us:
        if gone.has_offset or gone.time_us % DAY_US or moment.toordinal() < day_at(came_us, zone):
            raise Rejected("invalid_field", "left: is before time", arrival.id, arrival.market)
        gone.time_us, gone.has_offset = arrival.time_us, arrival.has_offset  # a bare date: the arrival's own day
    return gone


class Departures:
    def __init__(self, zone: ZoneInfo):
        self._zone, self._order = zone, count()
        self.waiting: list[tuple[int, int, int, CheckedDeparture]] = []  # a heap: instant, order, line, departure

    def hold(self, line: int, gone: CheckedDeparture) -> None:
        heapq.heappush(self.waiting, (instant_us(gone, self._zone), next(self._order), line, gone))

    def due_before(self, event: Event | None) -> Iterator[tuple[int, Event]]:
        """With their lines. At one instant, departures come first. None stands for the end of the file."""
        while self.waiting and (event is None or self.waiting[0][0] <= instant_us(event, self._zone)):
            yield heapq.heappop(self.waiting)[2:]
