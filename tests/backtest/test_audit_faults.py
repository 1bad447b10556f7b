"""A fault of each kind is planted in a right ledger, whose statements are then made to add up again."""

import json
from decimal import Decimal

import pytest

from leasestream.backtest.audit import Audit, Mismatch
from leasestream.contract.credit import Credit
from leasestream.contract.records import RECORD_MODELS
from leasestream.solver.holdings import Rest
from leasestream.solver.units import GreedyByUnit
from tests.backtest.test_audit import renumbered
from tests.support.markets import LYON, NOW, Replayed, arrival, catalog, checked, day, departure, offer, setting


def beds(fee="3.00", **more):
    ward = offer(fee, **{"capacity": 2, "units": 3} | more)
    return catalog(facilities=[{"id": "lyon", **LYON, "services": {"ward": ward}}], end=day(3))


def find(ledger, kind, **fields):
    return next(n for n, r in enumerate(ledger) if r["type"] == kind and fields.items() <= r.items())


def changed(ledger, position, **fields):
    return [record | fields if n == position else record for n, record in enumerate(ledger)]


def without(ledger, *positions):
    return [record for n, record in enumerate(ledger) if n not in positions]


def caught(run, ledger, problem, events=None):
    Audit(run.setting, run.arrivals).check(renumbered(run.ledger))
    with pytest.raises(Mismatch, match=problem):
        Audit(run.setting, checked(events or run.arrivals)).check(renumbered(ledger))


def test_a_load_that_does_not_fit():
    events = [arrival("a", size=2, stay_days="open"), departure("a", at="09:00"), arrival("b", size=2)]
    run = Replayed(beds(), events)
    caught(run, run.ledger, "load of .* to 4, with 2 places", [events[0], events[2], departure("a")])
    caught(run, run.ledger, "load of .* to 4", [events[0], events[2]])
    caught(run, run.ledger, "load of .* to 3", [*events[:2], arrival("b", size=3)])


def test_units_and_fees_by_the_unit():
    run = Replayed(beds(), [arrival("a", size=3)])
    lease, fee = find(run.ledger, "lease_purchase", units=2), find(run.ledger, "dormant_fee", units=1)
    caught(run, changed(run.ledger, lease, amount="100.00"), "the catalog's price is 200")
    caught(run, changed(run.ledger, lease, units=4, amount="400.00"), "4 units .* and it has 3")
    caught(run, changed(run.ledger, lease, units=1, amount="100.00"), "with 2 places")
    caught(run, changed(run.ledger, lease, units=None), "units must be given")
    caught(run, changed(run.ledger, fee, units=3, amount="9.00"), "units is 3, and 1 are")
    caught(run, changed(run.ledger, fee, amount="9.00"), "the catalog's fee is 3")
    caught(run, without(run.ledger, fee), "dormant fee .* is missing")


def test_renewals():
    run = Replayed(beds("0"), [arrival("a", stay_days=2), arrival("b", 3)])
    renewal = find(run.ledger, "lease_purchase", reason="renewal")
    caught(run, without(run.ledger, renewal), "began the day with a load of 1, and 0 places")
    caught(run, run.ledger, "no one who stayed", [arrival("a"), arrival("b", 3)])
    caught(run, run.ledger, "began the day", [arrival("a", stay_days="open"), arrival("b", 3)])


@pytest.mark.parametrize("change", ["closed", "withdrawn", "shrunk"])
def test_renewals_where_no_one_new_is_taken(change):
    later = {
        "closed": beds("0", closures=[{"first_day": day(1), "last_day": day(3)}]),
        "shrunk": beds("0", units=1),
        "withdrawn": beds() | {"facilities": [{"id": "lyon", **LYON, "services": {"icu": offer("0")}}]},
    }[change]
    run = Replayed(beds("0"), [arrival("a", size=3, stay_days=2), arrival("b", 1)], {day(1): later})
    renewal, served = find(run.ledger, "lease_purchase", reason="renewal"), run.ledger[find(run.ledger, "assignment")]
    caught(run, changed(run.ledger, renewal, amount="202.00"), "the catalog's price is 200")
    caught(run, changed(run.ledger, renewal, units=3, amount="300.00"), "more is renewed than")
    caught(run, changed(run.ledger, renewal, reason="forecast"), "began the day")
    admitted = [*run.ledger[: renewal + 1], served | {"arrival_id": "b", "day": day(1)}, *run.ledger[renewal + 1 :]]
    caught(run, admitted, "is closed|not leased for new clients|with 2 places")


