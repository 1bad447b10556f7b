"""Serves long runs of plain arrivals as arrays, and leaves the rest to be served one by one. This is for speed alone.

A *plain* arrival has a new id, a time with an offset, a location, one or two services, and no size, stay or source.
It is dated on the open day or late, so it can be neither rejected for its date nor move the calendar.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from leasestream.contract.decode import CheckedArrival, Event
from leasestream.contract.times import day_at, day_start_us
from leasestream.solver.crowd import leading
from leasestream.solver.reach import Ints

from .geography import Point, coordinates

if TYPE_CHECKING:
    from .market import Market

SMALLEST = 40  # arrays cost more than they save for fewer arrivals than this, for each service
_MOST_ALONE = 256
_NOT_PLAIN = -(2**63)


def serve_crowds(
    market: "Market", events: list[Event], keys: list[bytes], digests: list[bytes | None], horizon: int
) -> Iterator[range]:
    """Gives the positions that the market must serve itself, before this goes on."""
    enough = SMALLEST * min(3, len(market.board.offers))
    if len(events) < enough or not _takes_crowds(market):
        yield range(len(events))
        return
    times = np.array(
        [
            event.time_us
            if digest and len(event.services) < 3 and event.size == event.stay_days == 1 and not event.source
            else _NOT_PLAIN
            for event, digest in zip(cast(list[CheckedArrival], events), digests, strict=True)
        ]
    )
    times[market.seen.doubtful(keys)] = _NOT_PLAIN
    if market.stays.present:
        times[[position for position, key in enumerate(keys) if market.stays.find(key, "")]] = _NOT_PLAIN
    position, alone = 0, 1
    while position < len(events):
        first_day = min(market.day, max(market.oldest_day, market.board.start) + 1)
        rest, last = times[position:], min(horizon, market.hours[1] - 1)
        count = leading((rest >= day_start_us(first_day, market.zone)) & (rest <= last))
        if count >= enough and _takes_crowds(market):
            run = slice(position, position + count)
            plain = cast(list[CheckedArrival], events[run]), keys[run], cast(list[bytes], digests[run])
            yield from _serve_run(market, position, times[run], *plain)
            position, alone = run.stop, 1
        end = min(len(events), position + max(alone, count + 1 if count < enough else 0))
        yield range(position, end)
        position, alone = end, min(4 * alone, _MOST_ALONE)


def _takes_crowds(market: "Market") -> bool:
    return market.policy.takes_crowds and market.schedule.terms.places.takes_crowds and not market.ended


def _serve_run(
    market: "Market", offset: int, times: Ints, arrivals: list[CheckedArrival], keys: list[bytes], digests: list[bytes]
) -> Iterator[range]:
    points = coordinates(cast(list[Point], [arrival.place for arrival in arrivals]))
    crowd = market.schedule.terms.places.crowd(arrivals, points, market.board.buyable)
    today, midnight, done, alone = market.day, market.hours[0], 0, 1
    days = [today] * len(arrivals)
    for late in (times < midnight).nonzero()[0].tolist():
        days[late] = day_at(times.item(late), market.zone)
    while len(arrivals) - done >= SMALLEST * len(crowd.services()):
        cover = market.buying.wave_through(crowd[done:])
        if count := cover.shape[1]:
            part = slice(done, done + count)
            market.seen.add_all(keys[part], digests[part], days[part])
            market.usage.count_all(points[part], cover)
            market.books.assignments([each.id for each in arrivals[part]], keys[part], days[part], crowd[part], cover)
        alone = 1 if count >= SMALLEST else min(4 * alone, _MOST_ALONE)
        end = min(len(arrivals), done + count + alone)
        market.schedule.terms.places.take_from(crowd[done + count :], arrivals[done + count : end])
        yield range(offset + done + count, offset + end)
        done = end
    yield range(offset + done, offset + len(arrivals))
