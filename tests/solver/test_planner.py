import base64
import json
import random
from collections import defaultdict
from dataclasses import replace
from decimal import Decimal

import pytest

from leasestream.backtest.audit import Audit
from leasestream.backtest.optimum import find_optimum
from leasestream.backtest.replay import Setting
from leasestream.embedded.epidemic import Epidemic
from leasestream.market.rows import unpack
from leasestream.market.saving import restore, take_rows
from leasestream.solver.planner.demand import CELLS
from tests.support.markets import NOW, Replayed, arrival, batch, catalog, checked, day, offer, setting
from tests.support.needs import ROOT

TYPES = {"day": 1, "week": 7, "month": 30}


def one_site(fee=0, **more):
    ward = {"dormant_fee": fee, "prices": {"day": 100, "week": 400, "month": 1000}}
    return catalog(policy="planner", lease_types=TYPES, facilities=[{"id": "lyon", "services": {"ward": ward}}], **more)


def at_lyon(days):
    return [arrival(f"a{n}", on, costs={"lyon": 1}) for n, on in enumerate(days)]


def test_steady_demand_gets_long_leases_and_sparse_demand_short_ones():
    assert (
        Replayed(one_site(), at_lyon(sorted([*range(100)] * 5))).of("lease_purchase", "lease_type")[-3:]
        == ["month"] * 3
    )
    assert set(Replayed(one_site(), at_lyon(range(0, 300, 20))).of("lease_purchase", "lease_type")) == {"day"}


def test_a_five_day_lease_is_bought_on_mondays():
    document = one_site() | {"lease_types": {"day": 1, "five": 5}}
    document["facilities"][0]["services"]["ward"]["prices"] = {"day": 100, "five": 330}
    run = Replayed(document, at_lyon([on for on in range(84) if on % 7 < 5 for _ in range(8)]))  # day 0 is a Monday
    assert run.of("lease_purchase", "day", "lease_type")[-8:] == [(day(on), "five") for on in range(28, 84, 7)]


def test_bursts_get_short_leases_where_the_same_total_spread_evenly_gets_long_ones():
    bursts = sorted(random.Random(1).sample(range(300), 20) * 30)
    assert set(Replayed(one_site(), at_lyon(bursts)).of("lease_purchase", "lease_type")[-12:]) == {"day"}
    assert Replayed(one_site(), at_lyon(sorted([*range(300)] * 2))).of("lease_purchase", "lease_type")[-1] == "month"


def test_a_history_teaches_the_first_purchase_and_is_not_billed():
    cold = setting(one_site())
    history = checked([each | {"id": f"past-{each['id']}"} for each in at_lyon(sorted([*range(-60, 0)] * 3))])
    assert Replayed(cold, at_lyon([0])).of("lease_purchase", "lease_type") == ["day"]
    warm = Replayed(replace(cold, history=history), at_lyon([0]))
    assert (warm.of("lease_purchase", "lease_type"), warm.cost) == (["month"], 1001)


def test_an_offer_that_is_never_needed_rests_and_one_that_is_needed_often_does_not():
    terms = {"dormant_fee": 2, "prices": {"day": 100}, "dormancy": {"week": 10, "month": 30}, "recall_fee": 6}
    sites = [{"id": name, "services": {"ward": terms}} for name in ("lyon", "spare")]
    document = catalog(policy="guarded", lease_types=TYPES, facilities=sites, end=day(119))
    fees = Replayed(document, at_lyon(range(0, 120, 3))).audited().of("dormant_fee", "facility", "amount")
    assert {amount for facility, amount in fees if facility == "lyon"} == {"2.00"}
    assert sum(Decimal(amount) for facility, amount in fees if facility == "spare") < 140  # by the day, 240


