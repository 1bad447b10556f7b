"""The scenarios beside the checkout, judged by their own referee."""

import subprocess
import sys
from statistics import fmean

import pytest

from benchmarks.variants import read, scattered
from leasestream.backtest.optimum import find_optimum
from leasestream.backtest.replay import replay, total_cost
from leasestream.backtest.scenarios import load_scenario
from leasestream.files.ledgers import ledger_writer
from tests.support import markets
from tests.support.needs import shared

DEFAULT_AT_MOST = {
    "fr-southeast": 1.05, "fr-icu": 1.05, "fr-tariffs": 1.09, "fr-interval": 1.08, "fr-permit": 1.13,
    "cap71": 1.05, "cap104": 1.05, "cap131": 1.05, "scp41": 1.15, "scp51": 1.25, "crowd": 8,
}  # fmt: skip


@pytest.mark.parametrize("name", DEFAULT_AT_MOST)
def test_the_referee_accepts_each_policy_at_its_ratio(name, tmp_path):
    folder = shared("scenarios", name)
    setting, batches = load_scenario(folder)

    def mean_ratio(policy, seeds):
        with ledger_writer(tmp_path / "ledger.jsonl") as write:
            first = replay(
                setting.overridden(policy, 1), batches, lambda records: write([line for *_, line in records])
            )
        command = [sys.executable, shared("tools", "referee"), folder, tmp_path / "ledger.jsonl"]
        verdict = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        assert verdict[-3].replace(".", "") == str(total_cost(first))
        others = [total_cost(replay(setting.overridden(policy, seed), batches)) for seed in range(2, seeds + 1)]
        return float(verdict[-1]) * fmean([total_cost(first), *others]) / total_cost(first)

    large = sum(len(arrivals) for _, arrivals in batches) > 30_000  # `leasestream benchmark` gives their means
    assert 1 <= mean_ratio(None, 1 if large else 3) <= DEFAULT_AT_MOST[name]
    assert 1 <= mean_ratio("competitive", 1 if large else 3) <= 1.7
    assert all(mean_ratio(policy, 1) >= 1 for policy in ("paper", "greedy", "nearest"))


def test_scattered_arrivals_cost_little_more_against_their_own_bound():
    catalog, arrivals = read(shared("scenarios", "fr-southeast"))
    catalog["end"] = "2020-06-30"
    arrivals = [each for each in arrivals if each["time"] < "2020-06-30T22"]

    def ratio(arrivals):
        setting, batches = markets.setting(catalog), markets.batch(arrivals)
        return total_cost(replay(setting, batches)) / find_optimum(setting, batches, 25).lower_bound

    assert ratio(list(scattered(arrivals))) - ratio(arrivals) <= 0.02
