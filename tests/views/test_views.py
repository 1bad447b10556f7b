"""The views' figures, against sums of the ledger and against cases worked by hand."""

import csv
import json
import random
from collections import Counter
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from leasestream.backtest.digest import digest
from leasestream.backtest.outcome import outcome_of
from leasestream.contract.catalog import POLICY_NAMES
from leasestream.contract.errors import REJECTION_CODES
from leasestream.contract.records import REASONS
from leasestream.files.view_tables import as_csv
from leasestream.views import words
from leasestream.views.answers import FROM_LEDGER
from leasestream.views.cost import cost
from leasestream.views.facts import Facts
from leasestream.views.fold import Fold, read_line
from leasestream.views.held import held, leases
from leasestream.views.outlook import forecast, ranges
from leasestream.views.past import Past, lived
from leasestream.views.span import Span
from leasestream.views.value import value
from leasestream.views.where import where
from tests.support.gambler import any_market, credited_ledger
from tests.support.markets import (
    DIJON,
    LYON,
    START,
    Replayed,
    arrival,
    batch,
    catalog,
    day,
    offer,
    random_stays,
    setting,
)

FIRST = START.toordinal()
KINDS = {"lease_purchase": "leases", "dormant_fee": "dormant_fees", "assignment": "connections"}


def days(first, last):
    return Span(FIRST + first, FIRST + last)


def past_of(document, arrivals, changes=None):
    return digest(setting(document, changes), batch(arrivals))


def one_ward(**more):
    return catalog(facilities=[{"id": "lyon", **LYON, "services": {"ward": offer(**more)}}], policy="nearest")


def folded(market_setting, ledger, stops=()):
    """At each of the `stops` the rows are saved, and a new fold goes on from them."""
    market, rows = market_setting.market(), {}
    market.close_through(date.fromisoformat(ledger[-1]["day"]).toordinal())
    facts = Facts(market.schedule.terms, market.day, lambda _: None)
    fold = Fold(facts, fetch := lambda names: list(map(rows.get, names)))
    for record in ledger:
        fold.add(read_line(json.dumps(record)))
        if record["seq"] in stops:
            rows |= fold.take_rows()
            fold = Fold(facts, fetch)
    rows |= fold.take_rows()
    return Past(lambda: facts, fetch)


def charges(ledger):
    for record in ledger:
        for part in record.get("connections", [record] * (record["type"] in KINDS)):
            service = part.get("service") or part["services"][0]
            yield record["day"], part["facility"], service, KINDS[record["type"]], Decimal(part["amount"])


@pytest.mark.parametrize("seed", range(24))
def test_any_range_adds_up_to_the_ledger_whenever_the_fold_was_stopped(seed):
    market_setting, events = any_market(seed, "greedy", capacities=seed % 3 > 0, arrivals=60)
    ledger, rng = credited_ledger(market_setting, events, seed, gamble=seed % 3 > 0), random.Random(seed)
    past, resumed = folded(market_setting, ledger), folded(market_setting, ledger, rng.sample(range(999), 90))
    for first, last in [(-5, 99), *(sorted(rng.sample(range(45), 2)) for _ in range(3))]:
        span, within = lived(past.brief, *days(first, last)), [r for r in ledger if day(first) <= r["day"] <= day(last)]
        expected = Counter()
        for on, *names, amount in charges(within):
            expected[on[:7], *names] += amount
        table = csv.DictReader(b"".join(as_csv("cost", past, span)).decode().splitlines())
        assert Counter({tuple(row.values())[2:6]: Decimal(row["billed"]) for row in table}) == expected
        answer = cost(past, span)
        assert Decimal(answer["billed"]["total"]) == expected.total()
        for parts in ("series", "by_month", "by_service", "by_facility"):
            for basis in ("billed", "amortised"):
                assert sum(Decimal(part[basis]["total"]) for part in answer[parts]) == Decimal(answer[basis]["total"])
        credits = {r["credit_id"]: r["amount"][1:] for r in within if "credits" in r}
        assert {each["credit_id"]: each["amount"] for each in answer["credits"]} == credits
        assert Decimal(answer["credited"]) == sum(map(Decimal, credits.values()))
        assert answer["arrivals"] == sum(r["type"] == "assignment" and "credits" not in r for r in within)

        ended = {r["credits"]: r["day"] for r in ledger if r.get("ends_lease")}
        bought = [r for r in ledger if "first_day" in r and "credits" not in r and span.days]
        wanted = [r["id"] for r in bought if r["day"] <= day(last) and ended.get(r["id"], r["last_day"]) >= day(first)]
        listed = list(leases(past, span))
        assert sorted(each["id"] for each in listed if each["id"]) == sorted(wanted)
        assert held(past, span)["count"] == len(listed)
        if span.days:
            assert [view(past, span) for view in FROM_LEDGER.values()] == [
                view(resumed, span) for view in FROM_LEDGER.values()
            ]


