"""The planner and its guard, in markets with capacities."""

import subprocess
import sys
from dataclasses import replace
from decimal import Decimal

import pytest

from leasestream.backtest.replay import Setting, replay
from leasestream.backtest.scenarios import load_scenario
from leasestream.embedded.hospitals import Hospitals
from leasestream.files.ledgers import ledger_writer
from leasestream.solver.units.desk import Desk
from leasestream.solver.units.guarded import FACTOR
from tests.support.markets import NOW, Replayed, arrival, catalog, checked, day, random_stays, setting
from tests.support.needs import shared

TYPES = {"day": 1, "week": 7, "month": 30}
AT_MOST = {"cloud-commit": 1.05, "hotel-rooms": 1.10, "beds-icu": 1.12, "holmberg-p1": 1.11, "holmberg-p41": 1.11}


def site(name="lyon", **more):
    ward = {"capacity": 1, "units": 50, "prices": {"day": 100, "week": 500, "month": 1500}} | more
    return {"id": name, "services": {"ward": ward}}


def market(*sites, **more):
    return catalog(**{"policy": "planner", "lease_types": TYPES, "facilities": list(sites or [site()])} | more)


def clients(counts, first=0, **more):
    more = {"costs": {"lyon": 0}} | more
    return [arrival(f"{on}-{n}", on, **more) for on, count in enumerate(counts, first) for n in range(count)]


def units_bought(run, since):
    bought = dict.fromkeys(TYPES, 0)
    for on, kind, units in run.of("lease_purchase", "day", "lease_type", "units"):
        bought[kind] += units * (on >= day(since))
    return bought


@pytest.mark.parametrize("name", AT_MOST)
def test_the_referee_accepts_the_default_policy_at_its_ratio(name, tmp_path):
    """No decision with capacities draws on the seed, so one run is the mean of any."""
    folder = shared("scenarios", name)
    with ledger_writer(tmp_path / "ledger.jsonl") as write:
        replay(*load_scenario(folder), lambda records: write([line for *_, line in records]))
    command = [sys.executable, shared("tools", "referee"), folder, tmp_path / "ledger.jsonl"]
    verdict = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert 1 <= float(verdict[-1]) <= AT_MOST[name]


def test_the_base_load_is_leased_long_and_a_weekly_peak_by_the_day():
    bought = units_bought(Replayed(market(), clients([20, 10, 10, 10, 10, 10, 10] * 17)[:-1]), since=59)
    assert 18 <= bought["month"] <= 22
    assert bought["day"] >= 8 * 8


def test_a_known_stay_is_leased_for_its_length_from_the_first_day():
    assert Replayed(market(), clients([1], stay_days=28)).of("lease_purchase", "lease_type") == ["month"]


def test_a_long_stay_goes_to_the_cheaper_site_and_a_short_one_to_the_nearer():
    document = market(site(prices={"day": 100}), site("far", prices={"day": 80}))
    costs = {"lyon": 0, "far": 90}
    run = Replayed(document, [arrival("a", costs=costs, stay_days=2), arrival("b", costs=costs, stay_days=9)])
    assert [links[0]["facility"] for links in run.of("assignment", "connections")] == ["lyon", "far"]


def test_services_share_a_connection_where_that_is_cheaper():
    both = {"id": "both", "services": {name: site()["services"]["ward"] for name in ("ward", "icu")}}
    icu = {"id": "icu", "services": {"icu": site()["services"]["ward"]}}
    run = Replayed(
        market(site(), icu, both), [arrival(services=["ward", "icu"], costs={"lyon": 40, "icu": 40, "both": 60})]
    )
    assert run.of("assignment", "amount") == ["60.00"]


def test_units_that_will_not_be_needed_rest_and_the_bill_is_lower():
    fees = {"dormant_fee": 10, "units": 20}
    terms = {"dormancy": {"week": 50, "month": 150}, "recall_fee": 30}
    plain, resting = (Replayed(market(site(**fees, **more)), clients([5] * 90)).audited() for more in ({}, terms))
    paid = [sum(map(Decimal, run.of("dormant_fee", "amount"))) for run in (plain, resting)]
    assert paid[1] < Decimal("0.6") * paid[0]
    assert resting.cost < plain.cost


def test_a_history_saves_the_first_weeks_of_short_leases():
    hospitals = Hospitals("infirmary", 1, daily=30)
    start = hospitals.catalog(260).model_copy(update={"start": hospitals.catalog(201).end})
    past, events = ([e for n in days for e in hospitals.day(n)] for days in (range(200), range(200, 260)))
    cold = Setting(start, NOW).overridden("planner")
    assert Replayed(replace(cold, history=past), events).cost < Replayed(cold, events).cost


@pytest.mark.parametrize("seed", range(30))
def test_the_guard_holds_whatever_the_planner_proposes(seed, monkeypatch):
    def spendthrift(desk, facility, units, visit):
        return [(max(desk._holdings.board.renewals((desk.service, facility)), key=lambda option: option.price), units)]

    monkeypatch.setattr(Desk, "lengths", spendthrift)
    document, events, _ = random_stays(seed, "guarded", messy=False)
    for facility in document["facilities"]:
        for offer in facility["services"].values():
            offer |= {"dormant_fee": 0, "prices": offer["prices"] | {"ruin": 2000}}
    document["lease_types"]["ruin"] = 2
    run = setting(document).market()
    for event in checked(events):
        run.serve([event], NOW)
        assert sum(run.books.to_date()) <= FACTOR * run.policy.shadow.spent


def test_after_one_spike_the_guard_buys_by_the_day_and_says_so(monkeypatch):
    monkeypatch.setattr(Desk, "lengths", lambda desk, _, n, visit: [(desk._holdings.board.options[0][0][-1], n)])
    run = Replayed(market(policy="guarded"), clients([40])).audited()
    assert run.of("lease_purchase", "reason").count("guard") == run.market.policy.figures()["overrides"] == 16
    assert run.cost == 24 * 1500 + 16 * 100
