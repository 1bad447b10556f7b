"""Whether an event can be taken. Each check raises `Rejected`, and changes nothing."""

from leasestream.contract import limits
from leasestream.contract.errors import Rejected, quoted
from leasestream.contract.times import day_text
from leasestream.solver.holdings import Holdings
from leasestream.solver.reach import NO_LINK, Client, Reach

from .schedule import Schedule
from .terms import Terms


def check_term(schedule: Schedule, open_day: int, dated: int) -> None:
    """That the market has not ended, and will not have by that day."""
    catalog = schedule.terms.catalog
    if catalog.end and open_day > catalog.end.toordinal():
        raise Rejected("market_ended", f"market: ended on {catalog.end}")
    for day in sorted({dated, *(first_day - 1 for first_day in schedule.pending if first_day <= dated)}):
        end = schedule.terms_on(day).catalog.end
        if end and day > end.toordinal():
            raise Rejected("outside_term", f"time: {day_text(dated)} is after the market's end, {end}")


def check_date(schedule: Schedule, oldest_day: int, open_day: int, dated: int) -> None:
    catalog = schedule.terms.catalog
    check_term(schedule, open_day, dated)
    when, today = f"time: {day_text(dated)} is", f"the open day, {day_text(open_day)}"
    if dated < catalog.start.toordinal():
        raise Rejected("outside_term", f"{when} before the market's start, {catalog.start}")
    if dated < oldest_day:
        raise Rejected("too_old", f"{when} more than {open_day - oldest_day} days before {today}")
    if dated > open_day + (ahead := catalog.ahead_days or limits.AHEAD_DAYS):
        raise Rejected("too_far_ahead", f"{when} more than {ahead} days after {today}")


def check_room(client: Client, size: int, terms: Terms, holdings: Holdings, day: int) -> None:
    """That each service has room somewhere in reach on that day, today or later, if need be under a new lease."""
    for service, reach in client:
        offers, loads = terms.offers[service], holdings.occupancy.load
        for _, facility in reach.links if day == holdings.board.day else ():
            offer, load = offers.get(facility), loads.get((service, facility), 0)
            if offer and not offer.closures and load + size <= offer.units * offer.capacity:
                break  # the usual case, found quickly
        else:
            facilities = (f for _, f in reach.through(NO_LINK) if f in offers)
            if not any(holdings.room((service, f), offers[f], day) >= size for f in facilities):
                raise _no_room(service, reach, size, terms, holdings, day)


def _no_room(service: int, reach: Reach, size: int, terms: Terms, holdings: Holdings, day: int) -> Rejected:
    name, offers = quoted(terms.services[service]), terms.offers[service]
    places = [
        holdings.room((service, f), offers[f], day) + holdings.occupancy.load_on((service, f), day)
        for _, f in reach.through(NO_LINK)
        if f in offers and not offers[f].is_closed(day)
    ]
    if not any(places):
        return Rejected("unreachable", f"services: no open facility in reach offers {name}")
    if size > max(places):
        return Rejected("no_room", f"size: {size:,} is more than any {name} in reach holds, at most {max(places):,}")
    return Rejected("no_room", f"services: no {name} in reach has room for {size:,} more, with every unit leased")
