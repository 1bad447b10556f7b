"""Whether to lease an offer, and for how long."""

from typing import NamedTuple

import numpy as np

from ..board import Board, Option
from .forecast import Forecast

# A later day under lease is worth what it saves, but no more than it would cost to lease it then. That cost lies
# between the daily rates of this lease and of the shorter one; this is how far towards the shorter.
TOWARDS_SHORTER = 0.4


class Benefit(NamedTuple):
    """What one offer would do for clients, given the others."""

    today: float  # connection costs saved in the rest of today
    daily: float  # connection costs saved on a day at today's level
    clients: float  # who would use it on such a day


class Choice(NamedTuple):
    option: Option
    days: int  # on which it can be used
    rate: float  # its price for each of those, less the fee
    saving: float  # over the whole lease, less its price


def choose_length(board: Board, service: int, facility: int, benefit: Benefit, forecast: Forecast) -> Choice | None:
    """Climbs from no lease to the longest: each must pay for its extra days against the best so far."""
    terms = board.offers[service][facility]
    fee = terms.fee
    best: Option | None = None
    best_cost, best_span, best_usable = benefit.today + fee, 1, 1
    shorter: list[Option] = []
    for option in board.options[service][facility]:
        span, usable = board.span(option), board.usable_days(terms, option)
        extra = 0.0
        if usable > best_usable and option.price > best_cost:
            multiples = forecast.multiples(best_span, span)
            worth = benefit.daily * multiples + fee
            if shorter:
                rate = _cover_cost(shorter, span) / span if span < option.days else min(p / d for d, p, _ in shorter)
                rate += (1 - TOWARDS_SHORTER) * min(0.0, option.price / span - rate)
                worth = np.minimum(worth, rate)
                if benefit.clients < 20:  # a short lease is bought only when a client comes, so gaps cost just the fee
                    gap = 1 / -np.expm1(-max(benefit.clients, 1e-9) * multiples) - 1
                    for days, price, _ in shorter:
                        worth = np.minimum(worth, (price + fee * gap) / (days + gap))
            extra = float(worth.sum()) / len(worth) * (usable - best_usable)
        if option.price <= best_cost + extra:
            best, best_cost, best_span, best_usable = option, option.price, span, usable
        shorter.append(option)
    if best is None:
        return None
    later = benefit.daily * float(forecast.multiples(1, best_span).mean()) + fee if best_usable > 1 else 0.0
    saving = benefit.today + fee + later * (best_usable - 1) - best.price
    return Choice(best, best_usable, best.price / best_usable - fee, saving)


def _cover_cost(options: list[Option], days: int) -> float:
    """Of covering just so many days with these lease types, the longest first."""
    if not days or not options:
        return float("inf") if days else 0.0
    *shorter, longest = options
    whole, rest = divmod(days, longest.days)
    mixed = whole * longest.price + min(longest.price, _cover_cost(shorter, rest))
    return min(mixed, *(-(-days // length) * price for length, price, _ in options))


def fee_saver(board: Board, service: int, facility: int) -> Choice | None:
    """The lease that costs least per day, if that is less than the dormant fee."""
    terms = board.offers[service][facility]
    best: Choice | None = None
    for option in board.options[service][facility]:
        if option.price < terms.fee * option.days:
            usable = board.usable_days(terms, option)
            rate = option.price / usable - terms.fee
            if rate < (best.rate if best else 0):
                best = Choice(option, usable, rate, -rate * usable)
    return best
