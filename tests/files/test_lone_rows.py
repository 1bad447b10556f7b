import random

import pytest

from leasestream.contract.decode import CheckedArrival
from leasestream.contract.times import DAY_US
from leasestream.files.lone_rows import LoneRows


def left_out(days, batch_rows=1000, markets="m", **term):
    """The days of the rows left out. The others must keep their order."""
    events = [CheckedArrival("a", markets[n % len(markets)], day * DAY_US, True, (), {}) for n, day in enumerate(days)]
    lines, lone = list(range(len(days))), {}
    batches = [(lines[n : n + batch_rows], events[n : n + batch_rows]) for n in lines[::batch_rows]]
    kept = [line for batch in LoneRows(lone.__setitem__, **term).left_out_of(batches) for line in batch[0]]
    assert kept == [line for line in lines if line not in lone]
    return [days[line] for line in lone]


@pytest.mark.parametrize("batch_rows", [1, 3, 1000])
@pytest.mark.parametrize(("days", "slip"), [([0, 0, 1, 2], 146), ([*range(12)], 42), ([0, 1, 2, 3], 3650)])
def test_a_slip_is_left_out_wherever_it_stands(days, slip, batch_rows):
    for at in range(len(days) + 1):
        assert left_out([*days[:at], slip, *days[at:]], batch_rows) == [slip]


@pytest.mark.parametrize(
    ("days", "slips"),
    [
        ([0, 1, 20, *range(2, 200)], [20]),  # within the file's own span
        ([0, 146, 146, 1, 2, 3, 4], [146, 146]),
        ([0, 1, 2, 3, 146, 177], [146, 177]),  # sorted to the end
        ([0, 1, 2, 146, 146, 147], []),  # a real gap
        ([0, 50, 130, 170, 290], []),  # sparse all along
        ([0, 100], []),
        ([0, 10, 3], []),  # a late arrival
        ([400, 401, 0, 402, 403], []),  # a slip into the past harms no other row
        ([*range(400, 0, -40)], []),  # newest first
    ],
)
def test_what_is_lone_and_what_is_not(days, slips):
    assert left_out(days) == slips


def test_each_market_has_its_own_pace():
    assert left_out([0, 300, 1, 301, 146, 302, 2, 303, 3, 304], markets="ab") == [146]


def test_a_replay_that_runs_to_a_known_end_keeps_its_last_row():
    assert left_out([0, 1, 2, 146], end_us=200 * DAY_US) == []
    assert left_out([0, 146, 1, 2], end_us=200 * DAY_US) == [146]


def test_a_shuffled_file_is_disorder_and_not_slips():
    lost = sum(len(left_out(random.Random(seed).sample(range(365), 365))) for seed in range(20))
    assert lost < 20
