import csv
import json
import random
from decimal import Decimal

import pytest

from leasestream.contract.errors import LeasestreamError
from leasestream.files.ledgers import ledger_writer, read_ledger
from tests.support.markets import Replayed, arrival, catalog, day, offer

SITES = [
    {"id": "=north | west", "services": {"A+E": offer()}},
    {"id": "south", "services": {"ward": offer(), "icu": offer()}},
]
NAMES = ["-1", "'=x", " padded ", "two\r\nlines", 'Zoé, "Z"', "007"]
COSTS = {"=north | west": 2, "south": "1234.5"}
NEEDS = [["ward"], ["A+E", "ward", "icu"], ["A+E"]]
LEDGER = Replayed(
    catalog(facilities=SITES, end=day(4)),
    [arrival(name, n // 2, NEEDS[n % 3], costs=COSTS) for n, name in enumerate(NAMES)],
).ledger


def written(path, records=LEDGER):
    with ledger_writer(path) as write:
        write([json.dumps(record).encode() for record in records])
    return path


@pytest.mark.parametrize("name", ["out.csv", "OUT.CSV.gz", "out.jsonl"])
def test_a_ledger_is_read_back_whole(tmp_path, name):
    assert list(read_ledger(written(tmp_path / name))) == LEDGER


def test_amounts_stay_numbers_and_text_is_no_formula(tmp_path):
    lease = next(record for record in LEDGER if record["type"] == "lease_purchase")
    records = [*LEDGER, lease | {"amount": "-40.00", "credits": lease["id"], "units": 2, "recall_fee": "1.00"}]
    rows = list(csv.DictReader(written(tmp_path / "out.csv", records).open(encoding="utf-8-sig", newline="")))
    assert sum(Decimal(row.pop("amount") or 0) for row in rows) == sum(Decimal(r.get("amount", 0)) for r in records)
    assert [cell for row in rows for cell in row.values() if cell.startswith(("=", "-"))] == []
    assert list(read_ledger(tmp_path / "out.csv")) == records


def test_a_cell_cannot_hide_behind_the_details(tmp_path):
    path = written(tmp_path / "out.csv")
    path.write_bytes(path.read_bytes().replace(b"west | south,", b"west | east,"))
    with pytest.raises(LeasestreamError, match="facility: does not agree with the column details"):
        list(read_ledger(path))


def test_a_workbook_is_not_written_under_a_false_name(tmp_path):
    with pytest.raises(LeasestreamError, match=r"name a \.csv file"):
        written(tmp_path / "out.xlsx")


def test_fuzz(tmp_path):
    rng, content, outcomes = random.Random(1), written(tmp_path / "out.csv").read_bytes(), set()
    for _ in range(300):
        at, piece = rng.randrange(len(content)), rng.choice([b"", b",", b'"', b"\n", b"e999", b"-", b"[", b"\xff"])
        (tmp_path / "out.csv").write_bytes(content[:at] + piece + content[at + rng.randint(0, 3) :])
        try:
            outcomes.add(bool(list(read_ledger(tmp_path / "out.csv"))))
        except LeasestreamError:
            outcomes.add(False)
    assert outcomes == {True, False}
