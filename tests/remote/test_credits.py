"""Credits through Kafka: the command, the client, `status` and the billing examples."""

import json
import sqlite3
import subprocess
import sys
from decimal import Decimal

import pytest
from pydantic import TypeAdapter

from leasestream.client import Client, LeasestreamError
from leasestream.contract.credit import Credit
from leasestream.contract.records import Charge
from tests.support.commands import until
from tests.support.markets import DIJON, LYON, Replayed, arrival, catalog, day, offer, setting
from tests.support.needs import ROOT
from tests.support.releases import RELEASES, installed

RESTING = offer("30.00", dormancy={"week": "90"}, recall_fee="20")
SITES = [
    {"id": "lyon", **LYON, "services": {"ward": offer(capacity=2, units=3), "icu": RESTING}},
    {"id": "dijon", **DIJON, "services": {"ward": RESTING}},
]
CATALOG = catalog(facilities=SITES, policy="guarded", end=day(39))
NEAR_LYON = {"lat": 45.8, "lon": 4.9}


class Undisturbed:
    """The same events and credits, given straight to a market."""

    def __init__(self):
        self.market, self.ledger = setting(CATALOG).market(), []

    def serve(self, first_day, last_day):
        events = [arrival(f"a{n}", n, location=NEAR_LYON, stay_days=2) for n in range(first_day, last_day + 1)]
        self.ledger += Replayed(CATALOG, events, market=self.market, leave_open=True).ledger
        return events

    def first(self, kind, key="id"):
        return next(record for record in self.ledger if record["type"] == kind and key in record)

    def credit(self, charge, name, **more):
        asked = Credit(market="rhone", record=charge["id"], id=name, **more)
        self.market.credit(asked, TypeAdapter(Charge).validate_python(charge))
        return self.take()[-1]

    def take(self):
        self.ledger += [json.loads(line) for _, _, line in self.market.take_records()]
        return self.ledger


def test_credits_and_terms_count_once_through_kills_repeats_and_a_flush(stack, tmp_path):
    expected = Undisturbed()
    worker = stack.use(CATALOG).worker(name="one").ready()
    stack.catalogs.clear()
    stack.publish(expected.serve(0, 19))
    stack.close("rhone")
    with Client(stack.kafka) as client:
        for last_day, charge, point in [
            (24, expected.first("dormant_fee", "term"), "decider.sent"),
            (29, expected.first("lease_purchase"), "decider.committed"),
        ]:
            worker.stop()
            with pytest.raises(LeasestreamError, match="no answer"):
                client.credit("rhone", charge["id"], id=point, amount="1.50", timeout=0)
            assert stack.worker(name="one", signal_at=f"KILL:{point}:1").exit_status() == -9
            stack.redis.client.flushall()
            worker = stack.worker(name="one")
            given = client.credit("rhone", charge["id"], id=point, amount="1.50")
            assert given.model_dump(mode="json", exclude_none=True) == expected.credit(charge, point, amount="1.50")
            stack.publish(expected.serve(last_day - 4, last_day))
            stack.close("rhone")

    def credit(record, name, *flags, **options):
        return stack.run("credit", "--market", "rhone", "--record", record, "--id", name, *flags, **options)

    wrong = expected.first("assignment")
    done, whole = credit(wrong["id"], "t-1", "--reason", "moved"), expected.credit(wrong, "t-1", reason="moved")
    assert (json.loads(done.stdout), whole["amount"]) == (whole, f"-{wrong['amount']}")
    assert done.stderr == f"credited {wrong['amount']} EUR on {day(29)}\n"
    for arguments, cause in [
        ((wrong["id"], "t-2"), "has 0.00 EUR left to credit"),
        ((charge["id"], "t-2", "--amount", "99999"), "left to credit, not 99999"),
        ((charge["id"], "t-1"), "was used for another credit"),
        ((charge["id"], "t-2", "--amount", "0"), "--amount: "),
        ((charge["id"][:-4], "t-2"), "has no record"),
        ((expected.first("statement")["id"], "t-2"), "is a statement"),
        ((wrong["id"], "t-2", "--market", "rhon"), "did you mean 'rhone'"),
    ]:
        assert cause in credit(*arguments, status=2).stderr

    shown = [line.split() for line in stack.run("status", "--market", "rhone").stdout.splitlines()]
    credited = ["1.50", "1.50", wrong["amount"], str(Decimal(wrong["amount"]) + 3)]
    assert ["taken", "off,", "to", "date", *credited] in shown
    assert ["resting", "at", "service", "last", "day", "units"] in shown

    stack.close("rhone", through=day(39))
    expected.market.close_through(expected.market.catalog.end.toordinal())
    ledger = expected.take()
    assert "the market ended" in credit(charge["id"], "t-3", status=2).stderr
    until(lambda: stack.ledgers() == {"rhone": ledger}, "every record, once")
    for number, home in enumerate([ROOT, *(installed(commit) / "source" for commit in RELEASES)]):
        billing = [sys.executable, "-P", home / "examples/billing.py", "--database", tmp_path / f"{number}.db"]
        said = subprocess.run([*billing, "--market", "rhone", *stack.flags], check=True, capture_output=True).stdout
        totals = sqlite3.connect(tmp_path / f"{number}.db").execute("SELECT total FROM invoices")
        assert sum(Decimal(total) for (total,) in totals) == sum(Decimal(each.get("amount", 0)) for each in ledger)
        assert home != ROOT or f"  credit 't-1' of {wrong['id']}: -{wrong['amount']} EUR\n" in said.decode()


def test_a_charge_is_found_whenever_it_was_written(stack):
    """These are written long before their dates, as when a market is closed through its end."""
    future = catalog(start="2071-03-01", end="2071-03-09")
    stack.use(future).worker().ready()
    stack.close("rhone", through="2071-03-02")
    with Client(stack.kafka) as client:
        fee = next(client.ledger("rhone"))
        assert client.credit("rhone", fee.id, id="one").amount == -fee.amount
