"""The market and the audit agree on random markets with capacities, stays, terms, credits and changing catalogs."""

import json
from collections import Counter

import pytest

from leasestream.backtest.audit import Audit
from leasestream.contract.catalog import CAPACITY_POLICIES, POLICY_NAMES
from leasestream.files.ledgers import ledger_writer, read_ledger
from tests.support.gambler import any_market, credited_ledger

CASES = [(policy, False) for policy in POLICY_NAMES] + [(policy, True) for policy in CAPACITY_POLICIES]


@pytest.mark.parametrize(("policy", "capacities"), CASES)
def test_each_policy(policy, capacities):
    for seed in range(12):
        setting, events = any_market(seed, policy, capacities)
        Audit(setting, events).check(credited_ledger(setting, events, seed))


@pytest.mark.parametrize("capacities", [False, True])
def test_any_legal_choice(capacities):
    seen = Counter()
    for seed in range(60):
        setting, events = any_market(seed, "greedy", capacities)
        ledger = credited_ledger(setting, events, seed, gamble=True)
        Audit(setting, events).check(ledger)
        seen.update(key for record in ledger for key in (*record, record.get("reason")))
    assert min(seen[key] for key in ("term", "recall_fee", "renewal", "credits", "ends_lease")) > 20


@pytest.mark.parametrize("capacities", [False, True])
def test_the_same_from_a_csv_ledger(capacities, tmp_path):
    seen = set()
    for seed in range(6):
        setting, events = any_market(seed, "greedy", capacities)
        ledger = credited_ledger(setting, events, seed, gamble=True)
        with ledger_writer(tmp_path / "ledger.csv") as write:
            write([json.dumps(record).encode() for record in ledger])
        (audit := Audit(setting, events)).check(read_ledger(tmp_path / "ledger.csv"))
        assert audit.records == len(ledger)
        seen.update(key for record in ledger for key in record)
    assert {"term", "recall_fee", "credits", "ends_lease"} <= seen and ("units" in seen) == capacities
