"""What do we hold?"""

from collections.abc import Iterator
from itertools import islice

from leasestream.contract.catalog_review import differences
from leasestream.contract.times import day_text
from leasestream.market.schedule import Schedule

from .past import Past, share
from .rows import Figure, Held
from .span import Json, Span
from .words import REASONS

COLUMNS = (
    "id", "facility", "service", "kind", "lease_type", "units", "first_day", "last_day", "amount",
    "credited", "reason", "expected_saving", "unit_days", "unit_days_used",
)  # fmt: skip
PAGE = 50
SOON_DAYS = 14
_CHARTED_OFFERS, _CHARTED_LEASES = 24, 6000
_CHANGES_SHOWN = 20


def _described(past: Past, held: Held) -> Json:
    facility, service = past.offers[held.offer]
    return {
        "id": held.id or None,
        "facility": facility,
        "service": service,
        "kind": "dormancy_term" if held.is_term else "lease",
        "lease_type": held.name or None,
        "units": held.units,
        "recalled": held.recalled,
        "first_day": day_text(held.first_day),
        "last_day": day_text(held.last_day),
        "days_left": max(0, held.last_day - past.brief.open_day + 1),
        "amount": past.money(held.amount),
        "credited": past.money(held.credited) if held.credited else None,
        "reason": held.reason,
        "why": REASONS.get(held.reason, held.reason),
        "expected_saving": None if held.expected_saving is None else past.money(held.expected_saving),
        "unit_days": held.unit_days,
        "unit_days_used": held.used,
        "utilisation": share(held.used, held.unit_days),
    }


def leases(past: Past, span: Span) -> Iterator[Json]:
    return (_described(past, held) for held in past.held(span))


def _timeline(past: Past, span: Span) -> Json:
    """The offers that cost most. Leases of one type that follow on each other make one bar."""
    by_offer = past.by_offer(span)
    costs = by_offer[:, Figure.LEASE_SHARES].tolist()
    order = sorted(range(len(costs)), key=lambda number: (-costs[number], past.offers[number]))
    lanes: dict[int, list[Held]] = {n: [] for n in [n for n in order if by_offer[n, Figure.HELD]][:_CHARTED_OFFERS]}
    some = list(islice(past.held(span), _CHARTED_LEASES))
    for held in some:
        if held.offer in lanes and not held.is_term:
            lanes[held.offer].append(held)
    rows = []
    for offer, own in lanes.items():
        bars: list[tuple[str, int, int, int]] = []
        for held in sorted(own, key=lambda held: (held.name, held.first_day)):
            if held.days == 1 and bars and bars[-1][0] == held.name and bars[-1][2] + 1 >= held.first_day:
                bars[-1] = held.name, bars[-1][1], held.last_day, bars[-1][3] + 1
            else:
                bars.append((held.name, held.first_day, held.last_day, 1))
        spans = [(name or None, day_text(first), day_text(last), count) for name, first, last, count in bars]
        rows.append({"facility": past.offers[offer][0], "service": past.offers[offer][1], "bars": spans})
    types = sorted(past.facts.terms.types, key=lambda kind: kind.days)
    complete_from = max(span.first, some[-1].last_day + 1) if len(some) == _CHARTED_LEASES else span.first
    return {
        "offers": rows,
        "lease_types": list(dict.fromkeys(kind.name for kind in types)),
        "from": day_text(min(complete_from, span.last)),
        "hidden": int((by_offer[:, Figure.HELD] > 0).sum()) - len(rows),
    }


def held(past: Past, span: Span, skip: int = 0, most: int = PAGE) -> Json:
    before, after = (totals.sum(axis=0) for totals in past.through(span.first - 1, span.last))
    running = [each for each in past.running if not each.is_term]
    soon = [each for each in running if each.last_day < past.brief.open_day + SOON_DAYS and each.days > 1]
    return {
        "running": len(running),
        "ending_soon": {"days": SOON_DAYS, "count": len(soon), "leases": [_described(past, h) for h in soon[:PAGE]]},
        "count": int(after[Figure.BEGUN] - before[Figure.ENDED]) if span.days else 0,
        "skip": skip,
        "has_terms": any(offer.dormancy for _, _, offer in past.facts.catalog.offers()),
        "leases": [_described(past, each) for each in islice(past.held(span), skip, skip + most)],
        "timeline": _timeline(past, span),
    }


def pending_changes(schedule: Schedule) -> list[Json]:
    found: list[Json] = []
    before = schedule.terms.catalog
    for day, catalog in sorted(schedule.pending.items()):
        changes, before = differences(before, catalog), catalog
        found.append({"first_day": day_text(day), "count": len(changes), "changes": changes[:_CHANGES_SHOWN]})
    return found
