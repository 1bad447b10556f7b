"""Daily counts in, equally likely futures out.

One filter follows the counts for each kind of demand in `kinds`, and each is believed as far as it has foretold them.

>>> forecast = Forecast()
>>> for count in [50, 50, 50, 50, 50, 5, 5] * 8:
...     forecast.add(count)
>>> forecast.outlook.paths(7)[:, PATHS // 2].round(-1).tolist()
[50.0, 50.0, 50.0, 50.0, 50.0, 10.0, 10.0]
"""

import math
from functools import cached_property
from statistics import NormalDist

import numpy as np
from msgspec import Struct, convert

from .kinds import HORIZONS, OBSERVED, Floats, kinds

PATHS = 7
WEEKS = 12  # from which the weekdays' pattern is taken
WEEKDAY_DOUBT = 3.0  # a pattern counts only beyond this multiple of what chance would give
EVIDENCE = 0.6  # the weight of a day's likelihood, which is under 1 since no kind is quite right
EVIDENCE_KEPT = 0.997  # from one day to the next
LEAST_SCORE = -30.0  # so that a kind can come back
YOUTH = 0.3  # extra variance for each day ahead, over the square of the history's days

_NORMAL = NormalDist()
_QUANTILES = np.array([_NORMAL.inv_cdf((path + 0.5) / PATHS) for path in range(PATHS)])
_STORED = np.dtype("<f4")


def _as_stored(numbers: Floats) -> Floats:
    """Rounded each day, so that a restored forecast goes on exactly as the one that was saved."""
    return numbers.astype(_STORED).astype(np.float64)


def _log_gamma(numbers: Floats) -> Floats:
    return np.fromiter(map(math.lgamma, numbers.tolist()), float, len(numbers))


def _weekdays(counts: list[int]) -> Floats:
    """Each weekday's multiple of the mean, from the next day on, shrunk towards 1 as far as chance explains it."""
    weeks = np.array(counts[len(counts) % 7 :], float).reshape(-1, 7)
    by_week, by_weekday = weeks.sum(1), weeks.sum(0)
    if not (total := by_week.sum()):
        return np.ones(7)
    expected = by_week[:, None] * ((by_weekday + 0.5) / (total + 3.5))
    misfit = ((weeks - expected) ** 2 / (expected + 1e-9)).sum()
    # A day's variance over its mean. Half a week of a rough guess stands in until there are weeks to compare.
    scatter = (misfit + 3 * (1 + 0.1 * total / weeks.size)) / (6 * np.count_nonzero(by_week) - 3)
    excess: Floats = by_weekday * (7 / total) - 1
    chance = 6 * max(scatter, 0.5) / (float(excess @ excess) * total / 7 + 1e-9)
    return 1 + excess * float(min(0.99, max(0.0, 1 - WEEKDAY_DOUBT * chance)))


class Outlook:
    """`centre` and `variance` are of the logarithm of demand at each horizon, with the weekday left out."""

    def __init__(self, centre: Floats, variance: Floats, noise: float, weekdays: Floats):
        self.noise = noise  # the variance of a day's multiple of its path, before whole clients are drawn
        self.doubt = float(variance[0])  # of today's expected count, as a variance of its logarithm
        self.today = math.exp(centre[0]) * float(weekdays[0])
        self.level = float(np.exp(centre[4:8]).sum()) / 4  # a usual day's count, one to four weeks on
        self.noise_today = (1 + noise) * (1 + self.doubt) - 1
        self._centre, self._variance = centre - self.doubt / 2, np.maximum.accumulate(variance)
        self._weekdays = weekdays
        self._spread = self._paths = np.empty(0)

    def paths(self, days: int) -> Floats:
        """Expected counts by day, from today on, and by path. Paths are equally likely, and the lowest comes first."""
        if days > len(self._paths):
            ahead = np.arange(days)
            self._spread = np.sqrt(np.interp(ahead, HORIZONS, self._variance))
            logarithms = np.interp(ahead, HORIZONS, self._centre)[:, None] + self._spread[:, None] * _QUANTILES
            self._paths = np.exp(logarithms) * self._weekdays[ahead % 7, None]
        return self._paths[:days]

    def spread(self, days: int) -> Floats:
        """By day: the standard deviation of the logarithm over the paths. It never falls."""
        self.paths(days)
        return self._spread[:days]

    def still_to_come(self, seen: int) -> float:
        """The median of today's further requests, given that there are at least so many. The count is log-normal."""
        spread = math.sqrt(math.log(1 + self.noise_today + 1 / (self.today + 1)))
        median = self.today * math.exp(-(spread**2) / 2)
        reached = math.log((seen - 0.5) / median) / spread
        if reached > 5:  # so far out, the tail halves in steps of ln 2 / reached
            return seen * spread * math.log(2) / reached
        return max(0.0, median * math.exp(spread * _NORMAL.inv_cdf((1 + _NORMAL.cdf(reached)) / 2)) - seen)


