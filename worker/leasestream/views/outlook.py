"""What comes next? A range for the next 30 days' demand and spending, meant to hold four times in five.

The middle carries recent days forward. The width comes from how far that rule has missed on the market's own past,
and from a prior while that past is short.
"""

from collections.abc import Callable
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from leasestream.contract.times import day_text

from .past import Past, lived, share
from .rows import AMORTISED, BILLED, Figure
from .span import Json, Span

Floats = NDArray[np.float64]
DAYS = 30
LEAST_DAYS = 7  # of history
_HISTORY_DAYS, _CHARTED_DAYS = 730, 60
_WEEK_SHARE = 0.6  # of the last week against the last four
_PRIOR_ERROR, _PRIOR_MONTHS = 0.8, 1.0  # of the logarithm
_WIDTH = 1.28  # standard deviations on each side of the middle four fifths
_SERIES = {"arrivals": [Figure.ARRIVALS], "amortised": AMORTISED, "billed": BILLED}


class Range(TypedDict):
    low: str | int
    middle: str | int
    high: str | int
    actual: str | int | None  # if those days have passed
    tried: int  # earlier days whose range can be judged
    held: float | None  # the share of those
    history: list[str | int]


class Outlook(TypedDict):
    ahead: Json
    days: int
    past_the_end: bool
    committed: str
    committed_by_day: list[str]
    history_days: int
    least_days: int
    history_from: str
    arrivals: Range | None
    amortised: Range | None
    billed: Range | None


class Ranges(NamedTuple):
    """Of the sum of the coming days, as seen after each day of a history from the LEAST_DAYS-th on."""

    low: Floats
    middle: Floats
    high: Floats
    actual: Floats  # shorter: the latest are not known yet

    def held(self) -> NDArray[np.bool_]:
        known = len(self.actual)
        return (self.low[:known] <= self.actual) & (self.actual <= self.high[:known])


def ranges(daily: Floats, days: int = DAYS, is_lumpy: bool = False) -> Ranges:
    """Each uses only what was known on its day. A lumpy series, as a bill is, is averaged over longer."""
    sums, seen = np.concatenate([[0], np.maximum(daily, 0).cumsum()]), np.arange(LEAST_DAYS, len(daily) + 1)

    def mean(length: int) -> Floats:
        return (sums[seen] - sums[np.maximum(seen - length, 0)]) / np.minimum(seen, length)  # type: ignore[no-any-return]

    middle = days * (_WEEK_SHARE * mean(28 if is_lumpy else 7) + (1 - _WEEK_SHARE) * mean(91 if is_lumpy else 28))
    actual = (sums[days:] - sums[:-days])[LEAST_DAYS:]
    floor = mean(365) + 1  # a usual day, so that a quiet spell is not taken for certainty
    errors = np.log((actual + floor[: len(actual)]) / (middle + floor)[: len(actual)]) ** 2
    squares, known = np.concatenate([[0], errors.cumsum()]), np.clip(seen - days - LEAST_DAYS + 1, 0, len(errors))
    variance = (squares[known] / days + _PRIOR_MONTHS * _PRIOR_ERROR**2) / (known / days + _PRIOR_MONTHS)
    factor = np.exp(_WIDTH * np.sqrt(variance))
    return Ranges(np.maximum((middle + floor) / factor - floor, 0), middle, (middle + floor) * factor - floor, actual)


def histories(past: Past, span: Span) -> dict[str, Floats]:
    by_day = past.by_day(span).sum(axis=1)
    return {name: by_day[:, figures].sum(axis=1).astype(float) for name, figures in _SERIES.items()}


def forecast(past: Past, span: Span) -> Outlook:
    """As seen on the span's last day. What is committed is the part of running leases and terms that falls ahead."""
    brief, end = past.brief, past.facts.catalog.end
    days_left = end.toordinal() - span.last if end else DAYS
    ahead = Span(span.last + 1, span.last + (days_left if 0 < days_left < DAYS else DAYS))
    closed = lived(brief, None, min(span.last, brief.open_day - 1), _HISTORY_DAYS)
    committed = np.zeros(ahead.days)
    for held in past.held(Span(max(span.last, brief.start), span.last)):
        committed[: held.last_day - span.last] += held.spread[0] / held.spread[1]
    known, outcomes = histories(past, closed), histories(past, ahead) if ahead.last < brief.open_day else {}

    def estimate(name: str, shown: Callable[[int], str | int], least: float = 0) -> Range | None:
        if closed.days < LEAST_DAYS:
            return None
        found = ranges(known[name], ahead.days, name == "billed")
        low, middle, high = (shown(round(max(least, each[-1]))) for each in found[:3])
        return Range(
            low=low,
            middle=middle,
            high=high,
            actual=shown(round(outcomes[name].sum())) if outcomes else None,
            tried=len(found.actual),
            held=share(found.held().sum(), len(found.actual)),
            history=[shown(round(value)) for value in known[name][-_CHARTED_DAYS:]],
        )

    return Outlook(
        ahead=ahead.as_json(),
        days=ahead.days,
        past_the_end=days_left <= 0,
        committed=past.money(round(committed.sum())),
        committed_by_day=[past.money(round(amount)) for amount in committed],
        history_days=closed.days,
        least_days=LEAST_DAYS,
        history_from=day_text(max(closed.first, closed.last - _CHARTED_DAYS + 1)),
        arrivals=estimate("arrivals", int),
        amortised=estimate("amortised", past.money, committed.sum()),
        billed=estimate("billed", past.money),
    )
