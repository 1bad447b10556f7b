import json
import subprocess
import sys
from decimal import Decimal

import pytest

from leasestream.backtest.audit import Audit
from leasestream.backtest.optimum import Search, find_optimum
from leasestream.backtest.optimum.floor import floor_of
from leasestream.backtest.optimum.model import Model
from leasestream.backtest.optimum.paths import cheapest_leases
from leasestream.backtest.optimum.relaxation import Relaxation
from leasestream.backtest.outcome import outcome_of
from leasestream.backtest.scenarios import load_scenario
from leasestream.contract.catalog import CAPACITY_POLICIES, POLICY_NAMES
from tests.backtest.brute_force import least_bill, tiny_market
from tests.support.gambler import Gambler, any_market
from tests.support.markets import (
    LYON,
    Replayed,
    arrival,
    batch,
    catalog,
    checked,
    day,
    random_case,
    random_stays,
    setting,
)
from tests.support.needs import shared


def audited(setting, batches, seconds=20):
    best = find_optimum(setting, batches, seconds)
    audit = Audit(setting, [event for _, events in batches for event in events])
    audit.check(json.loads(line) for _, _, line in best.records)
    assert sum(audit.totals.values()) * 100 == best.cost
    return best


@pytest.mark.parametrize("name", ["cap71", "cap104", "cap131", "scp41", "scp51", "holmberg-p1", "holmberg-p41"])
def test_published_optima(name):
    folder = shared("scenarios", name)
    best = audited(*load_scenario(folder), seconds=120)
    assert best.exact
    assert abs(
        Decimal(best.cost) / 100 - Decimal(str(json.loads((folder / "bound.json").read_text())["published_optimum"]))
    ) <= Decimal("0.05")


@pytest.mark.parametrize("messy", [False, True], ids=["steady", "messy"])
@pytest.mark.parametrize("terms", [False, True], ids=["fees", "terms"])
@pytest.mark.parametrize("stays", [False, True], ids=["visits", "stays"])
@pytest.mark.parametrize("capacities", [False, True], ids=["unlimited", "units"])
def test_brute_force(capacities, stays, terms, messy):
    """Brute force places the clients freely, which a market with no capacities does not let a plan do."""
    changing_units = [16, 24, 26, 27, 45] if capacities and terms and messy else []
    for seed in [*range(6), *changing_units]:
        document, events, changes = tiny_market(seed, capacities, stays, terms, messy)
        least, best = least_bill(made := setting(document, changes), events), audited(made, batch(events))
        instance = Search(made, batch(events)).instance
        assert Model(instance).program.solver().whole(20, 0)[0] == pytest.approx(least, abs=0.51)
        assert best.lower_bound == least <= best.cost
        assert best.cost == least or (stays and not capacities)
        if capacities:
            assert floor_of(instance) <= least + 0.01
        else:
            relaxation = Relaxation(instance)
            relaxation.improve(least + 100, iter([True] * 40 + [False]).__next__)
            assert relaxation.bound <= least + 0.01


@pytest.mark.parametrize("seed", range(10))
def test_the_shortest_path_takes_terms_as_the_exact_model_does(seed):
    document, _, changes = random_stays(seed, "greedy", capacities=False, terms=True, facilities=2, services=1)
    end = {"end": day(39)}
    instance = Search(setting(document | end, {on: each | end for on, each in changes.items()}), []).instance
    exact = Model(instance).program.solver().whole(20, 0)[0]
    assert cheapest_leases(instance, 0 * instance.fees)[0] == pytest.approx(exact, abs=0.51)


