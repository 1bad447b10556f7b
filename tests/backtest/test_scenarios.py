"""The scenarios beside the checkout, judged by their own referee."""

import subprocess
import sys

import pytest

from benchmarks.savings import most_that_terms_save, with_terms
from benchmarks.variants import read, scattered
from leasestream.backtest.optimum import Search
from leasestream.backtest.replay import replay, total_cost
from leasestream.backtest.scenarios import load_scenario
from leasestream.files.ledgers import ledger_writer
from tests.support import markets
from tests.support.needs import shared

DEFAULT_AT_MOST = {
    "fr-southeast": 1.04, "fr-icu": 1.047, "fr-tariffs": 1.089, "fr-interval": 1.064, "fr-permit": 1.109,
    "us-tornadoes": 1.2, "ca-wildfire": 1.085, "london-rescues": 1.07, "melbourne-weekday": 1.04,
    "cap71": 1.05, "cap104": 1.05, "cap131": 1.046, "scp41": 1.119, "scp51": 1.242, "crowd": 1.914,
}  # fmt: skip


def refereed_ratio(name, policy, tmp_path):
    folder = shared("scenarios", name)
    setting, batches = load_scenario(folder)
    with ledger_writer(tmp_path / "ledger.jsonl") as write:
        market = replay(setting.overridden(policy), batches, lambda records: write([line for *_, line in records]))
    command = [sys.executable, shared("tools", "referee"), folder, tmp_path / "ledger.jsonl"]
    verdict = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert verdict[-3].replace(".", "") == str(total_cost(market))
    return float(verdict[-1])


@pytest.mark.parametrize("name", DEFAULT_AT_MOST)
def test_the_referee_accepts_the_default_policy_at_its_ratio(name, tmp_path):
    assert 1 <= refereed_ratio(name, None, tmp_path) <= DEFAULT_AT_MOST[name]


@pytest.mark.parametrize("name", ["fr-interval", "fr-permit", "cap131", "scp41"])
@pytest.mark.parametrize("policy", ["competitive", "deterministic", "paper", "greedy", "nearest"])
def test_the_referee_accepts_the_other_policies(name, policy, tmp_path):
    assert 1 <= refereed_ratio(name, policy, tmp_path) <= (1.7 if policy == "competitive" else 25)


@pytest.mark.parametrize(("name", "share"), [("ca-wildfire", 0.5), ("london-rescues", 0.02)])
def test_the_default_policy_gets_its_share_of_what_dormancy_terms_can_save(name, share):
    catalog, arrivals = read(shared("scenarios", name))
    plain, resting = (markets.setting(each) for each in (catalog, with_terms(catalog)))
    before, after = (total_cost(replay(setting, markets.batch(arrivals))) for setting in (plain, resting))
    assert before - after >= float(most_that_terms_save(catalog)) * share


def test_scattered_arrivals_cost_little_more_against_their_own_bound():
    catalog, arrivals = read(shared("scenarios", "fr-interval"))
    catalog["end"] = "2020-05-21"
    arrivals = [each for each in arrivals if each["time"] < "2020-05-21T22"]

    def ratio(arrivals):
        setting, batches = markets.setting(catalog), markets.batch(arrivals)
        return total_cost(replay(setting, batches)) / Search(setting, batches).run(25, gap=0.003).lower_bound

    assert ratio(list(scattered(arrivals))) - ratio(arrivals) <= 0.02
