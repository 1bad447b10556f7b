"""Was it wise? How much of what was leased got used, and what longer leases saved.

The saving is against serving the same clients at the same facilities, buying only each offer's shortest lease at that
day's price, and paying its dormant fee on the days between.
"""

from leasestream.contract.times import day_text

from .past import Past, share
from .rows import Figure
from .span import Json, Span

_CHARTED_SERVICES = 12
_CHARTED = {"requests": Figure.REQUESTS, "load": Figure.LOAD, "places": Figure.PLACES}
_CHARTED |= {"units": Figure.HELD, "units_used": Figure.USED}


def _judged(past: Past, figures: list[int]) -> Json:
    return {
        "requests": figures[Figure.REQUESTS],
        "unit_days": figures[Figure.HELD],
        "utilisation": share(figures[Figure.USED], figures[Figure.HELD]),
        "coverage": share(figures[Figure.COVERED], figures[Figure.USED]),
        "occupancy": share(figures[Figure.LOAD], figures[Figure.PLACES]),
        "days_full": figures[Figure.FULL],
        "leases": past.money(figures[Figure.LEASE_SHARES]),
        "shortest_only": past.money(figures[Figure.SHORTEST]),
        "saving": past.money(figures[Figure.SHORTEST] - figures[Figure.LEASE_SHARES]),
    }


def value(past: Past, span: Span) -> Json:
    by_offer = past.by_offer(span)
    step, periods, by_step = past.steps(span, past.by_day(span))
    whole, by_service = by_offer.sum(axis=0).tolist(), by_step.sum(axis=0).tolist()
    services = sorted(range(len(by_service)), key=lambda number: -by_service[number][Figure.REQUESTS])

    def daily(service: int, figure: Figure) -> list[float]:
        sums = by_step[:, service, figure].tolist()
        return [round(total / period.days, 1) for total, period in zip(sums, periods, strict=True)]

    savings = (by_step[:, :, Figure.SHORTEST] - by_step[:, :, Figure.LEASE_SHARES]).sum(axis=1).cumsum()
    offers = [(figures, offer) for offer, figures in zip(past.offers, by_offer.tolist(), strict=True)]
    offers.sort(key=lambda entry: (-entry[0][Figure.LEASE_SHARES], entry[1]))
    return {
        **_judged(past, whole),
        "saving_share": share(whole[Figure.SHORTEST] - whole[Figure.LEASE_SHARES], whole[Figure.SHORTEST]),
        "step": step,
        "days": [day_text(period.first) for period in periods],
        "saved_so_far": list(map(past.money, savings)),
        "services": [
            {
                "service": past.services[number],
                **_judged(past, by_service[number]),
                "a_day": {name: daily(number, figure) for name, figure in _CHARTED.items()},
            }
            for number in services[:_CHARTED_SERVICES]
            if by_service[number][Figure.HELD]
        ],
        "offers": [
            {"facility": facility, "service": service, **_judged(past, figures)}
            for figures, (facility, service) in offers
            if figures[Figure.HELD]
        ],
    }