class Rester(GreedyByUnit):
    def rest(self):
        return [Rest(0, 0, self.board.terms((0, 0)).dormancy[0], 2)] if self.board.day == self.board.start else []


def test_terms_and_recall_fees():
    document = beds(dormancy={"week": "10"}, recall_fee="7")
    market = setting(document).market()
    market.use_policy(Rester(market.holdings))
    run = Replayed(document, [arrival("a", 2, size=3)], market=market)
    term, lease = find(run.ledger, "dormant_fee", term="week"), find(run.ledger, "lease_purchase", recall_fee="7.00")
    caught(run, changed(run.ledger, term, amount="10.00"), "the catalog's price is 20")
    caught(run, changed(run.ledger, term, last_day=day(7)), "the term should run")
    caught(run, changed(run.ledger, term, term="day"), "no dormancy term 'day'")
    caught(run, changed(run.ledger, term, units=4, amount="40.00"), "4 units are laid to rest")
    caught(run, changed(run.ledger, lease, recall_fee=None, amount="200.00"), "recall_fee should be 7")
    caught(run, changed(run.ledger, lease, amount="200.00"), "the catalog's price is 207")
    resting, recalled = (find(run.ledger, "dormant_fee", day=day(on)) for on in (1, 3))
    caught(run, changed(run.ledger, resting, units=3, amount="9.00"), "units is 3, and 1 are")
    caught(run, changed(run.ledger, recalled, units=1, amount="3.00"), "units is 1, and 2 are")


def credited(events, *amounts, kind="lease_purchase", document=None):
    """Serves the events, and then credits the first charge of this kind."""
    run = Replayed(document or beds("0"), events, leave_open=True)
    charge = RECORD_MODELS[kind].model_validate(run.ledger[find(run.ledger, kind)])
    for number, amount in enumerate(amounts):
        run.market.credit(Credit(market="rhone", record=charge.id, id=f"t{number}", amount=amount), charge)
    run.ledger += [json.loads(line) for _, _, line in run.market.take_records()]
    return run


def test_credits():
    run = credited([arrival("a", costs={"lyon": "50"})], Decimal(20), Decimal(30), kind="assignment")
    too_much = {"amount": "-30.01", "connections": [{"facility": "lyon", "services": ["ward"], "amount": "-30.01"}]}
    caught(run, changed(run.ledger, 3, **too_much), "credits 30.01, and 30.00 is left")
    caught(run, changed(run.ledger, 3, credit_id="t0"), "'t0' is given twice")
    caught(run, changed(run.ledger, 3, credit_id=None), "needs a credit_id")
    caught(run, changed(run.ledger, 3, credits="nothing"), "no earlier charge")
    caught(run, changed(run.ledger, 3, credits=run.ledger[2]["id"]), "no earlier charge")
    caught(run, changed(run.ledger, 3, credits=run.ledger[0]["id"]), "does not describe")
    caught(run, changed(run.ledger, 3, amount="30.00"), "must be negative")
    run.market.close_through(run.market.day)
    statement = json.loads(run.market.take_records()[-1][2])
    Audit(run.setting, run.arrivals).check([*run.ledger, statement])
    statement["totals"]["connections"] = "50.00"
    with pytest.raises(Mismatch, match=r"totals\.connections should be 0"):
        Audit(run.setting, run.arrivals).check([*run.ledger, statement])


def test_a_credited_lease_ends_only_when_no_one_needs_it():
    for document in (beds("0"), catalog()):
        needed = credited([arrival("a", stay_days=2)], None, document=document)
        caught(needed, changed(needed.ledger, 2, ends_lease=True), "ends a lease that a client needs")
    gone = credited([arrival("a", stay_days=2), departure("a")], None)
    assert gone.ledger[2]["ends_lease"]
    caught(gone, changed(gone.ledger, 2, amount="-1.00"), "only a running lease that is credited in full")
    served = gone.ledger[1] | {"arrival_id": "b", "id": "b"}
    caught(gone, [*gone.ledger, served], "not leased", [*gone.arrivals, arrival("b")])
    idle = credited([arrival("a"), arrival("b", 1, ["icu"])], None, document=catalog(policy="nearest"))
    caught(idle, changed(idle.ledger, len(idle.ledger) - 1, ends_lease=None), "should end")


