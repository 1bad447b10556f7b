"""Units, sizes, stays and departures, on markets small enough to bill by hand."""

from decimal import Decimal

import pytest

from leasestream.contract.catalog import CAPACITY_POLICIES, POLICY_NAMES
from leasestream.contract.catalog_review import read_catalog
from leasestream.contract.errors import LeasestreamError
from leasestream.contract.times import microseconds, read_time
from leasestream.market.market import Market
from leasestream.market.rows import TABLES, unpack
from leasestream.market.saving import restore, take_rows
from leasestream.market.summary import summarize
from tests.support.markets import LYON, NOW, Replayed, arrival, catalog, checked, day, departure, setting

every_policy = pytest.mark.parametrize("policy", CAPACITY_POLICIES)
OUTSIDE = {"id": "outside", "flat_cost": 40, "services": {"ward": {"capacity": 1, "units": 99, "prices": {"day": 90}}}}


def pods(others=(), last=None, **more):
    """Lyon has two pods of two beds."""
    settings = {key: more.pop(key) for key in ("policy", "max_stay_days", "clock", "alignment") if key in more}
    ward = {"capacity": 2, "units": 2, "dormant_fee": 3, "prices": {"day": 100, "week": 400}} | more
    ward = {key: value for key, value in ward.items() if value is not None}
    sites = [{"id": "lyon", **LYON, "services": {"ward": ward}}, *others]
    return catalog(facilities=sites, **settings, **({} if last is None else {"end": day(last)}))


def served_at(run):
    return [links[0]["facility"] for links in run.of("assignment", "connections")]


def test_two_days_worked_out_by_hand():
    events = [arrival("a", stay_days=2), arrival("b"), arrival("c"), arrival("d", 1)]
    run = Replayed(pods(last=2), events).audited()
    assert run.of("lease_purchase", "day", "units", "amount", "reason") == [
        (day(0), 1, "100.00", "cheapest_path"),
        (day(0), 1, "100.00", "cheapest_path"),
        (day(1), 1, "100.00", "renewal"),
    ]
    assert run.of("dormant_fee", "day", "units", "amount") == [(day(1), 1, "3.00"), (day(2), 2, "6.00")]
    assert len({record["id"] for record in run.ledger}) == len(run.ledger)


def test_a_size_takes_places_from_one_pool_and_is_connected_once():
    run = Replayed(pods(last=0), [arrival("a", size=3, costs={"lyon": 7}), arrival("b", costs={"lyon": 7})]).audited()
    assert run.of("lease_purchase", "units", "amount") == [(2, "200.00")]
    assert run.of("assignment", "amount") == ["7.00", "7.00"]


def test_units_already_held_are_used_and_not_billed():
    run = Replayed(pods(last=1, leased=[{"units": 1, "until": day(0)}]), [arrival(size=2, stay_days=2)]).audited()
    assert run.of("lease_purchase", "day", "units") == [(day(1), 1)]
    assert run.of("dormant_fee", "units") == [1, 1]


@every_policy
def test_no_room_changes_nothing_and_the_arrival_can_be_sent_again(policy):
    full, more = arrival("a", size=4, stay_days="open"), arrival("b", 3)
    run = Replayed(pods(policy=policy), [full, more], leave_open=True)
    assert (run.codes, run.market.day - run.market.board.start) == ({1: "no_room"}, 0)
    run = Replayed(pods(policy=policy), [full, more, departure("a", 3, "09:00"), more]).audited()
    assert run.of("assignment", "arrival_id") == ["a", "b"]


def test_a_size_larger_than_any_offer_is_named():
    refusal = Replayed(pods(), [arrival(size=5)]).rejected[0]
    assert (refusal.code, refusal.message) == ("no_room", "size: 5 is more than any 'ward' in reach holds, at most 4")


@every_policy
def test_overflow_is_reached_at_its_flat_cost_unless_the_arrival_names_it(policy):
    events = [arrival("a", size=4, costs={"lyon": 0, "outside": 900}), arrival("b"), arrival("c", costs={"outside": 5})]
    run = Replayed(pods([OUTSIDE], policy=policy), events).audited()
    assert (served_at(run), run.of("assignment", "amount")) == (
        ["lyon", "outside", "outside"],
        ["0.00", "40.00", "5.00"],
    )


def test_a_departure_frees_the_place_at_once_and_a_repeat_is_dropped():
    events = [arrival("a", size=2, stay_days=9), departure("a", at="13:00"), departure("a", at="13:00")]
    run = Replayed(pods(last=1), [*events, arrival("b", size=2)]).audited()
    assert (len(run.of("lease_purchase", "id")), run.market.repeats) == (1, 1)


def test_a_departure_moves_the_event_clock():
    run = Replayed(pods(), [arrival("a", stay_days="open"), departure("a", 2)], leave_open=True)
    assert (run.of("statement", "day"), run.of("lease_purchase", "day")) == ([day(0), day(1)], [day(0), day(1), day(2)])


def test_a_departure_that_overtakes_its_arrival():
    run = Replayed(pods(last=3), [departure("a", 1), arrival("a", stay_days="open")]).audited()
    assert run.of("assignment", "day", "late") == [(day(1), True)]
    assert run.of("lease_purchase", "day") == [day(1)]


def test_a_departure_before_its_arrival_is_refused_and_frees_nothing():
    run = Replayed(pods(), [arrival("a", 2, stay_days="open"), departure("a", 1)], leave_open=True)
    assert (run.codes, run.market.stays.present) == ({1: "invalid_field"}, 1)


def test_news_of_a_present_client_is_taken_however_late_and_its_id_stays_taken():
    events = [arrival("a", stay_days="open"), arrival("b", 50), arrival("a", 50), departure("a", 3)]
    run = Replayed(pods(), events, leave_open=True)
    assert (run.codes, run.market.stays.present) == ({2: "id_conflict"}, 1)


