import copy
import csv
from decimal import Decimal

import pytest

from leasestream.backtest.audit import Audit, Mismatch
from leasestream.files.ledger_rows import CSV_COLUMNS, as_row
from leasestream.files.ledgers import read_ledger
from tests.support.markets import DIJON, Replayed, arrival, catalog, day, offer

ARRIVALS = [arrival("a", services=["ward", "icu"]), arrival("b", 1, location=DIJON), arrival("c", 0, costs={"lyon": 5})]
RUN = Replayed(catalog(policy="nearest", end=day(2)), ARRIVALS)


def accepts(ledger, arrivals=RUN.arrivals):
    try:
        Audit(RUN.setting, arrivals).check(ledger)
    except Mismatch:
        return False
    return True


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(inner, (*path, key))
    elif path[-1] not in ("id", "reason"):
        yield path, value


def altered(value):
    if isinstance(value, bool | int):
        return not value if isinstance(value, bool) else value + 1
    if value.startswith("2021-"):
        return day(20)
    return (
        str(Decimal(value) + Decimal("0.01"))
        if value[0].isdigit()
        else {"lyon": "dijon", "dijon": "lyon"}.get(value, "other")
    )


def test_it_notices_a_change_to_any_billed_field():
    assert accepts(RUN.ledger)
    for path, value in leaves(RUN.ledger):
        ledger = target = copy.deepcopy(RUN.ledger)
        for key in path[:-1]:
            target = target[key]
        target[path[-1]] = altered(value)
        assert not accepts(ledger), path


def renumbered(ledger):
    """With statements that add up, so that only the charge itself can give the fault away."""
    kinds = {"lease_purchase": "leases", "dormant_fee": "dormant_fees", "assignment": "connections"}
    ids = [record["id"] for record in ledger]
    ledger = [record | {"seq": n + 1, "id": ids[n] + "+" * ids[:n].count(ids[n])} for n, record in enumerate(ledger)]
    for statement in (record for record in ledger if record["type"] == "statement"):
        amounts = {
            kind: [Decimal(r["amount"]) for r in ledger if (r["type"], r["day"]) == (name, statement["day"])]
            for name, kind in kinds.items()
        }
        statement |= {
            "totals": {k: str(sum(a)) for k, a in amounts.items()},
            "counts": {k: len(a) for k, a in amounts.items()},
        }
    return ledger


def test_it_notices_a_lost_or_doubled_charge():
    assert accepts(renumbered(RUN.ledger))
    for position, record in enumerate(RUN.ledger[:-1]):
        assert not accepts(renumbered(RUN.ledger[:position] + RUN.ledger[position + 1 :])), record
        assert not accepts(renumbered(RUN.ledger[: position + 1] + RUN.ledger[position:])), record


def test_it_excuses_only_arrivals_that_the_rules_reject():
    for extra, excused in [
        (arrival("x", services=["spa"]), True),
        (arrival("x", 3), True),
        (ARRIVALS[0], True),
        (arrival("x", 1), False),
    ]:
        assert accepts(RUN.ledger, Replayed(catalog(), [*ARRIVALS, extra]).arrivals) == excused
    long = Replayed(catalog(), [arrival("early"), arrival("late", 90)])
    with pytest.raises(Mismatch, match="'early' was never served"):
        Audit(long.setting, long.arrivals).check(Replayed(catalog(), long.arrivals[1:]).ledger)


def test_a_csv_ledger_of_the_first_release_gives_only_the_sum_of_two_connections(tmp_path):
    sites = [{"id": name, "services": {service: offer()}} for name, service in (("x", "ward"), ("y", "icu"))]
    run = Replayed(catalog(facilities=sites, end=day(0)), [arrival("a", 0, ["ward", "icu"], costs={"x": 2, "y": 30})])
    with (tmp_path / "old.csv").open("w", newline="") as file:
        csv.writer(file).writerows(row[: CSV_COLUMNS.index("units")] for row in [CSV_COLUMNS, *map(as_row, run.ledger)])
    Audit(run.setting, run.arrivals).check(read_ledger(tmp_path / "old.csv"))
    (tmp_path / "old.csv").write_text((tmp_path / "old.csv").read_text().replace("32.00", "33.00"))
    with pytest.raises(Mismatch, match="amount"):
        Audit(run.setting, run.arrivals).check(read_ledger(tmp_path / "old.csv"))
