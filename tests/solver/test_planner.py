import random
from decimal import Decimal

import pytest

from leasestream.backtest.optimum import find_optimum
from leasestream.backtest.replay import Setting
from leasestream.embedded.epidemic import Epidemic
from leasestream.market.saving import take_rows
from leasestream.solver.planner.demand import CELLS
from tests.support.markets import NOW, Replayed, arrival, batch, catalog, day, offer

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
        sizes.append(sum(name.startswith("cell/") for (_, name), value in stored.items() if value))
    assert CELLS < max(sizes) <= 2 * CELLS  # two services
    assert max(len(value) for (table, _), value in stored.items() if value and table == "planner") < 10_000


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
