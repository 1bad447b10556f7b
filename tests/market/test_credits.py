import json

import pytest
from pydantic import TypeAdapter

from leasestream.backtest.audit import Audit
from leasestream.contract.credit import Credit
from leasestream.contract.errors import LeasestreamError
from leasestream.contract.records import Charge
from leasestream.market.rows import TABLES
from leasestream.market.saving import restore, take_rows
from leasestream.market.summary import summarize
from tests.support.markets import NOW, arrival, catalog, checked, day, offer, setting


class Books:
    """A market with one ward on weekly leases, which is saved and restored around every credit."""

    def __init__(self, *events, end=9, **ward):
        sites = [{"id": "lyon", "services": {"ward": offer(**ward)}}, {"id": "dijon", "services": {"icu": offer("0")}}]
        self.setting = setting(catalog(policy="nearest", facilities=sites, end=day(end)))
        self.market, self.events, self.ledger = self.setting.market(), [], []
        self.stored = {table: {} for table in TABLES}
        self.serve(*events)

    def _commit(self):
        self.ledger += [json.loads(line) for _, _, line in self.market.take_records()]
        for table, name, value in take_rows(self.market):
            self.stored[table].pop(name, None) if value is None else self.stored[table].update({name: value})
        self.market = restore(self.stored)

    def serve(self, *events):
        self.events += checked(events)
        assert self.market.serve(checked(events), NOW) == []
        self._commit()

    def close(self, through):
        self.market.close_through(self.market.board.start + through)
        self._commit()
        Audit(self.setting, self.events).check(self.ledger)
        return self

    def first(self, kind):
        return next(record for record in self.ledger if record["type"] == kind)

    def credit(self, record, name="t-1", **more):
        request = Credit(market="rhone", record=record["id"], id=name, **more)
        try:
            return json.loads(self.market.credit(request, TypeAdapter(Charge).validate_python(record)))
        finally:
            self._commit()


def client(name="a", on=0, **more):
    return arrival(name, on, costs={"lyon": "50"}, **more)


def test_a_credit_is_on_the_open_day_and_in_its_statement():
    books = Books(client()).close(2)
    charge = books.first("assignment")
    credit = books.credit(charge, amount="20", reason="wrong address")
    assert (credit["day"], credit["amount"], credit["credits"]) == (day(3), "-20.00", charge["id"])
    assert (credit["credit_id"], credit["credit_reason"], credit["arrival_id"]) == ("t-1", "wrong address", "a")
    statement = books.close(3).ledger[-1]
    assert (statement["totals"]["connections"], statement["counts"]["connections"]) == ("-20.00", 1)
    summary = summarize(books.market)
    assert (summary["to_date"]["total"], summary["credited"]["total"]) == ("430.00", "20.00")
    assert summary["arrivals"]["served"] == 1


def test_an_id_counts_once_and_with_no_amount_a_credit_is_all_that_is_left():
    books = Books(client())
    charge = books.first("assignment")
    first = books.credit(charge, amount="20")
    assert (books.credit(charge, amount="20.00"), books.ledger[-1]) == (first, first)
    assert books.credit(charge, "t-2")["amount"] == "-30.00"
    assert books.close(9).credit(charge, amount="20") == first  # even once the market has ended


def test_the_connections_of_a_credit_add_up_to_it():
    books = Books(arrival(services=["ward", "icu"], costs={"lyon": 10, "dijon": 30}))
    credits = [books.credit(books.first("assignment"), name, amount=amount) for name, amount in (("a", 15), ("b", 25))]
    assert [[link["amount"] for link in each["connections"]] for each in credits] == [
        ["-10.00", "-5.00"],
        ["0.00", "-25.00"],
    ]
    books.close(0)


@pytest.mark.parametrize(
    ("which", "more", "message"),
    [
        ("assignment", {"name": "t-2", "amount": "30.01"}, "has 30.00 EUR left to credit, not 30.01"),
        ("assignment", {"name": "t-2", "amount": "0.001"}, "more decimals than EUR"),
        ("assignment", {"amount": "5"}, "'t-1' was used for another credit"),
        ("lease_purchase", {"amount": "20"}, "'t-1' was used for another credit"),
        ("credit", {"name": "t-2"}, "is itself a credit"),
        ("ended", {"name": "t-2"}, "the market ended"),
    ],
)
def test_a_refusal_changes_nothing(which, more, message):
    books = Books(client())
    records = {"credit": books.credit(books.first("assignment"), amount="20"), "ended": books.first("assignment")}
    books.close(9 if which == "ended" else 0)
    before = len(books.ledger), json.dumps(summarize(books.market))
    with pytest.raises(LeasestreamError, match=message):
        books.credit(records.get(which) or books.first(which), **more)
    assert (len(books.ledger), json.dumps(summarize(books.market))) == before


@pytest.mark.parametrize("ward", [{}, {"capacity": 2}], ids=["no capacity", "by the unit"])
@pytest.mark.parametrize(("stay_days", "amount", "ends"), [(1, None, True), (1, "399", False), (3, None, False)])
def test_a_lease_credited_in_full_ends_if_no_client_needs_it(ward, stay_days, amount, ends):
    books = Books(client(stay_days=stay_days), **ward).close(1)
    assert books.credit(books.first("lease_purchase"), amount=amount).get("ends_lease", False) == ends
    assert [record["day"] for record in books.close(2).ledger if record["type"] == "dormant_fee"] == [day(2)] * ends


def test_a_client_served_today_still_needs_its_lease():
    books = Books(client())
    assert "ends_lease" not in books.credit(books.first("lease_purchase"))


def test_a_lease_bought_again_on_the_day_that_it_ended_has_another_id():
    books = Books(dormant_fee="0", capacity=1)
    books.serve(client(), {"type": "departure", "market": "rhone", "arrival_id": "a", "time": f"{day(0)}T13:00:00Z"})
    assert books.credit(books.first("lease_purchase"))["ends_lease"]
    books.serve(client("b"))
    assert len({record["id"] for record in books.close(0).ledger if record["type"] == "lease_purchase"}) == 3
