import gzip
import json
import random

import pytest

from leasestream.contract.errors import LeasestreamError
from leasestream.files import text
from leasestream.files.arrivals import ArrivalFile
from leasestream.files.conventions import Conventions
from tests.support.markets import Replayed, arrival, catalog, checked

EVENTS = [
    arrival("007", time="2021-03-01T08:15:00+01:00", services=["ward", "icu"], location={"lat": 45.5, "lon": 4.25}),
    arrival("Zoé", time="2021-03-13T00:00:00+01:00", location={"lat": 47.25, "lon": 5}),
]
CSV = """id,time,services,lat,lon
007,2021-03-01T08:15:00+01:00,ward+icu,45.5,4.25
Zoé,2021-03-13T00:00:00+01:00,ward,47.25,5
"""
LINES = "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in EVENTS)
TOML = """
[[arrivals]]
id = "007"
time = 2021-03-01T08:15:00+01:00
services = ["ward", "icu"]
location = { lat = 45.5, lon = 4.25 }
[[arrivals]]
id = "Zoé"
time = 2021-03-13
services = "ward"
location = { lat = "47.25", lon = 5 }
"""
TEXTS = {
    "plain.csv": CSV,
    "semicolons.csv": CSV.replace(",", ";").replace(".", ","),
    "tabs.txt": CSV.replace(",", "\t"),
    "quoted.csv": CSV.replace("45.5", '"45,5"').replace("007", '"007"'),
    "header.csv": CSV.replace("id,time,services,lat,lon", " ID , Time,SERVICES ,Latitude,Lon"),
    "extra.csv": 'note,id,time,services,lat,lon,\n"two\nlines, ""quoted""",'
    + CSV.partition("\n")[2].replace("\nZ", ",\n,Z"),
    "title.csv": "sep=,\nAdmissions, March\n\n" + CSV.replace("\nZ", "\n\n,,,,\nZ") + "\n\n",
    "local-times.csv": CSV.replace("T08:15:00+01:00", " 08:15:00.000").replace("T00:00:00+01:00", ""),
    "day-first.csv": CSV.replace("2021-03-13T00:00:00+01:00", "13/03/2021 12:00 AM").replace(
        "2021-03-01T08:15:00+01:00", "2021/3/1 8:15"
    ),
    "month-names.csv": CSV.replace("2021-03-13T00:00:00+01:00", '"March 13, 2021"').replace(
        "2021-03-01T", "1-Mar-2021 "
    ),
    "lines.jsonl": LINES,
    "no-last-end.jsonl": "\n" + LINES.strip().replace("45.5", '"45.5"'),
    "array.json": json.dumps(EVENTS, ensure_ascii=False),
    "pretty.json": json.dumps({"arrivals": EVENTS}, indent=2, ensure_ascii=False),
    "objects.json": "\n".join(json.dumps(event, indent=2) for event in EVENTS),
    "tables.toml": TOML,
}


def read(path, **conventions):
    bad = {}
    file = ArrivalFile(path, Conventions("rhone", **conventions), bad.__setitem__)
    return [each for _, batch in file.batches() for each in batch], bad