@pytest.mark.parametrize("pro_rata", [False, True], ids=["bill", "days"])
@pytest.mark.parametrize("capacities", [False, True], ids=["unlimited", "units"])
def test_no_ledger_for_the_same_clients_is_below_the_bound(capacities, pro_rata):
    compared = 0
    for seed in range(6):
        made, events = any_market(seed, "greedy", capacities, days=16, facilities=3, services=2, arrivals=20)
        search = Search(made, batch(events), pro_rata=pro_rata)
        best = search.run(20)
        Audit(made, events).check(json.loads(line) for _, _, line in best.records)
        market = made.market()
        market.use_policy(Gambler(market.holdings))
        others = [outcome_of(made.overridden(policy), batch(events)) for policy in CAPACITY_POLICIES]
        for outcome in (best.outcome, outcome_of(made, batch(events), market=market), *others):
            if outcome.serves_all_of(best.clients_of):
                assert search.bound <= outcome.cost - outcome.unexpired * pro_rata + 0.01
                compared += 1
    assert compared >= 24


@pytest.mark.parametrize("name", ["hotel-rooms", "beds-icu"])
def test_scenarios_with_capacities(name, tmp_path):
    folder = shared("scenarios", name)
    best = Search(*load_scenario(folder)).run(600, 0.03)
    assert best.lower_bound >= 100 * Decimal(json.loads((folder / "bound.json").read_text())["lower_bound"])
    assert best.cost <= 1.03 * best.lower_bound
    (tmp_path / "ledger").write_bytes(b"".join(line + b"\n" for _, _, line in best.records))
    referee = [sys.executable, shared("tools", "referee"), folder, tmp_path / "ledger"]
    assert subprocess.check_output(referee, text=True).split()[-3].replace(".", "") == str(best.cost)


def test_a_calendar_month_is_bought_where_it_is_longest():
    ward = {"prices": {"day": "10", "month": "100"}}
    sites = [{"id": "lyon", **LYON, "services": {"ward": ward}}]
    document = catalog(lease_types={"day": 1, "month": "1 month"}, facilities=sites)
    for first, cost in ((0, 100), (31, 110)):  # March has 31 days, and April 30
        best = audited(setting(document), batch([arrival(f"a{on}", on) for on in range(first, first + 31)]))
        assert (best.lower_bound, best.cost) == (100 * cost, 100 * cost)


def test_it_turns_away_no_one_whom_the_catalogs_policy_served():
    ward = {"capacity": 1, "prices": {"day": "10"}}
    document = catalog(facilities=[{"id": name, "services": {"ward": ward}} for name in ("x", "y")])
    events = [arrival(name, costs={"x": 1, "y": 500}) for name in "abc"]
    best = audited(setting(document), batch(events))
    assert (best.lower_bound, best.cost, best.outcome.no_room) == (52100, 52100, 1)


@pytest.mark.parametrize("seed", range(12))
def test_it_honours_closures_and_changes_and_no_policy_beats_it(seed):
    document, arrivals, changes = random_case(seed, "planner", days=25, arrivals=50)
    best = audited(setting(document, changes), batch(arrivals))
    assert best.exact
    for policy in POLICY_NAMES:
        run = Replayed(setting(document, changes).overridden(policy), checked(arrivals))
        assert run.cost * 100 >= best.cost or len(run.rejected) > len(best.outcome.refusals)


@pytest.mark.parametrize("case", [random_case, random_stays])
def test_with_no_time_it_still_gives_a_plan_and_a_bound(case):
    document, arrivals, _ = case(3, "planner", messy=False, arrivals=40)
    hurried, full = (audited(setting(document), batch(arrivals), seconds) for seconds in (0, 30))
    assert 0 < hurried.lower_bound <= full.cost <= hurried.cost


def test_a_long_history_with_terms_is_not_given_to_highs_which_would_overrun_the_limit():
    ward = {"dormant_fee": "9", "dormancy": {"season": "300"}, "prices": {"day": "50", "season": "900"}}
    sites = [{"id": f"f{n}", "services": {"ward": ward}} for n in range(4)]
    document = catalog(lease_types={"day": 1, "season": 90}, facilities=sites, end=day(364), policy="greedy")
    events = [arrival(f"a{on}", on, costs={f"f{on % 4}": 1, f"f{on % 3}": 9}) for on in range(0, 360, 7)]
    search = Search(setting(document), batch(events))
    assert not search._suits_mip(search.instance, 30) and search._suits_mip(search.instance, 3000)
