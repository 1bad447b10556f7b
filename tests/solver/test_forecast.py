"""Each kind of demand is learnt from the counts alone."""

import msgspec
import numpy as np
import pytest

from leasestream.solver.planner.forecast import PATHS, Forecast

DAYS = np.arange(730)


def taught(means):
    forecast = Forecast()
    for count in np.random.default_rng(1).poisson(means).tolist():
        forecast.add(count)
    return forecast


def middle(forecast, days):
    return forecast.outlook.paths(days)[:, PATHS // 2]


def test_steady_demand_has_narrow_paths():
    paths = taught(np.full(300, 40)).outlook.paths(91)
    assert 30 < paths.min() < paths.max() < 52


def test_weekdays():
    week = [50, 50, 50, 50, 50, 5, 5]
    assert middle(taught((week * 9)[:-3]), 7) == pytest.approx([50, 5, 5, 50, 50, 50, 50], rel=0.25)


def test_a_growing_wave_is_expected_to_go_on():
    means = 100 * np.exp(2 * np.sin(DAYS[:380] / 20))
    assert middle(taught(means), 8)[7] > 1.25 * means[-1]


def test_a_burst_is_not_taken_for_a_new_level():
    means = 3 * np.random.default_rng(2).gamma(0.3, 1 / 0.3, 300)
    forecast = taught([*means, 60])
    assert forecast.outlook.noise > 1
    assert forecast.outlook.level < 6


def test_a_lasting_step_is():
    assert taught([3] * 200 + [60] * 14).outlook.level > 35


def test_a_season_is_foreseen_before_it_begins():
    means = 4 * np.exp(-1.5 * np.cos(DAYS * 2 * np.pi / 365))
    ahead = middle(taught(means), 183)
    assert ahead[0] < 1.5
    assert ahead[182] > 10


@pytest.mark.parametrize("counts", [[], [0] * 9, [1] + [0] * 2000, [10**7, 0] * 40, [0, 1] + [0] * 400 + [10**7] * 3])
def test_extreme_counts_give_finite_paths_and_are_restored_exactly(counts):
    forecast = Forecast()
    for count in counts:
        forecast.add(count)
    restored = Forecast.load(msgspec.msgpack.decode(msgspec.msgpack.encode(forecast.save())))
    for _ in range(2):
        paths = forecast.outlook.paths(3660)
        assert np.isfinite(paths).all()
        assert (paths > 0).all()
        assert (paths == restored.outlook.paths(3660)).all()
        assert 0 <= forecast.outlook.still_to_come(5) < np.inf
        forecast.add(2)
        restored.add(2)
