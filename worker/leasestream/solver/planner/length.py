"""Which lease of one offer is best today, and what it really costs: a dynamic programme over days and forecast paths.

On each later day we will know that day's clients and which path demand is on, and will then wait or buy any lease.
Working back from the horizon gives the cost to come of being without a lease on each day and path.
"""

import math
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..board import Board, Offer, Option
from ..policy import price_of
from .forecast import PATHS, Outlook
from .kinds import Floats
from .prices import saved_by_lease

HORIZON_DAYS = 91  # of daily choices. After them a day costs the lesser of going without and the lowest daily rate
NEWS_DAYS = 30.0  # over which it is forgotten that today, at least, has a request
# The programme takes our later choices to be wiser than they will be, which favours waiting. These two offset that.
SPREAD = 0.6  # of the forecast's own, since we will never know just which path demand is on
LATER_PRICE = 1.05  # the multiple of its price that a lease bought on a later day is taken to cost
_SIZES = np.array([-1.1, 0, 1.1])[:, None]  # equally likely sizes of a day with clients, in standard deviations
_STEPS = 64


class Benefit(NamedTuple):
    """What one offer would do for clients on a usual day, given the other offers."""

    saving: float
    clients: float  # who share that saving
    noise: float  # the variance of a day's multiple of them


class Quote(NamedTuple):
    option: Option
    price: float  # less what it is worth on later days and today's fee: it pays if it saves this much today


def chance_of_any(clients: Floats, noise: Floats | float) -> Floats:
    """On a day whose count is negative binomial with this mean."""
    return -np.expm1(-np.log1p(clients * (noise + 1e-6)) / (noise + 1e-6)) + 1e-300


def later_savings(outlook: Outlook, benefit: Benefit, days: int) -> Floats:
    """The connections saved from tomorrow on by a lease of 1, 2, ... so many days."""
    daily = outlook.paths(days).sum(1) * (benefit.saving / outlook.level / PATHS)
    return np.asarray(daily.cumsum() - daily[0])


def quote(board: Board, offer: Offer, benefit: Benefit, outlook: Outlook) -> Quote:
    terms, options = board.terms(offer), board.options[offer[0]][offer[1]]
    idle, spans, cheapest = (
        saved_by_lease(terms),
        [board.span(option) for option in options],
        min(options, key=price_of),
    )
    later = later_savings(outlook, benefit, max(spans))
    if all(
        span == 1 or option.price - cheapest.price >= later[span - 1] + idle * (span - 1)
        for option, span in zip(options, spans, strict=True)
    ):
        return Quote(cheapest, cheapest.price - idle)

    longest = max(options).days
    days_left = board.end - board.day + 1 if board.end else HORIZON_DAYS + 2 * longest
    horizon = min(days_left, longest, HORIZON_DAYS)
    days = min(days_left, max(horizon + longest, *spans))
    losses, chances = _days_without(outlook, benefit, days)
    losses += idle
    for first, last in terms.closures:
        losses[max(0, first - board.day) : max(0, last + 1 - board.day)] = 0

    to_come = np.zeros((days + 1, PATHS))
    if days > horizon:
        going_without = (np.minimum(losses[horizon:], cheapest.price) * chances[horizon:]).sum((0, 1)) / (
            days - horizon
        )
        daily = np.minimum(going_without, min(option.price / option.days for option in options))
        to_come[horizon:days] = np.arange(days - horizon, 0, -1)[:, None] * daily

    # The choices are to wait for a day, and then each lease. `ends` is the day on which each leaves us without one.
    prices = np.array([0.0, *(option.price for option in options)])
    lengths, today = np.array([1, *(option.days for option in options)]), np.array([1, *spans])
    starts = np.arange(horizon)[:, None]
    ends = starts + (today - starts - 1) % lengths + 1 if board.grid else starts + lengths
    ends = np.minimum(np.maximum(ends, today), days)
    spread = outlook.spread(days)
    unknown = np.sqrt(1 - (spread[:horizon, None] / spread[np.minimum(ends, days - 1)]) ** 2)
    moves = _moves()[np.rint(unknown * _STEPS).astype(int)]
    due = np.empty((horizon, len(prices), *losses.shape[1:]))  # by day, choice, outcome and path
    due[:], due[:, 0] = LATER_PRICE * prices[:, None, None], losses[:horizon]
    rows = to_come[:, None]
    backwards = (each[horizon - 1 : 0 : -1] for each in (to_come, ends, moves, due, chances.transpose(0, 2, 1)))
    for cost, end, move, due_then, chance in zip(*backwards, strict=True):
        np.vecdot(np.minimum.reduce(rows.take(end, 0) @ move + due_then).T, chance, cost)

    waiting, *leasing = (to_come[today].sum(1) / PATHS + prices).tolist()
    return Quote(options[leasing.index(min(leasing))], min(leasing) - waiting - idle)


def _days_without(outlook: Outlook, benefit: Benefit, days: int) -> tuple[Floats, Floats]:
    """The saving that is missed, and its chance, by day, outcome and path. The outcomes are no client, and _SIZES."""
    news = 1 + outlook.doubt / (1 + outlook.today) * np.exp(np.arange(days) / -NEWS_DAYS)
    paths = outlook.paths(days)
    middle = paths[:, PATHS // 2, None]
    multiples = (middle * (paths / middle) ** SPREAD * (news / outlook.level)[:, None])[:, None]
    clients = multiples * benefit.clients + 1e-12
    any_client = chance_of_any(clients, benefit.noise)
    sizes = np.exp(_SIZES * np.sqrt(np.log(np.maximum((1 + benefit.noise + 1 / clients) * any_client, 1))))
    losses, chances = np.zeros((2, days, 1 + len(_SIZES), PATHS))
    chances[:, :1], chances[:, 1:] = 1 - any_client, any_client / len(_SIZES)
    losses[:, 1:] = sizes * (multiples * benefit.saving / (chances[:, 1:2] * sizes.sum(1, keepdims=True)))
    return losses, chances


@cache
def _moves() -> Floats:
    """The chances of coming to each path from each other, as a random walk does between two days.

    The first axis is the part of the later day's spread that is still unknown on the earlier, in _STEPS.
    """
    normal, fine = NormalDist(), 8
    edges = [-np.inf, *(normal.inv_cdf(path / PATHS) for path in range(1, PATHS)), np.inf]
    points = [normal.inv_cdf((point + 0.5) / PATHS / fine) for point in range(PATHS * fine)]
    unknown = [max(step / _STEPS, 1e-6) for step in range(_STEPS + 1)]
    means = np.multiply.outer([(1 - each**2) ** 0.5 for each in unknown], points)
    scores = (np.array(edges) - means[:, :, None]) / (np.array(unknown) * math.sqrt(2))[:, None, None]
    below = 0.5 * (1 + np.fromiter(map(math.erf, scores.ravel().tolist()), float).reshape(scores.shape))
    return np.ascontiguousarray(np.diff(below).reshape(-1, PATHS, fine, PATHS).mean(2).transpose(0, 2, 1))
