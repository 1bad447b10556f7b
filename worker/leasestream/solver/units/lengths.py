"""How long to lease a unit that is needed today, and how long to rest one that is not."""

import math
from functools import lru_cache
from itertools import chain

import numpy as np

from ..board import Board, Offer, Option
from ..planner.kinds import Floats
from ..planner.prices import idle_rate
from .loads import Loads, Pool

# Where the need lasts, a long lease could be bought later, so a day under it saves only the cost of having waited.
# That day is worth the long lease's daily rate, plus this part of the way to the shorter one's.
TOWARDS_SHORTER = 0.4
SOON_DAYS = 14  # but no more than short leases would cost over these days: waiting for growth costs just that
LASTING = 0.4  # how quickly doubt about the demand outweighs the fit of the leases to the days left


def best_lease(board: Board, offer: Offer, loads: Loads, pool: Pool) -> Option:
    """Climbs from the shortest lease to the longest: each must pay for its extra days against the best so far."""
    terms, options = board.terms(offer), board.renewals(offer)
    fee, best = idle_rate(terms), options[0]
    last_days, lengths, places = np.fromiter(chain((0, 0, 0), *pool.leased), float).reshape(-1, 3).T[:, :, None]
    running = last_days >= loads.ahead
    # For each lease type: the places if leases as long as it are renewed. For the shortest, if none is.
    renewed = np.array([np.inf, *(option.days for option in options[1:])])[:, None, None] <= lengths
    renewed[0] = False
    chances = loads.chance_of_more(pool, np.add.reduce((running | renewed) * places, axis=1)[:, None])
    as_needed = _as_needed(options[0], fee, chances)
    soon = loads.days_between(1, SOON_DAYS)
    for rank, option in enumerate(options[1:], 1):
        if rank > 1:
            as_needed = np.minimum(as_needed, _as_needed(options[rank - 1], fee, chances))
        span, best_span = board.span(option), board.span(best)
        if option.price <= best.price or span <= best_span:
            best = option if option.price <= best.price else best
            continue
        # The unit may be needed on top of the long leases, or only in place of one that runs out. That is no gain.
        on_top, in_place = as_needed[rank], as_needed[0]
        rate, most = _rates(board, options[: rank + 1], best, loads.drift)
        most = min(most, max(rate, sum((on_top @ soon).tolist()) / (len(on_top) * sum(soon.tolist()))))
        worth = np.maximum(np.minimum(on_top, most), np.minimum(in_place, rate))
        extra = sum((worth @ loads.days_between(best_span, span)).tolist()) / len(worth)
        if option.price <= best.price + extra * (board.usable_days(terms, option) / span if terms.closures else 1):
            best = option
    return best


def _as_needed(option: Option, fee: float, chance: Floats) -> Floats:
    """The daily cost of buying this lease whenever the unit is needed, and paying the fee in between."""
    return (chance * (option.price - fee) + fee) / (chance * (option.days - 1) + 1)


def _rates(board: Board, options: tuple[Option, ...], best: Option, drift: float) -> tuple[float, float]:
    """What a later day under the last of these leases would cost if it were bought later, and the most it is worth.

    Before a known end the days left seldom fit whole leases. If some must go on shorter ones anyway, waiting is free.
    """
    shorter, option = options[:-1], options[-1]
    span, best_span = board.span(option), board.span(best)
    rate = option.price / span
    dearer = _cover(shorter, span) / span if span < option.days else min(price / days for days, price, _ in shorter)
    if dearer <= rate:
        return dearer, dearer
    later, gain = rate, dearer - rate
    if board.end is not None:
        left = board.end - board.day + 1
        fitted = (_cover(options, left - best_span) - _cover(options, left - span)) / (span - best_span)
        later += (fitted - rate) * math.exp(-LASTING * drift * left)  # as far as the need is likely to last
        gain = max(0.0, min(gain, gain + (later - rate) * (span - best_span) / best_span))
    return later, later + TOWARDS_SHORTER * gain


@lru_cache(maxsize=4096)
def _cover(options: tuple[Option, ...], days: int) -> float:
    """The price of covering so many days: with as many of the longest as fit, or with none of it."""
    if days <= 0 or not options:
        return math.inf if days > 0 else 0.0
    shorter, longest = options[:-1], options[-1]
    whole, rest = divmod(days, longest.days)
    with_longest = whole * longest.price + min(longest.price, _cover(shorter, rest))
    return min(with_longest, _cover(shorter, days)) if len(shorter) < 5 else with_longest


def best_rest(board: Board, offer: Offer, loads: Loads, pool: Pool, below: int, stay_days: float) -> Option | None:
    """For an idle unit that is needed only once `below` other idle ones are. None is to pay by the day."""
    terms = board.terms(offer)
    leased = sum(places for _, _, places in pool.leased)  # they would be renewed before another unit is called
    chance = loads.chance_of_more(pool, np.array(leased + float(below) * terms.capacity))
    # Days within one stay of each other are needed together, so they count as one draw.
    hazard = -np.log1p(-np.minimum(chance, 0.999)) / stay_days
    best, best_rate = None, float(terms.fee)
    for option in terms.dormancy:
        span = min(board.last_day_of_rest(option.type), board.end or 10**9) - board.day + 1
        days = loads.days_between(1, span)
        risk = (hazard * days).cumsum(axis=1)
        resting = 1 + float((np.exp(hazard * days / 2 - risk) * days).sum()) / len(risk)
        resting *= terms.open_days(board.day, span) / span
        rate = (option.price + terms.recall_fee * (1 - float(np.exp(-risk[:, -1]).mean()))) / resting
        if rate < best_rate:
            best, best_rate = option, rate
    return best
