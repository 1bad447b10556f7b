"""Whether an arrival can be served. Each check raises `Rejected`, and changes nothing."""

from collections.abc import Callable

from leasestream.contract import limits
from leasestream.contract.errors import Rejected, quoted
from leasestream.contract.times import day_text
from leasestream.solver.holdings import Holdings
from leasestream.solver.reach import NO_LINK, Client

from .schedule import Schedule
from .terms import Terms


def check_date(schedule: Schedule, open_day: int, dated: int) -> None:
    catalog = schedule.terms.catalog
    if catalog.end and open_day > catalog.end.toordinal():
        raise Rejected("market_ended", f"market: ended on {catalog.end}")
    when, today = f"time: {day_text(dated)} is", f"the open day, {day_text(open_day)}"
    if dated < catalog.start.toordinal():
        raise Rejected("outside_term", f"{when} before the market's start, {catalog.start}")
    if dated < open_day - limits.BEHIND_DAYS:
        raise Rejected("too_old", f"{when} more than {limits.BEHIND_DAYS} days before {today}")
    for day in sorted({dated, *(first_day - 1 for first_day in schedule.pending if first_day <= dated)}):
        end = schedule.terms_on(day).catalog.end
        if end and day > end.toordinal():
            raise Rejected("outside_term", f"{when} after the market's end, {end}")
    if dated > open_day + limits.AHEAD_DAYS:
        raise Rejected("too_far_ahead", f"{when} more than {limits.AHEAD_DAYS} days after {today}")


def check_reach(client: Client, terms: Terms, serviceable: Callable[[int], bytearray]) -> None:
    for service, reach in client:
        if reach.first(serviceable(service)) == NO_LINK:
            name = quoted(terms.services[service])
            raise Rejected("unreachable", f"services: no open facility in reach offers {name}")


def serviceable_on(day: int, terms: Terms, holdings: Holdings, service: int) -> bytearray:
    """Marks the facilities that are open on that day, and either for sale or under lease."""
    marks = bytearray(len(terms.facilities))
    for facility, offer in terms.offers[service].items():
        lease = holdings.leases.get((service, facility))
        if offer.options or max(offer.granted_until, lease.last_day if lease else 0) >= day:
            marks[facility] = not any(first <= day <= last for first, last in offer.closures)
    return marks