@pytest.mark.parametrize("seed", range(12))
def test_the_amortised_cost_is_the_comparisons_cost_of_the_days(seed):
    document, events, _ = random_stays(seed, "planner", seed % 2, terms=True, messy=False, arrivals=40)
    document.pop("end", None)
    past, outcome = past_of(document, events), outcome_of(setting(document), batch(events))
    assert cost(past, lived(past.brief, 1, None))["amortised"]["total"] == past.money(outcome.cost - outcome.unexpired)


def test_records_that_kafka_lost_are_counted():
    replayed = Replayed(one_ward(), [arrival("a"), arrival("b", 3)])
    past = folded(replayed.setting, replayed.ledger[4:])
    assert (past.brief.missing, cost(past, days(0, 3))["arrivals"]) == (4, 1)


def test_a_week_that_was_used_on_five_days():
    past = past_of(one_ward() | {"end": day(8)}, [arrival(f"a{on}", on) for on in (0, 1, 2, 4, 6)])
    early, whole = cost(past, days(0, 2)), cost(past, days(0, 8))
    assert (early["billed"]["total"], early["amortised"]["total"], early["prepaid"]) == ("400.00", "171.43", "228.57")
    assert (whole["billed"]["total"], whole["amortised"]["total"], whole["prepaid"]) == ("406.00", "406.00", "0.00")
    judged = value(past, days(0, 8))  # five days at 100, and two more fees of 3
    assert (judged["shortest_only"], judged["saving"], judged["utilisation"]) == ("506.00", "106.00", round(5 / 7, 4))
    (lease,) = held(past, days(6, 8))["leases"]
    assert (lease["unit_days_used"], lease["why"]) == (5, "It was the nearest to a client")
    assert held(past, days(7, 8))["leases"] == []
    assert [where(past, days(0, last))["facilities"][0]["state"] for last in (6, 7)] == ["held", "dormant"]
    assert forecast(past, days(0, 2))["committed"] == "228.57"


def test_the_saving_is_at_the_prices_of_its_day():
    dearer = one_ward(prices={"day": "200", "week": "400"})
    past = past_of(one_ward(), [arrival(f"a{on}", on) for on in range(7)], {day(5): dearer})
    assert value(past, days(0, 6))["shortest_only"] == "900.00"


def test_units_and_places():
    stays = [arrival("a", size=2, stay_days=7), arrival("b", 1, stay_days=2)]
    past = past_of(one_ward(capacity=2, units=2) | {"end": day(6)}, stays)
    judged = value(past, days(0, 6))
    assert judged["services"][0]["a_day"]["load"] == [2, 3, 3, 2, 2, 2, 2]
    assert judged["services"][0]["a_day"]["places"] == [2, 4, 4, 4, 4, 4, 4]
    assert (judged["utilisation"], judged["days_full"], judged["shortest_only"]) == (round(9 / 13, 4), 2, "912.00")
    assert {each["first_day"]: each["unit_days_used"] for each in leases(past, days(0, 6))} == {day(0): 7, day(1): 2}


def test_no_range_of_dates_shows_a_lone_client():
    crowd = [arrival(f"a{n}", n // 10) for n in range(30)]
    past = past_of(catalog(), [*crowd, arrival("alone", 3, location=DIJON)])
    for span in (days(0, 3), days(3, 3)):
        demand = where(past, span)["demand"]
        assert demand["cells"] == [{"south": 45.625, "west": 4.75, "clients": 30, "served_by": {"lyon": 30}}]
        assert demand["hidden"] == 1


def test_a_view_reads_no_more_after_seven_years_than_after_three():
    def rows_read(length):
        past, names = past_of(one_ward(), [arrival(f"a{on}", on) for on in range(length % 7, length, 7)]), []
        fetch, past.fetch = past.fetch, lambda wanted: names.extend(wanted) or fetch(wanted)
        for view in FROM_LEDGER.values():
            view(past, lived(past.brief, None, None))
        return len(names)

    assert rows_read(7 * 365) < 1.05 * rows_read(3 * 365)  # ranges fall differently on weeks and months


def test_a_range_knows_only_its_past_and_narrows_on_steady_demand():
    daily = np.random.default_rng(1).poisson(20, 700).astype(float)
    whole, early = ranges(daily), ranges(daily[:200])
    for part in ("low", "middle", "high"):
        assert np.array_equal(getattr(whole, part)[: len(early.low)], getattr(early, part))
    assert whole.actual[0] == daily[7:37].sum()
    assert 450 < whole.low[-1] < 600 < whole.high[-1] < 800 < whole.high[0]
    assert whole.held().mean() > 0.8


def test_every_code_has_its_words():
    assert set(words.CAUSES) == set(REJECTION_CODES)
    assert set(words.REASONS) >= set(REASONS)
    assert set(words.POLICIES) >= set(POLICY_NAMES)
