"""What did it cost? As billed, a lease counts on the day that it is bought. Amortised, it is spread over its days."""

from collections.abc import Iterator

from leasestream.contract.records import COST_KINDS
from leasestream.contract.times import day_text
from leasestream.market.usage import month_of

from .past import Past
from .rows import AMORTISED, BILLED, Figure, Figures
from .span import Json, Span

COLUMNS = ("month", "facility", "service", "kind", "billed", "amortised")


def _both(past: Past, figures: Figures) -> Json:
    return {"billed": past.amounts(figures, BILLED), "amortised": past.amounts(figures, AMORTISED)}


def cost(past: Past, span: Span) -> Json:
    before, after = past.through(span.first - 1, span.last)
    by_offer, by_day = after - before, past.by_day(span).sum(axis=1)
    step, periods, by_step = past.steps(span, by_day)
    whole, to_date = by_offer.sum(axis=0), after.sum(axis=0)

    def dearest_first(label: str, part: int) -> list[Json]:
        groups = [(-int(f[AMORTISED].sum()), name, f) for name, f in past.grouped(by_offer, part).items() if f.any()]
        return [{label: name, **_both(past, figures)} for _, name, figures in sorted(groups)]

    def in_month(month: Span) -> Json:
        figures = by_day[month.first - span.first : month.last - span.first + 1].sum(axis=0)
        is_part = month_of(month.first - 1) == month_of(month.first) or month_of(month.last + 1) == month_of(month.last)
        return {"month": day_text(month.first)[:7], "days": month.days, "is_part": is_part, **_both(past, figures)}

    arrivals = int(whole[Figure.ARRIVALS])
    return {
        **_both(past, whole),
        "credited": past.money(whole[Figure.CREDITED]),
        "credits": [
            {
                "day": day_text(each.day),
                "credit_id": each.id,
                "record": each.record,
                "kind": COST_KINDS[each.kind],
                "facilities": each.facilities,
                "amount": past.money(each.amount),
                "reason": each.reason,
            }
            for each in reversed(past.credits(span))
        ],
        "prepaid": past.money(to_date[BILLED].sum() - to_date[AMORTISED].sum()),
        "arrivals": arrivals,
        "per_arrival": past.money(round(int(whole[AMORTISED].sum()) / arrivals)) if arrivals else None,
        "step": step,
        "series": [{"day": day_text(p.first), **_both(past, f)} for p, f in zip(periods, by_step, strict=True)],
        "by_month": list(map(in_month, span.months())),
        "by_service": dearest_first("service", 1),
        "by_facility": dearest_first("facility", 0),
    }


def lines(past: Past, span: Span) -> Iterator[Json]:
    """One for each month, facility, service and kind that cost anything."""
    (before,) = past.through(span.first - 1)
    for month in span.months():
        (after,) = past.through(month.last)
        for (facility, service), figures in sorted(zip(past.offers, (after - before).tolist(), strict=True)):
            for kind, billed, amortised in zip(COST_KINDS, BILLED, AMORTISED, strict=True):
                if figures[billed] or figures[amortised]:
                    yield {
                        "month": day_text(month.first)[:7],
                        "facility": facility,
                        "service": service,
                        "kind": kind,
                        "billed": past.money(figures[billed]),
                        "amortised": past.money(figures[amortised]),
                    }
        before = after
