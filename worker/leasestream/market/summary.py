"""A market's position, as the pages, `leasestream status` and the metrics show it."""

from collections import Counter
from typing import Any, NamedTuple

from leasestream.contract.money import amount_text
from leasestream.contract.records import COST_KINDS
from leasestream.contract.times import day_text
from leasestream.solver.board import UNLIMITED, Offer

from .books import CONNECTIONS
from .market import Market

SUMMARY_TABLES = ("markets", "catalogs", "leases", "days", "rests", "use")


class Fill(NamedTuple):
    """How full an offer with a capacity is."""

    load: int
    places: int  # under lease
    room: int  # places that new clients could still be given, if every unit were leased
    units: int  # under lease
    max_units: int


def fill(market: Market, offer: Offer) -> Fill:
    holdings, terms = market.holdings, market.board.terms(offer)
    load, units = holdings.occupancy.load.get(offer, 0), holdings.units(offer)
    most = 0 if offer in market.board.closed else max(terms.units * terms.capacity, holdings.places.get(offer, 0))
    return Fill(load, units * terms.capacity, max(0, most - load), units, terms.units)


def _prepaid(market: Market) -> int:
    """The part of the running leases' prices that is for days after the open day."""
    return sum(
        lease.price * lease.units * (lease.last_day - market.day) // (lease.last_day - lease.first_day + 1)
        for leases in market.holdings.leases.values()
        for lease in leases
    )


def summarize(market: Market) -> dict[str, Any]:
    """Plain JSON data. It needs only the rows of SUMMARY_TABLES."""
    catalog, terms, books = market.catalog, market.schedule.terms, market.books

    def amounts(values: list[int]) -> dict[str, str]:
        named = dict(zip((*COST_KINDS, "total"), (*values, sum(values)), strict=True))
        return {kind: amount_text(value, catalog.decimals) for kind, value in named.items()}

    def offer(service: int, facility: int) -> dict[str, str]:
        return {"facility": terms.facilities[facility], "service": terms.services[service]}

    holdings, leases, places, resting = market.holdings, [], [], []
    for service, facility, offered in () if market.ended else market.board.each_offer():
        here, by_unit = offer(service, facility), offered.capacity != UNLIMITED
        held = Counter[tuple[int, str | None]]()
        for last_day, units in offered.granted:
            held[last_day, None] += units
        for lease in holdings.leases.get((service, facility), ()):
            held[lease.last_day, terms.types[lease.type].name] += lease.units
        running = sorted((entry for entry in held if entry[0] >= market.day), key=lambda e: (e[0], bool(e[1])))
        for last_day, kind in running if by_unit else running[-1:]:
            count = {"units": held[last_day, kind]} if by_unit else {}
            leases.append({**here, "lease_type": kind, "last_day": day_text(last_day), **count})
        for last_day, units in Counter(holdings.rests.get((service, facility), ())).items():
            resting.append({**here, "last_day": day_text(last_day), "units": units})
        if by_unit and (offered.units or running):
            places.append({**here, **fill(market, (service, facility))._asdict()})
    return {
        "market": market.name,
        "currency": catalog.currency,
        "policy": catalog.policy,
        "clock": catalog.clock,
        "open_day": None if market.ended else day_text(market.day),
        "seq": books.seq,
        "today": amounts(books.today),
        "to_date": amounts(books.to_date()),
        "credited": amounts(books.credited),
        "prepaid": amount_text(_prepaid(market), catalog.decimals),
        "arrivals": {
            "served": books.closed_counts[CONNECTIONS] + books.today_counts[CONNECTIONS],
            "late": books.late,
            "repeated": market.repeats,
        },
        "stays": {"present": 0 if market.ended else market.stays.present, "timed_out": market.stays.timed_out},
        "places": places,
        "resting": resting,
        "days": [{"day": day_text(day), **amounts(row[:3]), "served": row[5]} for day, row in books.days.items()],
        "leases": sorted(leases, key=lambda lease: str(lease["last_day"])),
        "dormant": [
            offer(service, facility) | {"fee": amount_text(fee, catalog.decimals)}
            for service, facility, fee in (() if market.ended else market.holdings.dormant())
        ],
    }