class _Saved(Struct):
    counts: list[int]
    days: int
    filters: bytes


class Forecast:
    def __init__(self) -> None:
        self._counts: list[int] = []  # of the last WEEKS
        self._days = 0  # since the first request; until then there are no filters
        self._weekdays: Floats = np.ones(7)
        self._score: Floats = np.empty(0)  # by kind, as are its filter's state and covariance
        self._state: Floats = np.empty(0)
        self._covariance: Floats = np.empty(0)

    def add(self, count: int) -> None:
        """Closes a day."""
        if count and not self._days:
            self._covariance, self._score = kinds().prior, np.zeros(len(kinds().prior))
            self._state = np.zeros(self._covariance.shape[:2])
            self._state[:, 0] = math.log(count / (1 + min(len(self._counts), 7)))
        if count or self._days:
            self._days += 1
            self._filter(count)
        self._counts = [*self._counts[1 - 7 * WEEKS :], count]
        self._weekdays = _weekdays(self._counts)
        vars(self).pop("outlook", None)

    def _filter(self, count: int) -> None:
        step, shock, _, noise, _, _ = kinds()
        along = self._covariance @ OBSERVED
        doubt, expected = along @ OBSERVED, np.exp(self._state @ OBSERVED) * self._weekdays[0] + 1e-12

        # Each kind is scored by the negative binomial chance that it gave this count.
        shape = 1 / (noise + doubt + noise * doubt)
        likelihood = count * np.log(expected / (shape + expected)) - shape * np.log1p(expected / shape)
        if count:
            likelihood += _log_gamma(count + shape) - _log_gamma(shape)
        score = EVIDENCE_KEPT * self._score + EVIDENCE * likelihood
        self._score = _as_stored(np.maximum(score - score.max(), LEAST_SCORE))

        # The mean moves as that of a gamma prior would, which never overshoots. A noisy kind learns little from a day.
        trust = doubt / (1 + expected * noise)
        change = (1 + count * trust) / (1 + expected * trust)
        gain = 1 / (doubt + noise + 1 / (expected * change))
        state = self._state + along * (np.log(change) / doubt)[:, None]
        covariance = self._covariance - along[:, :, None] * (along * gain[:, None])[:, None, :]
        self._state = _as_stored((step @ state[:, :, None])[:, :, 0])
        self._covariance = _as_stored(step @ (step @ covariance).transpose(0, 2, 1).copy() + shock)

    @property
    def weekday(self) -> float:
        """The next day's multiple of the mean."""
        return float(self._weekdays[0])

    @cached_property
    def outlook(self) -> Outlook:
        """From the day after the last that was added. Before any request it expects next to none."""
        if not self._days:
            return Outlook(np.full(len(HORIZONS), -30.0), np.full(len(HORIZONS), 1e-4), 0.0, self._weekdays)
        *_, noise, ahead, shock_ahead = kinds()
        belief = np.exp(self._score)
        belief /= belief.sum()
        centres = (ahead @ self._state[:, :, None])[:, :, 0]
        variances = np.einsum("khi,khi->kh", ahead @ self._covariance, ahead) + shock_ahead
        centre = belief @ centres
        variance = belief @ (variances + (centres - centre) ** 2) + YOUTH / self._days**2 * np.minimum(HORIZONS, 60)
        likely_noise = math.expm1(belief @ np.log1p(noise))
        return Outlook(np.clip(centre, -30, 30), np.minimum(variance, 25), likely_noise, self._weekdays)

    def save(self) -> object:
        numbers = np.concatenate([self._score, self._state.ravel(), self._covariance.ravel()])
        return _Saved(self._counts, self._days, numbers.astype(_STORED).tobytes())

    @classmethod
    def load(cls, row: object) -> "Forecast":
        forecast, saved = cls(), convert(row, _Saved)
        forecast._counts, forecast._days, forecast._weekdays = saved.counts, saved.days, _weekdays(saved.counts)
        if saved.days:
            count, size, _ = kinds().prior.shape
            numbers = np.frombuffer(saved.filters, _STORED).astype(np.float64)
            score, state, covariance = np.split(numbers, [count, count * (1 + size)])
            forecast._score, forecast._state = score, state.reshape(count, size)
            forecast._covariance = covariance.reshape(count, size, size)
        return forecast