def save(tmp_path, content, name="arrivals.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


@pytest.mark.parametrize("name", TEXTS)
def test_every_way_of_saving_gives_the_same_ledger(tmp_path, name, monkeypatch):
    expected = Replayed(catalog(), EVENTS).ledger
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"):
        for end, block in (("\n", 2**18), ("\r\n", 37), ("\r", 41)):
            monkeypatch.setattr(text, "BLOCK_BYTES", block)
            content = TEXTS[name].replace("\n", end).encode(encoding)
            for path in (save(tmp_path, content, name), save(tmp_path, gzip.compress(content), name + ".gz")):
                arrivals, bad = read(path)
                assert bad == {}
                assert Replayed(catalog(), arrivals).ledger == expected


def test_other_scripts_and_a_named_encoding(tmp_path):
    assert read(save(tmp_path, CSV.replace("Zoé", "東京-Ж")))[0][1].id == "東京-Ж"
    assert read(save(tmp_path, CSV.replace("Zoé", "Жора").encode("cp1251")), encoding="cp1251")[0][1].id == "Жора"


def test_an_ambiguous_date_names_the_flag_that_settles_it(tmp_path):
    path = save(tmp_path, "id,time,services,lat,lon\na,03/04/2021,ward,45,4\n")
    with pytest.raises(LeasestreamError, match=r"line 2: the date '03/04/2021' is ambiguous.*--date-order dmy"):
        read(path)
    for order, date in (("dmy", "2021-04-03"), ("mdy", "2021-03-04")):
        assert read(path, date_order=order)[0] == checked([arrival(time=date, location={"lat": 45, "lon": 4})])


@pytest.mark.parametrize(("cell", "comma", "point"), [("1,250", "1.250", "1250"), ("1.250", "1250", "1.250")])
def test_an_ambiguous_cost_names_the_flag_that_settles_it(tmp_path, cell, comma, point):
    path = save(tmp_path, f"id;time;services;costs.lyon;costs.dijon;costs.macon\na;2021-03-01;ward;{cell};1 234,5;\n")
    with pytest.raises(LeasestreamError, match="--decimal comma"):
        read(path)
    for mark, cost in (("comma", comma), ("point", point)):
        assert read(path, decimal=mark)[0][0].place == {"lyon": cost, "dijon": "1234.5"}


def test_bad_rows_get_their_line_numbers_and_the_rest_is_read(tmp_path):
    rows = [
        "a,2021-03-01,ward,45,4",
        'b,"2021-03-01,ward,45,4',
        "c,2021-03-01,ward,45,5,4,2",
        "d,soon,ward,45,4",
        "e,2021-03-01",
        "f,2021-03-01,ward,45,4",
    ]
    arrivals, bad = read(save(tmp_path, "Title\r\nid,time,services,lat,lon\r\n" + "\r\n".join(rows)))
    assert [each.id for each in arrivals] == ["a", "f"]
    causes = {4: "quotation mark", 5: "decimal commas", 6: "time: must be", 7: "has 2 cells"}
    assert {line: cause in bad[line].message for line, cause in causes.items()} == dict.fromkeys(bad, True)
    arrivals, bad = read(save(tmp_path, "oops\n" + LINES + "[" * 6_000_000 + "\n\n" + LINES[:40], "a.jsonl"))
    assert (len(arrivals), {line: refusal.code for line, refusal in bad.items()}) == (
        2,
        {1: "not_json", 4: "too_large", 6: "not_json"},
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("services", "servces"), "no column 'services' .did you mean 'servces'"),
        (CSV.replace(",lon", ",lat"), "two columns for 'lat'"),
        (CSV.replace(",lon", ",x"), "needs the columns lat and lon"),
        (b"PK\x03\x04....", "a spreadsheet"),
        (gzip.compress(CSV.encode())[:-9], "cut short"),
        (json.dumps(EVENTS)[:-1], "cut short"),
        ("just words", "neither JSON nor CSV"),
    ],
    ids=range(7),
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, message):
    with pytest.raises(LeasestreamError, match=message):
        read(save(tmp_path, content))


@pytest.mark.parametrize("name", TEXTS)
def test_fuzz(tmp_path, name):
    rng, outcomes = random.Random(name), set()
    for _ in range(150):
        content = bytearray(TEXTS[name].encode(rng.choice(["utf-8", "utf-8", "utf-16"])))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content))
            content[at : at + rng.randint(0, 3)] = rng.choice(
                [b"", b"\0", b'"', b"\n", b",", b"\xff", b"[" * 2000, b"e999999", b"99"]
            )
        try:
            outcomes.add(bool(read(save(tmp_path, bytes(content), name))[0]))
        except LeasestreamError:
            outcomes.add(False)
    assert outcomes == {True, False}
