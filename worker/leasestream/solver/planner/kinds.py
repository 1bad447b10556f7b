"""The kinds of demand that a forecast chooses between, as the matrices of one Kalman filter for each.

The logarithm of the expected daily count is a base that wanders, plus a wave that dies away and is pushed by a trend,
plus a yearly season. A kind says how much each of these moves, and how far single days scatter around their sum.
"""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Drift(NamedTuple):
    """Standard deviations of one day's change, and the days over which the wave dies away."""

    base: float
    wave: float
    trend: float
    wave_days: float


DRIFTS = (
    Drift(0.003, 0.01, 0, 60),  # steady
    Drift(0.015, 0.003, 0, 60),  # a level that moves and stays
    Drift(0.01, 0.04, 0, 60),  # wandering
    Drift(0.02, 0.12, 0, 60),  # restless
    Drift(0.04, 0.35, 0, 4),  # spells of a few days
    Drift(0.005, 0.02, 0.004, 100),  # slow waves
    Drift(0.005, 0.03, 0.012, 100),  # sharp waves
)
NOISES = (0.01, 0.07, 0.4, 2.0, 10.0)  # the variance of a day's multiple of its expected count: from even to bursts
SEASONS = (0.0, 0.6)  # the standard deviation of the yearly swing, before any is seen
SPELL = 0.25
SPELL_KEPT = 0.6
TREND_DAYS = 14.0  # over which a trend fades

# A state is the base, the wave, the trend, and a turning pair of numbers for each of a year and half a year.
OBSERVED = np.array([1.0, 1, 0, 1, 0, 1, 0, 1])
# Days ahead for which a forecast is worked out. It is interpolated between them.
HORIZONS = np.array([0, 1, 2, 4, 7, 14, 21, 30, 45, 60, 75, 91, 120, 150, 182, 225, 270, 315, 365, 730])


class Kinds(NamedTuple):
    """The first axis of each array is the kind."""

    step: Floats  # takes a state to the next day's
    shock: Floats  # the covariance that a day adds
    prior: Floats  # the covariance at first
    noise: Floats
    ahead: Floats  # takes a state to the logarithm of demand at each horizon
    shock_ahead: Floats  # the variance that the days up to each horizon add to that


def _matrices(drift: Drift, season: float, noise: float) -> tuple[Floats, Floats, Floats]:
    wave_kept, trend_kept = math.exp(-1 / drift.wave_days), math.exp(-1 / TREND_DAYS)
    step = np.diag([1, wave_kept, trend_kept, 0, 0, 0, 0, SPELL_KEPT])
    step[1, 2] = 1
    for first, days in ((3, 365.25), (5, 365.25 / 2)):
        cos, sin = math.cos(math.tau / days), math.sin(math.tau / days)
        step[first : first + 2, first : first + 2] = [[cos, sin], [-sin, cos]]
    swings = (season * np.array([1, 1, 0.4, 0.4])) ** 2
    spell = SPELL * math.log1p(noise)
    shock = np.diag(
        [drift.base**2, drift.wave**2, drift.trend**2, *swings / 3650, spell * (1 - SPELL_KEPT**2)]
    )  # a season changes in ten years
    wave = (drift.wave**2 + (drift.trend * TREND_DAYS) ** 2) / (1 - wave_kept**2)
    return step, shock, np.diag([1, wave, drift.trend**2 / (1 - trend_kept**2), *swings, spell])


@cache
def kinds() -> Kinds:
    each = [(*_matrices(drift, season, noise), noise) for drift, noise, season in product(DRIFTS, NOISES, SEASONS)]
    step, shock, prior, noise = map(np.array, zip(*each, strict=True))
    ahead, leap = np.tile(OBSERVED, (len(each), 1, 1)), step
    while (days := ahead.shape[1]) <= HORIZONS[-1]:
        ahead, leap = np.hstack([ahead, ahead[:, : HORIZONS[-1] + 1 - days] @ leap]), leap @ leap
    added = (ahead @ shock * ahead).sum(2)
    return Kinds(step, shock, prior, noise, ahead[:, HORIZONS], (added.cumsum(1) - added)[:, HORIZONS])
