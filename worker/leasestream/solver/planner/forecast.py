"""How many requests to expect for one service, from its daily counts."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

HISTORY_DAYS = 112
PRIOR_REQUESTS = 2.0  # the weight of the last month against the last week
LATEST_DAYS_SHARE = 0.3  # of the last three days' surprise that is believed
TREND_SHARE = 0.7  # of last week's growth that is expected to go on
TREND_VARIANCE = 0.05  # of true weekly growth, against which the noise of small counts is weighed
TREND_DAYS = 14.0  # over which the trend fades
REVERSION = 0.15  # of the way back to the mean of the whole history
REVERSION_DAYS = 60.0
PRIOR_DRIFT = 0.1  # of the logarithm of demand, per square root of a day, until the history shows otherwise
PRIOR_WEEKS = 1.0
DRIFT_SCALE = 1.3  # waves last, so demand strays further in a quarter than its fortnightly changes suggest
YOUTH = 0.3  # extra variance while there are only a few days of history
_QUANTILES = np.array([NormalDist().inv_cdf((step + 0.5) / 7) for step in range(7)])
_STEPS = (np.arange(6) + 0.5) / 6


def _growth(weeks: list[int]) -> float:
    """Of the logarithm, each day."""
    if len(weeks) < 2:
        return 0.0
    change, noise = math.log((weeks[0] + 1) / (weeks[1] + 1)), 2 / (weeks[0] + 1) + 2 / (weeks[1] + 1)
    return TREND_SHARE * change / 7 * TREND_VARIANCE / (TREND_VARIANCE + noise)


def _level(counts: list[int], weeks: list[int], growth: float) -> float:
    if not counts:
        return 0.0
    week, month = counts[-7:], counts[-28:]
    usual = (sum(month) + 0.5) / (len(month) + 0.5)
    level = (sum(week) + PRIOR_REQUESTS) / (len(week) + PRIOR_REQUESTS / usual)
    level *= math.exp(4 * growth)  # last week's mean is four days old
    if len(weeks) > 1:  # each against the same weekdays a week before
        three_days = (sum(counts[-3:]) + 10) / (sum(counts[-10:-7]) + 10)
        level *= math.pow(three_days * (weeks[1] + 23) / (weeks[0] + 23), LATEST_DAYS_SHARE)
    return level


def _variance_per_day(weeks: list[int]) -> float:
    """From the changes over two weeks, less what chance alone would give."""
    surprises = [
        math.log((later + 1) / (earlier + 1)) ** 2 - 1 / (later + 1) - 1 / (earlier + 1)
        for later, earlier in zip(weeks, weeks[2:], strict=False)
    ]
    variance = (max(0.0, math.fsum(surprises)) / 14 + PRIOR_WEEKS * PRIOR_DRIFT**2) / (len(surprises) + PRIOR_WEEKS)
    return variance * DRIFT_SCALE**2


class Forecast:
    """A level with a damped trend and a weekly pattern, which drifts log-normally."""

    def __init__(self, counts: list[int]):
        days = len(counts)
        weeks = [sum(counts[end - 7 : end]) for end in range(days, 6, -7)]  # the latest first
        self._growth = _growth(weeks)
        self.level = _level(counts, weeks, self._growth)
        same_weekday = sum(counts[-7 * week] for week in range(1, min(len(weeks), 6) + 1))
        self.weekday = (same_weekday + 20) / (sum(weeks[:6]) / 7 + 20)  # today's multiple of the level
        self._to_usual = REVERSION * math.log((sum(counts) + 1) / (days * self.level + 1))
        self._variance_now = 1 / (sum(counts[-7:]) + PRIOR_REQUESTS) + YOUTH / (days + 0.5) ** 2
        self._variance_per_day = _variance_per_day(weeks)
        self._paths: dict[tuple[int, int], Floats] = {}

    def multiples(self, first: int, end: int) -> Floats:
        """Equally likely multiples of the level, over the days `first` to `end - 1` from now."""
        if (first, end) not in self._paths:
            ahead = (first - 0.5 + (end - first) * _STEPS)[:, None]
            trend = self._growth * TREND_DAYS * (1 - np.exp(-ahead / TREND_DAYS))
            trend += self._to_usual * (1 - np.exp(-ahead / REVERSION_DAYS))
            spread = np.sqrt(self._variance_now + self._variance_per_day * ahead)
            self._paths[first, end] = np.exp(trend + spread * _QUANTILES).ravel()
        return self._paths[first, end]
