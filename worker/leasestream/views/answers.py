"""The views by name, and the frame that each answer has."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from leasestream.contract.money import amount_text, currency_decimals
from leasestream.contract.times import day_text

from .cost import cost
from .held import held
from .outlook import forecast
from .past import Past, amounts, share
from .rows import AMORTISED, BILLED, Brief, Figure, Figures
from .span import Json, Span
from .value import value
from .where import where

FROM_LEDGER: dict[str, Callable[[Past, Span], Json]] = {
    "held": held,
    "map": where,
    "cost": cost,
    "value": value,
    "outlook": lambda past, span: dict(forecast(past, span)),
}
VIEWS = (*FROM_LEDGER, "unserved")


def frame(market: str, brief: Brief, span: Span) -> Json:
    return {
        "market": market,
        "currency": brief.currency,
        "policy": brief.policy,
        "clock": brief.clock,
        "start": day_text(brief.start),
        "last_day": day_text(brief.last_day),
        "open_day": day_text(brief.open_day) if brief.open_day == brief.last_day else None,
        "seq": brief.seq,
        "missing": brief.missing,
        **span.as_json(),
    }


class Totalled(NamedTuple):
    """One market, for the page of all."""

    market: str
    brief: Brief
    span: Span
    figures: Figures  # of all its offers together
    rejected: int


def all_markets(markets: Iterable[Totalled]) -> Json:
    """Currencies are never added to each other."""
    by_currency: dict[str, list[Totalled]] = {}
    for each in markets:
        by_currency.setdefault(each.brief.currency, []).append(each)

    def figures_of(figures: Figures, currency: str) -> Json:
        saving = int(figures[Figure.SHORTEST] - figures[Figure.LEASE_SHARES])
        return {
            "billed": amounts(figures, BILLED, currency),
            "amortised": amounts(figures, AMORTISED, currency),
            "credited": amount_text(int(figures[Figure.CREDITED]), currency_decimals(currency)),
            "arrivals": int(figures[Figure.ARRIVALS]),
            "utilisation": share(figures[Figure.USED], figures[Figure.HELD]),
            "saving": amount_text(saving, currency_decimals(currency)),
        }

    return {
        "currencies": [
            {
                "currency": currency,
                **figures_of(sum((each.figures for each in group[1:]), group[0].figures), currency),
                "rejected": sum(each.rejected for each in group),
                "markets": [
                    frame(each.market, each.brief, each.span)
                    | figures_of(each.figures, currency)
                    | {"leases": each.brief.leases, "rejected": each.rejected}
                    for each in group
                ],
            }
            for currency, group in sorted(by_currency.items())
        ]
    }