def test_a_market_stored_in_format_1_goes_on_with_what_it_had_learnt():
    fixture = json.loads((ROOT / "tests/fixtures/format-1.json").read_text())
    stored = defaultdict(dict)
    for key, value in (row for rows in fixture["redis"].values() for row in rows.items() if row[0].startswith("[")):
        table, _, name = json.loads(key)
        stored[table][name] = base64.b64decode(value)
    market = restore(stored)
    assert market.policy.planner.desks[0].demand.forecast.outlook.level > 0.1
    for table, name, value in take_rows(market):
        stored[table].pop(name, None) if value is None else stored[table].update({name: value})
    ledgers = []
    for each in (market, restore(stored)):
        each.serve(checked(fixture["arrivals"][50:]), NOW)
        each.close_through(each.board.start + 39)
        ledgers.append([json.loads(line) for _, _, line in each.take_records()])
    assert ledgers[0] == ledgers[1]
    audit = Audit(setting(fixture["catalog"], fixture["changes"]), checked(fixture["arrivals"]))
    audit.check(fixture["ledger"] + ledgers[0])


def test_no_lease_is_bought_for_days_past_the_end():
    steady = at_lyon(sorted([*range(100)] * 5))
    renewal = Replayed(one_site(), steady).of("lease_purchase", "day")[-1]
    cut = [each for each in steady if each["time"][:10] <= renewal]
    assert Replayed(one_site(end=renewal), cut).of("lease_purchase", "day", "lease_type")[-1] == (renewal, "day")


@pytest.mark.parametrize("policy", ["planner", "guarded"])
def test_a_lease_cheaper_than_its_fees_is_bought_with_no_arrivals(policy):
    run = Replayed(one_site(fee=90, end=day(59)) | {"policy": policy}, []).audited()
    if policy == "planner":
        assert run.of("lease_purchase", "reason", "expected_saving") == [("saves_dormant_fees", "1700.00")] * 2
    assert run.cost < 2600  # the fees would be 5,400


def test_a_second_site_is_opened_for_the_saving_that_it_states():
    sites = [{"id": name, "services": {"ward": offer("0")}} for name in ("near", "far")]
    arrivals = [arrival("first", costs={"far": 0}), arrival("second", costs={"near": 0, "far": 900})]
    run = Replayed(catalog(policy="planner", end=day(0), facilities=sites), arrivals)
    assert run.of("lease_purchase", "facility", "reason") == [("far", "no_lease_in_reach"), ("near", "forecast")]
    assert run.ledger[2]["expected_saving"] == "800.00"


def test_state_stays_bounded_with_scattered_arrivals_over_many_sites():
    epidemic = Epidemic("wide", 1, towns=300, daily=150)
    market, stored, sizes = Setting(epidemic.catalog(None), NOW).market(), {}, []
    for number in range(24):
        market.serve(epidemic.day(number), NOW)
        stored |= {(table, name): value for table, name, value in take_rows(market)}
        rows = [row for (table, name), row in stored.items() if row and table == "planner" and "cells/" in name]
        sizes.append(sum(len(unpack(row)) for row in rows))
    assert CELLS < max(sizes) <= 2 * CELLS  # two services
    assert max(len(value) for (table, _), value in stored.items() if value and table == "planner") < 250_000


@pytest.mark.parametrize("seed", [1, 2])
def test_close_to_hindsight_on_a_made_up_epidemic(seed):
    epidemic = Epidemic("lakeside", seed)
    arrivals = [each for number in range(140) for each in epidemic.day(number)]
    setting = Setting(epidemic.catalog(), NOW)
    bound = Decimal(find_optimum(setting, batch(arrivals), 10).lower_bound) / 100
    assert 1 <= Replayed(setting, arrivals).cost / bound < Decimal("1.12")


def test_a_policy_takes_nothing_from_global_randomness():
    runs = []
    for state in (1, 2):
        random.seed(state)
        runs.append(Replayed(one_site() | {"policy": "guarded"}, at_lyon(range(40))).ledger)
    assert runs[0] == runs[1]