def test_an_open_stay_ends_at_the_catalogs_limit_and_is_counted():
    run = Replayed(pods(last=5, max_stay_days=3), [arrival(stay_days="open")]).audited()
    assert run.of("lease_purchase", "day") == [day(0), day(1), day(2)]
    assert summarize(run.market)["stays"] == {"present": 0, "timed_out": 1}


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_an_offer_with_no_capacity_is_renewed_for_those_who_stay(policy):
    document = pods(last=4, policy=policy, capacity=None, units=None, prices={"day": 100}, dormant_fee=0)
    run = Replayed(document, [arrival("a", stay_days=3), arrival("b", 1)]).audited()
    assert run.of("lease_purchase", "day", "reason")[1:] == [(day(1), "renewal"), (day(2), "renewal")]
    assert not any("units" in record for record in run.ledger)


@every_policy
@pytest.mark.parametrize(
    ("later", "units"),
    [
        ({"closures": [{"first_day": day(1), "last_day": day(9)}]}, 2),
        ({"units": 1}, 2),
        ({"capacity": 1, "units": 1}, 3),
        (None, 2),
    ],
    ids=["closed", "fewer units", "smaller units", "withdrawn"],
)
def test_an_offer_that_shrinks_is_renewed_for_those_there_and_takes_no_one_new(policy, later, units):
    first = pods([OUTSIDE], 2, policy=policy, prices={"day": 100})
    then = pods([OUTSIDE], 2, policy=policy, prices={"day": 100}, **later or {})
    then["facilities"] = then["facilities"][0 if later else 1 :]
    events = [arrival("a", size=3, stay_days=2, costs={"lyon": 0, "outside": 9000}), arrival("b", 1)]
    run = Replayed(first, events, {day(1): then}).audited()
    assert served_at(run) == ["lyon", "outside"]
    assert run.of("lease_purchase", "reason", "units", "amount")[1] == ("renewal", units, f"{100 * units}.00")


def test_a_lease_from_before_capacities_is_one_unit():
    before = pods(policy="nearest", capacity=None, units=None)
    run = Replayed(before, [arrival(size=3, stay_days=2), arrival("b", 2)], {day(1): pods(policy="nearest")}).audited()
    assert [(record["day"], record.get("units")) for record in run.ledger if "lease_type" in record] == [
        (day(0), None),
        (day(1), 1),
    ]


def test_on_a_grid_a_renewal_runs_to_its_tiles_end():
    run = Replayed(pods(last=9, policy="nearest", alignment="grid"), [arrival(on=5, stay_days=4)]).audited()
    assert run.of("lease_purchase", "first_day", "last_day") == [(day(5), day(6)), (day(7), day(13))]


def test_a_wall_clock_renews_with_no_events():
    market = Market.create(setting(pods(clock="wall")).catalog, 1)
    market.serve(checked([arrival(stay_days=3)]), microseconds(read_time(f"{day(0)}T12:00:00Z")))
    market.tick(microseconds(read_time(f"{day(5)}T12:00:00Z")))
    assert Decimal(summarize(market)["to_date"]["leases"]) == 300


def test_stored_stays_are_bounded_by_the_clients_present():
    market, stored = setting(pods(units=50)).market(), {}
    for on in range(80):
        events = [arrival(f"{on}-{n}", on, stay_days=[2, "open"][n]) for n in range(2)]
        market.serve(checked([*events, departure(f"{on - 3}-1", on), departure(f"never-{on}", on)]), NOW)
        stored |= {name: value for table, name, value in take_rows(market) if table == "stays"}
    kept = [name.split("/")[0] for name, value in stored.items() if value]
    clients = sum(len(unpack(value)) for name, value in stored.items() if value and name.startswith("in/"))
    assert (clients, kept.count("in"), kept.count("early"), market.stays.present) == (5, 1, 36, 5)


def test_a_row_of_stays_holds_a_few_clients_and_goes_with_the_last_of_them():
    market, stored = setting(catalog()).market(), {table: {} for table in TABLES}
    come, go = [arrival(f"a{n}", stay_days="open") for n in range(70)], [departure(f"a{n}") for n in range(70)]
    for events, sizes in ((come, [6, 32, 32]), (go[:40], [6, 24]), (come[:1] + go[50:], [10]), (go, [])):
        market.serve(checked(events), NOW)
        for table, name, value in take_rows(market):
            stored[table].pop(name, None) if value is None else stored[table].update({name: value})
        assert sorted(len(unpack(row)) for row in stored["stays"].values()) == sizes
        market = restore(stored)
        assert market.stays.present == sum(sizes)


@pytest.mark.parametrize("policy", sorted(set(POLICY_NAMES) - set(CAPACITY_POLICIES)))
def test_the_policies_with_a_guarantee_refuse_capacities_and_say_why(policy):
    for attempt in (lambda: read_catalog(pods(policy=policy)), setting(pods()).overridden(policy).market):
        with pytest.raises(LeasestreamError, match=f"'{policy}' cannot run a market with capacities: its method"):
            attempt()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"capacity": None}, r"ward\.units: needs capacity"),
        ({"capacity": 0}, r"ward\.capacity: must be greater"),
        ({"leased": [{"units": 3, "until": day(5)}]}, r"ward\.leased: holds 3 units, and the offer has 2"),
        ({"dormancy": {"weak": 5}}, r"ward\.dormancy\.weak: is not in lease_types \(did you mean 'week'"),
    ],
)
def test_a_bad_offer_is_named(more, message):
    with pytest.raises(LeasestreamError, match=message):
        read_catalog(pods(**more))