@pytest.mark.parametrize(("alignment", "on", "last"), [("rolling", 30, "2021-04-30"), ("grid", 40, "2021-04-30")])
def test_calendar_terms(alignment, on, last):
    document = catalog(policy="nearest", alignment=alignment, lease_types={"day": 1, "week": "1 month"})
    run = Replayed(document, [arrival("a", on)])
    lease = find(run.ledger, "lease_purchase", last_day=last)
    for wrong in ("2021-04-29", "2021-05-01", "2021-05-09"):
        caught(run, changed(run.ledger, lease, last_day=wrong), f"should run .* to {last}")


def test_flat_costs():
    document = catalog(facilities=[{"id": "outside", "flat_cost": "40", "services": {"ward": offer()}}])
    run = Replayed(document, [arrival("a"), arrival("b", costs={"outside": "5"})])
    caught(run, run.ledger, "billed 5.00, and costs 40", [arrival("a"), arrival("b")])
    caught(run, run.ledger, "billed 40.00, and costs 5", [arrival(name, costs={"outside": "5"}) for name in "ab"])


def test_a_departure_that_overtakes_or_repeats_frees_its_client_once():
    stays = [arrival(name, size=2, stay_days="open") for name in "abc"]
    run = Replayed(beds("0", units=1), [departure("a"), stays[0], stays[1], departure("a"), stays[2]])
    assert run.codes == {4: "no_room"}
    served = find(run.ledger, "assignment", arrival_id="b")
    caught(run, without(run.ledger, served), "began the day|no one who stayed|'b' was never served")
    extra = run.ledger[served] | {"arrival_id": "c"}
    caught(run, [*run.ledger[: served + 1], extra, *run.ledger[served + 1 :]], "load of .* to 4")


@pytest.mark.parametrize(
    ("rejected", "code", "servable"),
    [
        (arrival("x", size=5), "no_room", arrival("x", size=4)),
        (arrival("x", 1, size=5), "no_room", arrival("x", 2, size=6)),
        (arrival("x", location={"lat": 0, "lon": 0}), "implausible_location", arrival("x")),
        (arrival("x", location={"lat": 4.8, "lon": 45.7}), "implausible_location", arrival("x", services=["WARD"])),
        (
            arrival("x", location={"lat": -9, "lon": 9}),
            "implausible_location",
            arrival("x", location=LYON | {"lat": 56}),
        ),
        (arrival("x", 3), "too_far_ahead", arrival("x", 2)),
    ],
)
def test_only_an_arrival_that_had_to_be_rejected_may_be_missing(rejected, code, servable):
    first = arrival("a", size=2, stay_days=2)
    run = Replayed(beds() | {"ahead_days": 2}, [first, rejected])
    assert run.codes == {1: code}
    caught(run, run.ledger, "'x' was never served", [first, servable])


def test_an_arrival_that_was_turned_away_may_be_served_when_it_is_sent_again():
    events = [arrival("a", size=6, stay_days="open"), arrival("b"), departure("a", 1), arrival("b")]
    run = Replayed(beds(), events).audited()
    assert (run.codes, run.of("assignment", "arrival_id")) == ({1: "no_room"}, ["a", "b"])


def test_one_id_from_two_sources_is_two_clients():
    events = checked([arrival("a", stay_days="open"), arrival("a", stay_days="open"), departure("a")])
    events[0].source, events[1].source, events[2].source = "east", "west", "west"
    run = Replayed(beds("0", capacity=1), events)
    assert run.market.stays.present == 1 and run.market.serve(events[1:], NOW) == []
    second = max(n for n, record in enumerate(run.ledger) if record["type"] == "assignment")
    caught(run, without(run.ledger, second), "'a' was never served")
