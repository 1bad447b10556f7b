"""How many requests to expect for one service, from its daily counts."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

HISTORY_DAYS = 112
TREND_SHARE = 0.7  # of last week's growth that is expected to go on
TREND_DAYS = 14.0  # over which it fades
PRIOR_DRIFT = 0.1  # of the logarithm of demand, per square root of a day
PRIOR_WEEKS = 1.0
DRIFT_SCALE = 1.0
PRIOR_REQUESTS = 2.0  # the weight of the longer past against the last week
YOUTH = 0.3
REVERSION = 0.15
REVERSION_DAYS = 60.0
LATEST_DAYS_SHARE = 0.3
EARLIER_WEEK_SHARE = 0.2
TREND_NOISE = 0.09
_QUANTILES = np.array([NormalDist().inv_cdf((step + 0.5) / 7) for step in range(7)])
_STEPS = (np.arange(6) + 0.5) / 6


class Forecast:
    """A level with a damped trend and a weekly pattern, which drifts log-normally."""

    def __init__(self, counts: list[int]):
        days = len(counts)
        weeks = [sum(counts[end - 7 : end]) for end in range(days, 6, -7)]  # the latest first
        recent, month = counts[-7:], counts[-28:]
        usual = (sum(month) + 0.5) / (len(month) + 0.5)
        self.growth = 0.0
        if len(weeks) > 1:
            change = math.log((weeks[0] + 1) / (weeks[1] + 1))
            noise = 2 / (weeks[0] + 1) + 2 / (weeks[1] + 1)
            if len(weeks) > 2:
                change += EARLIER_WEEK_SHARE * (math.log((weeks[1] + 1) / (weeks[2] + 1)) - change)
            self.growth = TREND_SHARE * change / 7 * TREND_NOISE / (TREND_NOISE + noise)
        level = (sum(recent) + PRIOR_REQUESTS) / (len(recent) + PRIOR_REQUESTS / usual) if days else 0.0
        self.level = level * math.exp(4 * self.growth)  # last week's mean is four days old
        if days >= 14:
            latest, before = sum(counts[-3:]) + 10, sum(counts[-10:-7]) + 10
            self.level *= (latest / before * (sum(counts[-14:-7]) + 23) / (weeks[0] + 23)) ** LATEST_DAYS_SHARE
        self._to_usual = REVERSION * math.log((sum(counts) + 1) / (days * self.level + 1))

        surprises = [
            math.log((later + 1) / (earlier + 1)) ** 2 - 1 / (later + 1) - 1 / (earlier + 1)
            for later, earlier in zip(weeks, weeks[2:], strict=False)
        ]
        variance = (max(0.0, sum(surprises)) / 14 + PRIOR_WEEKS * PRIOR_DRIFT**2) / (len(surprises) + PRIOR_WEEKS)
        self._variance_per_day = variance * DRIFT_SCALE**2
        self._variance_now = 1 / (sum(recent) + PRIOR_REQUESTS) + YOUTH / (days + 0.5) ** 2

        same_weekday = sum(counts[-7 * week] for week in range(1, min(len(weeks), 6) + 1))
        self.weekday = (same_weekday + 20) / (sum(weeks[:6]) / 7 + 20)
        self._paths: dict[tuple[int, int], Floats] = {}

    def multiples(self, first: int, end: int) -> Floats:
        """Equally likely multiples of today's level, over the days `first` to `end - 1` from now."""
        if (first, end) not in self._paths:
            ahead = (first - 0.5 + (end - first) * _STEPS)[:, None]
            trend = self.growth * TREND_DAYS * (1 - np.exp(-ahead / TREND_DAYS))
            trend += self._to_usual * (1 - np.exp(-ahead / REVERSION_DAYS))
            spread = np.sqrt(self._variance_now + self._variance_per_day * ahead)
            self._paths[first, end] = np.exp(trend + spread * _QUANTILES).ravel()
        return self._paths[first, end]
