"""A market's position, as the status page, `leasestream status` and the metrics show it."""

from typing import Any

from leasestream.contract.money import amount_text
from leasestream.contract.records import COST_KINDS
from leasestream.contract.times import day_text

from .books import CONNECTIONS
from .market import Market

SUMMARY_TABLES = ("markets", "catalogs", "leases", "days")


def summarize(market: Market) -> dict[str, Any]:
    """Plain JSON data. It needs only the rows of SUMMARY_TABLES."""
    catalog, terms, books = market.catalog, market.schedule.terms, market.books

    def amounts(values: list[int]) -> dict[str, str]:
        named = dict(zip((*COST_KINDS, "total"), (*values, sum(values)), strict=True))
        return {kind: amount_text(value, catalog.decimals) for kind, value in named.items()}

    def offer(service: int, facility: int) -> dict[str, str]:
        return {"facility": terms.facilities[facility], "service": terms.services[service]}

    leases = []
    for service, facility, offered in market.board.each_offer():
        lease = market.holdings.leases.get((service, facility))
        last_day = max(offered.granted_until, lease.last_day if lease else 0)
        if last_day >= market.day and not market.ended:
            kind = terms.types[lease.type][0] if lease and lease.last_day == last_day else None
            leases.append(offer(service, facility) | {"lease_type": kind, "last_day": day_text(last_day)})
    return {
        "market": market.name,
        "currency": catalog.currency,
        "policy": catalog.policy,
        "clock": catalog.clock,
        "open_day": None if market.ended else day_text(market.day),
        "seq": books.seq,
        "today": amounts(books.today),
        "to_date": amounts([sum(totals) for totals in books.by_service]),
        "arrivals": {
            "served": books.closed_counts[CONNECTIONS] + books.today_counts[CONNECTIONS],
            "late": books.late,
            "repeated": market.repeats,
        },
        "days": [{"day": day_text(day), **amounts(row[:3]), "served": row[5]} for day, row in books.days.items()],
        "leases": sorted(leases, key=lambda lease: lease["last_day"] or ""),
        "dormant": [
            offer(service, facility) | {"fee": amount_text(fee, catalog.decimals)}
            for service, facility, fee in (() if market.ended else market.holdings.dormant())
        ],
    }
