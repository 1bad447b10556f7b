"""Closures, leases already held, greatest distances, and catalogs that change."""

import pytest

from leasestream.contract.catalog import POLICY_NAMES
from leasestream.contract.catalog_review import read_catalog
from leasestream.contract.errors import LeasestreamError
from tests.support.markets import DIJON, LYON, Replayed, arrival, catalog, day, offer

every_policy = pytest.mark.parametrize("policy", POLICY_NAMES)


def wards(lyon=None, dijon=None, **more):
    sites = [{"id": "lyon", **LYON, "services": {"ward": lyon}}, {"id": "dijon", **DIJON, "services": {"ward": dijon}}]
    return catalog(facilities=[site for site in sites if site["services"]["ward"]], **more)


def closed(first, last):
    return [{"first_day": day(first), "last_day": day(last)}]


def daily(days, each=1):
    return [arrival(f"a{on}-{n}", on) for on in days for n in range(each)]


def served_at(run):
    return [links[0]["facility"] for links in run.of("assignment", "connections")]


@every_policy
def test_a_closed_offer_serves_no_one_and_owes_no_fee(policy):
    run = Replayed(
        wards(offer(closures=closed(2, 3), leased_until=day(9)), offer(), policy=policy), daily(range(5))
    ).audited()
    assert served_at(run) == ["lyon", "lyon", "dijon", "dijon", "lyon"]
    idle = Replayed(wards(offer(closures=closed(2, 3)), policy=policy, end=day(4)), [arrival(on=2)]).audited()
    assert idle.codes == {0: "unreachable"}
    assert not {day(2), day(3)} & set(idle.of("dormant_fee", "day"))


@every_policy
def test_no_lease_is_bought_blind_to_a_closure(policy):
    document = wards(offer(closures=closed(22, 40)), policy=policy)
    assert "week" in Replayed(document | {"policy": "nearest"}, daily([14])).of("lease_purchase", "lease_type")
    for seed in range(4):
        bought = Replayed(document | {"seed": seed}, daily([20, 21], 30)).of("lease_purchase", "day", "lease_type")
        assert {kind for on, kind in bought if on >= day(20)} <= {"day"}


@every_policy
def test_a_lease_already_held_is_used_and_not_billed(policy):
    run = Replayed(wards(offer(leased_until=day(9)), policy=policy), daily(range(0, 11, 2))).audited()
    assert set(run.of("lease_purchase", "day")) == {day(10)}
    assert run.of("dormant_fee", "day") == []


@every_policy
def test_a_greatest_distance(policy):
    document = catalog(policy=policy, max_km={"ward": 100})
    far = {"lat": 43.3, "lon": 5.4}
    run = Replayed(
        document,
        [
            arrival("a"),
            arrival("b", location=DIJON),
            arrival("c", location=far),
            arrival("d", services=["icu"], location=far),
        ],
    )
    assert (served_at(run.audited()), run.codes) == (["lyon", "dijon", "lyon"], {2: "unreachable"})


def test_prices_and_fees_change_from_their_day():
    dearer = wards({"dormant_fee": "7", "prices": {"day": "150"}})
    run = Replayed(wards(offer()), daily([0, 3]), {day(2): dearer}).audited()
    assert run.of("lease_purchase", "amount") == ["100.00", "150.00"]
    assert run.of("dormant_fee", "day", "amount") == [(day(1), "3.00"), (day(2), "7.00")]


def test_a_lease_outlasts_the_withdrawal_of_its_facility():
    run = Replayed(
        wards(offer(), offer("0"), policy="nearest"),
        daily([0, 6, 7]),
        {day(1): wards(None, offer("0"), policy="nearest")},
    )
    assert served_at(run.audited()) == ["lyon", "lyon", "dijon"]
    assert run.of("dormant_fee", "day") == []


def test_an_added_service_can_be_asked_for_from_its_day():
    more = catalog()
    more["facilities"][1]["services"]["spa"] = offer()
    run = Replayed(
        catalog(), [arrival(name, on, ["spa"]) for name, on in (("early", 2), ("due", 3))], {day(3): more}
    ).audited()
    assert (run.codes, run.of("assignment", "arrival_id")) == ({0: "unknown_service"}, ["due"])


def test_the_end_can_be_moved():
    assert Replayed(catalog(end=day(2)), daily([4]), {day(3): catalog(end=day(5))}).audited().of("statement", "day")[
        -1
    ] == day(5)
    assert Replayed(catalog(), daily([4]), {day(2): catalog(end=day(2))}).codes == {0: "outside_term"}


@pytest.mark.parametrize(
    "change",
    [
        {"currency": "USD"},
        {"timezone": "UTC"},
        {"start": day(1)},
        {"clock": "wall"},
        {"alignment": "grid"},
        {"seed": 2},
    ],
)
def test_what_cannot_change_is_refused_with_the_reason(change):
    market = Replayed(catalog(), daily([0])).market
    with pytest.raises(LeasestreamError, match=f"{next(iter(change))} cannot change from .* to .*: .+"):
        market.apply(read_catalog(catalog(**change)), None)


def test_billed_days_never_change_and_applying_twice_changes_nothing():
    market = Replayed(catalog(), daily([3]), leave_open=True).market
    dearer = read_catalog(catalog(cost_per_km="3"))
    with pytest.raises(LeasestreamError, match=f"the earliest day for a change is {day(4)}"):
        market.apply(dearer, market.day)
    assert market.apply(dearer, None) == (market.day + 1, ["cost_per_km: 2.00 -> 3"])
    assert market.apply(dearer, None)[1] == []
    market.close_through(market.day)
    assert market.apply(dearer, None)[1] == []
    assert market.schedule.pending == {}
