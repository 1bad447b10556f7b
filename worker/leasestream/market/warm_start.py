"""Teaching a new market's policy from events before the start. Nothing is billed, and no id is remembered."""

from collections.abc import Iterable
from contextlib import suppress

from leasestream.contract import limits
from leasestream.contract.decode import OPEN_STAY, CheckedArrival, Event, instant_us
from leasestream.contract.errors import Rejected
from leasestream.contract.times import day_at
from leasestream.solver.policy import PastClient
from leasestream.solver.reach import NO_LINK

from .market import Market


def warm_start(market: Market, events: Iterable[Event]) -> int:
    """Gives the number of arrivals learnt from. Those from the start on, repeats and those out of reach are left out.

    The days between the history's last and the start count as days with no demand.
    """
    start, places, buyable = market.board.start, market.schedule.terms.places, market.board.buyable
    arrivals: dict[tuple[str, str, int], CheckedArrival] = {}
    left: dict[str, int] = {}
    for event in events:
        day = day_at(instant_us(event, market.zone), market.zone)
        if event.market == market.name and start - limits.HISTORY_DAYS <= day < start:
            if isinstance(event, CheckedArrival):
                arrivals.setdefault((event.source, event.id, day), event)
            else:
                left[event.id] = day
    by_day: dict[int, list[CheckedArrival]] = {}
    for (_, _, day), arrival in arrivals.items():
        by_day.setdefault(day, []).append(arrival)
    learnt = 0
    for day in range(min(by_day, default=start), start):
        clients = []
        places.prepare(by_day.get(day, ()))
        for arrival in by_day.get(day, ()):
            with suppress(Rejected):
                client, is_open = places.client(arrival), arrival.stay_days == OPEN_STAY
                if all(reach.first(buyable[service]) != NO_LINK for service, reach in client):
                    days = max(1, left.get(arrival.id, start) - day + 1) if is_open else arrival.stay_days
                    clients.append(PastClient(client, arrival.size, days, is_open))
        market.policy.learn_stays(clients)
        places.release()
        learnt += len(clients)
    return learnt
