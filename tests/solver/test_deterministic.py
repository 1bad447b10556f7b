"""The ratio that docs/guarantee.md proves, against exact optima."""

from datetime import date
from decimal import Decimal

import pytest

from leasestream.backtest.optimum import find_optimum
from leasestream.contract.lengths import read_length
from tests.support.markets import NOW, Replayed, arrival, batch, catalog, checked, day, random_case, setting


def proven_ratio(document, arrivals):
    facilities, types = len(document["facilities"]), len(document["lease_types"])
    services = max(len(each["services"]) for each in arrivals)
    return max(facilities * types, types + 1) * max(services, 1 if document.get("alignment") == "grid" else 2)


def ratio(document, arrivals):
    optimum = find_optimum(setting(document), batch(arrivals), 30)
    assert optimum.exact
    paid = Replayed(document, arrivals).audited().cost * 100
    assert optimum.cost <= paid <= proven_ratio(document, arrivals) * optimum.cost
    return paid / optimum.cost if paid else 1


def sites(count, prices, fee=0):
    return [{"id": f"f{n}", "services": {"ward": {"dormant_fee": fee, "prices": prices}}} for n in range(count)]


@pytest.mark.parametrize("seed", range(40))
def test_small_random_markets(seed):
    document, arrivals, _ = random_case(seed, "deterministic", days=20, facilities=3, arrivals=25, messy=False)
    ratio(document, arrivals)


@pytest.mark.parametrize("count", [2, 5, 9])
def test_clients_who_reach_all_but_the_sites_bought_force_the_whole_ratio(count):
    document = catalog(policy="deterministic", alignment="grid", lease_types={"day": 1})
    document["facilities"] = sites(count, {"day": 100})
    left, arrivals = {site["id"] for site in document["facilities"]}, []
    while left:
        arrivals.append(arrival(f"a{len(arrivals)}", costs=dict.fromkeys(sorted(left), 0)))
        left -= set(Replayed(document, arrivals).of("lease_purchase", "facility"))
    assert ratio(document, arrivals) == proven_ratio(document, arrivals) == count


@pytest.mark.parametrize("alignment", ["grid", "rolling"])
@pytest.mark.parametrize("fee", [0, 7])
def test_a_client_on_each_day_that_no_lease_is_held(alignment, fee):
    document = catalog(policy="deterministic", alignment=alignment, end=day(127))
    document["lease_types"] = {f"t{n}": 4**n for n in range(4)}
    document["facilities"] = sites(1, {f"t{n}": 100 * 2**n for n in range(4)}, fee)
    market, arrivals = setting(document).market(), []
    for on in range(128):
        if not market.holdings.live[0][0]:
            arrivals.append(arrival(f"a{on}", on, costs={"f0": 0}))
            market.serve(checked(arrivals[-1:]), NOW)
        market.close_through(market.day)
    assert ratio(document, arrivals) > Decimal("1.5")


@pytest.mark.parametrize("term", ["1 month", "1 quarter", "1 year"])
@pytest.mark.parametrize("start", ["2024-01-01", "2024-01-30", "2024-01-31", "2024-02-29", "2024-08-31"])
def test_a_rolling_calendar_lease_ends_its_tile_and_lies_within_two(term, start):
    length, origin = read_length(term), date.fromisoformat(start).toordinal()
    for today in range(origin, origin + 1500):
        last = length.last_day(today, today)
        assert last >= length.last_day(today, origin)
        assert length.tile(last, origin) <= length.tile(today, origin) + 1


def test_missed_savings_add_up_to_a_nearer_lease():
    document = catalog(policy="deterministic", facilities=sites(2, {"day": 100}))
    arrivals = [arrival("first", costs={"f0": 0}), *(arrival(f"a{n}", costs={"f0": 30, "f1": 0}) for n in range(6))]
    assert Replayed(document, arrivals).of("assignment", "amount") == ["0.00", *["30.00"] * 3, *["0.00"] * 3]


def test_fees_add_up_to_a_lease_that_ends_them():
    document = catalog(policy="deterministic", end=day(6), facilities=sites(1, {"day": 100, "week": 25}, fee=10))
    run = Replayed(document, []).audited()
    assert (run.of("dormant_fee", "day"), run.of("lease_purchase", "day")) == ([day(0), day(1)], [day(2)])


def test_the_seed_changes_nothing():
    document, arrivals, _ = random_case(3, "deterministic", messy=False)
    assert Replayed(document | {"seed": 1}, arrivals).ledger == Replayed(document | {"seed": 2}, arrivals).ledger
