import json

import pytest

from leasestream.contract.times import microseconds, read_time
from leasestream.market.market import Market
from leasestream.market.rows import unpack
from leasestream.market.saving import restore, take_rows
from tests.support.markets import DIJON, NOW, Replayed, arrival, catalog, checked, day, offer, setting


def test_a_day_worked_out_by_hand():
    run = Replayed(catalog(), [arrival("a", services=["ward", "icu"], location=DIJON)])
    # Dijon has no ICU, and Lyon is 174.860 km away.
    assert run.of("lease_purchase", "facility", "service", "amount") == [
        ("lyon", "icu", "100.00"),
        ("dijon", "ward", "100.00"),
    ]
    assert run.of("assignment", "amount", "connections") == [
        (
            "349.72",
            [
                {"facility": "dijon", "services": ["ward"], "amount": "0.00"},
                {"facility": "lyon", "services": ["icu"], "amount": "349.72"},
            ],
        )
    ]
    assert run.of("dormant_fee", "facility", "service", "amount") == [("lyon", "ward", "3.00")]
    assert run.of("statement", "seq", "totals", "counts") == [
        (
            5,
            {"leases": "200.00", "dormant_fees": "3.00", "connections": "349.72"},
            {"leases": 2, "dormant_fees": 1, "connections": 1},
        )
    ]


def test_one_facility_is_paid_once_for_several_services():
    run = Replayed(catalog(), [arrival(services=["ward", "icu", "ward"], costs={"lyon": "10"})])
    assert run.of("assignment", "connections") == [
        [{"facility": "lyon", "services": ["icu", "ward"], "amount": "10.00"}]
    ]


@pytest.mark.parametrize(("alignment", "last_day"), [("rolling", 15), ("grid", 13)])
def test_alignment(alignment, last_day):
    run = Replayed(catalog(alignment=alignment, policy="nearest"), [arrival(on=9)])
    assert run.of("lease_purchase", "first_day", "last_day", "amount") == [(day(9), day(last_day), "400.00")]


@pytest.mark.parametrize(
    ("currency", "cost", "billed"),
    [
        ("EUR", "1.005", "1.01"),
        ("EUR", 1.005, "1.01"),
        ("EUR", "1.00499", "1.00"),
        ("JPY", "2.5", "3"),
        ("KWD", "0.0005", "0.001"),
    ],
)
def test_connecting_costs_round_half_up_to_the_currency(currency, cost, billed):
    assert Replayed(catalog(currency=currency), [arrival(costs={"lyon": cost})]).of("assignment", "amount") == [billed]


def test_zero_amounts_are_valid_and_a_zero_fee_makes_no_record():
    free = [{"id": "lyon", "services": {"ward": {"dormant_fee": 0, "prices": {"day": 0}}}}]
    for policy in ("guarded", "paper"):
        run = Replayed(catalog(policy=policy, facilities=free, end=day(1)), [arrival(costs={"lyon": 0})]).audited()
        assert [record["type"] for record in run.ledger] == ["lease_purchase", "assignment", "statement", "statement"]


@pytest.mark.parametrize(
    ("date", "first", "last"),
    [
        ("2021-03-28", "2021-03-27T23:00:00Z", "2021-03-28T21:59:59.999Z"),
        ("2021-10-31", "2021-10-30T22:00:00Z", "2021-10-31T22:59:59.999Z"),
    ],
)
def test_days_of_23_and_25_hours_are_one_day_each(date, first, last):
    edges = [
        microseconds(read_time(time)) // 1000 + shift for time, shift in ((first, -1), (first, 0), (last, 0), (last, 1))
    ]
    eve = str(read_time(first).date())
    run = Replayed(catalog(start=eve), [arrival(f"a{n}", time=time) for n, time in enumerate(edges)]).audited()
    days = run.of("statement", "day")
    assert (len(days), days[1]) == (3, date)
    assert run.of("assignment", "day", "late") == [(days[n], False) for n in (0, 1, 1, 2)]
    assert run.of("dormant_fee", "day").count(date) == 2


def test_a_time_with_no_offset_is_in_the_markets_zone():
    run = Replayed(catalog(), [arrival("local", time=f"{day(0)} 23:30"), arrival("utc", time=f"{day(0)}T23:30Z")])
    assert run.of("assignment", "day") == [day(0), day(1)]


def test_a_late_arrival_is_served_on_the_open_day():
    run = Replayed(catalog(), [arrival("a", 40), arrival("b", 5)]).audited()
    assert run.of("assignment", "day", "late") == [(day(40), False), (day(40), True)]


