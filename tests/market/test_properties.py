"""What holds for every policy, on random markets with closures, leases held, changing catalogs and bad arrivals."""

import json
import random
from collections import Counter
from datetime import date, timedelta

import pytest

from leasestream.contract.catalog import CAPACITY_POLICIES, POLICY_NAMES
from leasestream.market.rows import TABLES
from leasestream.market.saving import restore, take_rows
from tests.support.markets import NOW, Replayed, checked, random_case, random_stays, setting

pytestmark = [pytest.mark.parametrize("policy", POLICY_NAMES)]


@pytest.mark.parametrize("seed", range(25))
def test_the_audit_accepts_the_ledger(policy, seed):
    run = Replayed(*random_case(seed, policy)).audited()
    assert len(run.of("assignment", "id")) + len(run.rejected) + run.market.repeats == len(run.arrivals)


@pytest.mark.parametrize("seed", range(8))
def test_clients_have_live_leases_and_each_offer_is_leased_or_charged_never_both(policy, seed):
    document, arrivals, _ = random_case(seed, policy, messy=False)
    run = Replayed(document, arrivals)
    leased = set()
    for record in run.ledger:
        if record["type"] == "lease_purchase":
            first, last = (date.fromisoformat(record[key]) for key in ("first_day", "last_day"))
            leased |= {
                (record["facility"], record["service"], str(first + timedelta(n)))
                for n in range((last - first).days + 1)
            }
        for link in record.get("connections", ()):
            assert all((link["facility"], service, record["day"]) in leased for service in link["services"])
    assert len(run.of("assignment", "id")) == len(arrivals)
    charged = Counter(run.of("dormant_fee", "facility", "service", "day"))
    for facility in document["facilities"]:
        for service, offer in facility["services"].items():
            for day in run.of("statement", "day"):
                key = facility["id"], service, day
                assert charged[key] == (key not in leased and offer["dormant_fee"] > 0)


def any_case(seed, policy, **options):
    """By turns: as in the paper; with stays and dormancy terms; with capacities too."""
    if seed % 3 == 0:
        return random_case(seed, policy, **options)
    return random_stays(seed, policy, capacities=seed % 3 == 2 and policy in CAPACITY_POLICIES, terms=True, **options)


@pytest.mark.parametrize("seed", range(24))
def test_batching_saving_and_restoring_change_no_decision(policy, seed):
    document, arrivals, changes = any_case(seed, policy, days=60, facilities=60 if seed in (0, 2) else 5)
    rng, stored, ledger = random.Random(seed), {table: {} for table in TABLES}, []
    market, waiting, saved_at = setting(document, changes).market(), checked(arrivals), None
    while waiting:
        count = rng.choice([1, 1, 1, 7])
        market.serve(waiting[:count], NOW)
        del waiting[:count]
        ledger += [json.loads(line) for _, _, line in market.take_records()]
        for table, name, value in take_rows(market) if rng.random() < 0.7 else ():
            stored[table].pop(name, None) if value is None else stored[table].update({name: value})
            saved_at = len(waiting)
        if saved_at == len(waiting) and rng.random() < 0.7:
            market = restore(
                {table: dict(rng.sample(sorted(rows.items()), len(rows))) for table, rows in stored.items()}
            )
    assert ledger == Replayed(document, arrivals, changes, leave_open=True).ledger


@pytest.mark.parametrize("seed", range(9))
def test_no_decision_depends_on_a_later_arrival_or_departure(policy, seed):
    document, arrivals, changes = any_case(seed, policy)
    whole = Replayed(document, arrivals, changes).ledger
    for cut in (len(arrivals) // 3, len(arrivals) * 2 // 3):
        part = Replayed(document, arrivals[:cut], changes, leave_open=True).ledger
        assert part == whole[: len(part)]
