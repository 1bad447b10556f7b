"""Rows whose date must be a slip. Served, one of them would close months of an event-clock market for good.

A row is lone and far ahead if

- most of the next five rows of its market go on, in order, from over 27 days before it (or all five from over 7); or
- it ends the file, after a gap three times as long as any other and over 60 days (over 27, once ten rows came before).
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise

from leasestream.contract.decode import Event
from leasestream.contract.errors import Rejected
from leasestream.contract.times import DAY_US

from .batches import Batch

_WEEK_US, _MONTH_US, _TWO_MONTHS_US = 7 * DAY_US, 27 * DAY_US, 60 * DAY_US
_WITNESSES = 5
_LOOK_AHEAD = 2000  # rows of any market


@dataclass(slots=True)
class _Pace:
    """Of the rows of one market that were kept."""

    latest_us: int
    rows: int = 1
    longest_gap_us: int = 0


class LoneRows:
    """`end_us` is for a replay that closes every day up to it anyway, and rejects what is later."""

    def __init__(
        self, on_lone: Callable[[int, Rejected], None], start_us: int | None = None, end_us: int | None = None
    ):
        self._on_lone, self._start_us, self._end_us = on_lone, start_us, end_us
        self._paces: dict[str, _Pace] = {}

    def left_out_of(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """A row that leaps ahead is held back until those after it have been read."""
        lines: list[int] = []
        events: list[Event] = []
        for batch in chain(batches, [None]):
            if batch:
                lines, events = lines + batch[0], events + batch[1]
            index = 0
            while (index := self._pass_to_leap(events, index)) < len(events):
                event, ahead = events[index], events[index + 1 : index + 1 + _LOOK_AHEAD]
                later = [each.time_us for each in ahead if each.market == event.market][:_WITNESSES]
                more_may_come = len(later) < _WITNESSES and len(ahead) < _LOOK_AHEAD
                if more_may_come and batch:
                    break
                if lead_us := self._lead_over_later(event, later) or (
                    more_may_come and self._lead_at_end(event, later)
                ):
                    problem = (
                        f"time: is a lone row far ahead, {round(lead_us / DAY_US):,} days after the rows around it; "
                        "if that is right, give --keep-lone-rows"
                    )
                    self._on_lone(lines[index], Rejected("too_far_ahead", problem, event.id, event.market))
                    del lines[index], events[index]
                else:
                    self._keep(event)
                    index += 1
            if index:
                yield lines[:index], events[:index]
            lines, events = lines[index:], events[index:]

    def _pass_to_leap(self, events: list[Event], start: int) -> int:
        market, pace = None, None
        for index, event in enumerate(islice(events, start, None), start):
            if event.market != market:
                market, pace = event.market, self._paces.get(event.market)
            if pace is None:
                return index
            if event.time_us > pace.latest_us:
                if event.time_us - pace.latest_us > _WEEK_US:
                    return index
                pace.latest_us = event.time_us
            pace.rows += 1
        return len(events)

    def _keep(self, event: Event) -> None:
        if self._in_term(event.time_us):
            pace = self._paces.setdefault(event.market, _Pace(event.time_us, 0))
            pace.longest_gap_us = max(pace.longest_gap_us, event.time_us - pace.latest_us)
            pace.latest_us, pace.rows = event.time_us, pace.rows + 1

    def _in_term(self, time_us: int) -> bool:
        """With a day to spare, since times here are compared without their zone."""
        early = self._start_us is not None and time_us < self._start_us - DAY_US
        return not early and (self._end_us is None or time_us < self._end_us + DAY_US)

    def _lead_over_later(self, event: Event, later: list[int]) -> int:
        pace = self._paces.get(event.market)
        sound = [time for time in later if self._in_term(time) and (not pace or time > pace.latest_us - _MONTH_US)]
        for margin_us, needed in ((_WEEK_US, _WITNESSES), (_MONTH_US, len(later) // 2 + 1)):
            behind = [time for time in sound if time < event.time_us - margin_us]
            in_order = all(second > first - _WEEK_US for first, second in pairwise(behind))
            if len(behind) >= needed and in_order and self._in_term(event.time_us):
                return event.time_us - behind[0]
        return 0

    def _lead_at_end(self, event: Event, later: list[int]) -> int:
        pace = self._paces.get(event.market)
        if not pace or pace.rows < 3 or self._end_us is not None:
            return 0
        alone = len(later) <= 2 and all(abs(time - event.time_us) > _MONTH_US for time in later)
        least_us = max(3 * pace.longest_gap_us, _MONTH_US if pace.rows >= 10 else _TWO_MONTHS_US)
        gap_us = event.time_us - pace.latest_us
        return gap_us if alone and gap_us > least_us else 0