@pytest.mark.parametrize(
    ("event", "code"),
    [
        (arrival(on=4), "too_old"),
        (arrival(on=221), "too_far_ahead"),
        (arrival(on=-1), "outside_term"),
        (arrival(on=301), "outside_term"),
        (arrival(time="1970-01-01T00:00:00Z"), "outside_term"),
        (arrival(time="2099-01-01T00:00:00Z"), "in_future"),
        (arrival(on=50, services=["ward", "spa"]), "unknown_service"),
        (arrival(on=50, costs={"lyon": 1, "paris": 1}), "unknown_facility"),
        (arrival(on=50, costs={}), "unreachable"),
        (arrival(on=50, services=["icu"], costs={"dijon": 1}), "unreachable"),
        (arrival(on=50, costs={"lyon": 10**13}), "invalid_field"),
        (arrival("first", 50), "id_conflict"),
    ],
)
def test_a_rejection_changes_no_state(event, code):
    market = setting(catalog(end=day(300), policy="guarded")).market()
    market.serve(checked([arrival("first", 40)]), NOW)
    header = next(iter(list(take_rows(market))))
    market.take_records()
    assert [(position, refusal.code) for position, refusal in market.serve(checked([event]), NOW)] == [(0, code)]
    assert market.take_records() == []
    assert [row for row in take_rows(market) if row[1] != "guard"] == [header]


def test_the_edges_of_the_window_are_accepted():
    assert Replayed(catalog(), [arrival("a", 180), arrival("b", 145)]).codes == {}
    market = setting(catalog()).market()
    noon = microseconds(read_time(f"{day(0)}T12:00:00Z"))
    assert market.serve(checked([arrival("a")]), noon - 300 * 10**6) == []
    assert len(market.serve(checked([arrival("b")]), noon - 300 * 10**6 - 1)) == 1


def test_a_market_that_has_ended_takes_no_more():
    market = Replayed(catalog(end=day(1)), [arrival("a")]).market
    assert [refusal.code for _, refusal in market.serve(checked([arrival("a"), arrival("b", 1)]), NOW)] == [
        "market_ended"
    ]
    assert market.repeats == 1


def test_the_same_content_in_another_spelling_is_a_repeat():
    first = arrival(services=["ward", "icu"], costs={"lyon": "1.50", "dijon": 2})
    again = arrival(services=["icu", "ward"], costs={"dijon": "2.00", "lyon": 1.5}, time=f"{day(0)} 13:00", note="x")
    run = Replayed(catalog(), [first, again])
    assert (run.codes, run.market.repeats, len(run.of("assignment", "id"))) == ({}, 1, 1)


def test_ids_are_kept_while_a_repeat_could_be_accepted_and_no_longer():
    crowd = [arrival(f"a{n}") for n in range(6000)]
    run = Replayed(
        catalog(), [*crowd, arrival("b", 35), *crowd, arrival("c", 36), crowd[0], arrival("a1", 36)]
    ).audited()
    assert (run.market.repeats, list(run.codes.values())) == (6000, ["too_old"])
    assert len(set(run.of("assignment", "id"))) == 6003

    market, stored = setting(catalog()).market(), {}
    for on in range(80):
        market.serve(checked([arrival(f"{on}-{n}", on) for n in range(130)]), NOW)
        stored |= {name: value for table, name, value in take_rows(market) if table == "seen"}
    assert sum(len(unpack(value)) for value in stored.values() if value) == 36 * 130 * 18


@pytest.mark.parametrize("late_days", [0, 2, 90])
def test_late_days_sets_how_late_an_arrival_may_be_and_how_long_its_id_is_kept(late_days):
    first, last = arrival("a"), arrival("c", late_days + 1)
    events = [first, arrival("b", late_days), first, arrival("late"), last, first, arrival("later")]
    run = Replayed(catalog(late_days=late_days), events).audited()
    assert (run.market.repeats, run.codes) == (1, {5: "too_old", 6: "too_old"})


def test_raising_late_days_brings_back_no_day_whose_ids_are_forgotten():
    market = setting(catalog(late_days=2), {day(10): catalog(late_days=30)}).market()
    market.serve(checked([arrival("a", 6), arrival("b", 7), arrival("c", 20)]), NOW)
    stored = {}
    for table, name, value in take_rows(market):
        stored.setdefault(table, {}).update({name: value} if value else {})
    for each in (market, restore(stored)):
        rejected = each.serve(checked([arrival("a", 6), arrival("b", 7), arrival("d", 7)]), NOW)
        assert ([(n, why.code) for n, why in rejected], each.repeats) == ([(0, "too_old")], 1)
        assert "more than 13 days before" in rejected[0][1].message


def test_a_wall_clock_market_follows_the_clock_and_not_its_arrivals():
    market = Market.create(setting(catalog(clock="wall")).catalog, 1)
    before_midnight = microseconds(read_time(f"{day(0)}T23:58:00+01:00"))
    market.tick(before_midnight)
    market.serve(checked([arrival(time=f"{day(1)}T00:01:00+01:00")]), before_midnight)
    assert [json.loads(line)["day"] for _, _, line in market.take_records()] == [day(0)] * 2
    market.tick(before_midnight + 2 * 86_400 * 10**6)
    assert [json.loads(line)["day"] for kind, _, line in market.take_records() if kind == "statement"] == [
        day(0),
        day(1),
    ]


def test_record_ids_follow_from_what_is_billed():
    def fee_ids(**more):
        return set(Replayed(catalog(end=day(2), **more), []).of("dormant_fee", "id"))

    dearer = [{"id": "dijon", "services": {"ward": offer("9")}}]
    assert len(fee_ids()) == 9
    assert fee_ids(facilities=dearer, seed=2) < fee_ids()
    assert not fee_ids(market="other") & fee_ids()
