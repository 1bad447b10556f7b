"""Ordinary input gives the bill that can be worked out by hand, in a backtest and its audit."""

import csv
import json
import re
import unicodedata

import pytest

from tests.support.markets import LYON, arrival, catalog, day
from tests.support.needs import shared

FILES = "--catalog catalog.json --arrivals rows"
WARD = {"dormant_fee": 1, "prices": {"day": 10}}
COSTS, PLACES = "id,time,services,costs.lyon\n", "id,time,services,lat,lon\n"
NOON = f"{day(0)} 12:00"


def market(**more):
    """Three days. With one day leased it costs 12 and the connections; a degree of latitude costs 222.39."""
    return catalog(end=day(2), facilities=[{"id": "lyon", **LYON, "services": {"ward": WARD}}]) | more


def lines(*events):
    return "\n".join(map(json.dumps, events))


def cloud_event(source, cost):
    data = {"market": "rhone", "services": ["ward"], "costs": {"lyon": cost}}
    return {"specversion": "1.0", "source": source, "id": "1", "time": NOON, "data": data}


def nfd(text):
    return unicodedata.normalize("NFD", text)


MONTHLY = [{"id": "lyon", "services": {"ward": {"prices": {"month": 100}}}}]
ACCENTED = [{"id": "Isère", "services": {"Réa": WARD}}]
ONE_DEGREE = f"a,{NOON},ward,46.7485,4.8467\n"
# The catalog, the rows, the total, and words that must be said. Words with a line number mean exit status 1.
CASES = {
    "calendar months": (
        market(start="2024-01-30", end="2024-03-01", lease_types={"month": "1 month"}, facilities=MONTHLY),
        COSTS + "a,2024-01-30,ward,1\nb,2024-02-29,ward,1\nc,2024-03-01,ward,1",
        "203.00",
        "",
    ),
    "sources": (market(), lines(*map(cloud_event, "abca", [1, 1, 3, 1])), "17.00", ""),
    "envelopes": (market(), lines({"payload": {"op": "r", "after": arrival()}}, arrival("b")), "12.00", ""),
    "signs": (market(), COSTS + f"a,{NOON},ward,2.50 EUR\nb,{NOON},ward,£9", "14.50", "line 3: costs.lyon: £ is not"),
    "dashed clock": (market(), COSTS + f"a,{NOON},ward,1\nb,{day(0)}T23-05,ward,1", "14.00", ""),
    "two columns": (market(), f"id,Date,Time,services,costs.lyon\na,{day(2)},11:59 PM,ward,1", "13.00", ""),
    "empty costs": (market(), lines(arrival() | {"costs": {}}), "12.00", ""),
    "null costs": (market(), f"id,time,services,costs.lyon,costs.dijon\na,{NOON},ward,1,\\N", "13.00", ""),
    "epoch units": (market(), COSTS + "a,1614600000000000,ward,1\nb,1614686400000000000,ward,1", "23.00", ""),
    "times": (market(), lines(arrival(time="Tue Mar 02 00:30:00 EET 2021"), arrival("b")), "12.00", ""),
    "reversed zone": (market(timezone="Etc/GMT-3"), lines(arrival()), "12.00", "Etc/GMT-3 means UTC+3"),
    "places": (market(), f"id,time,services,geometry\na,{NOON},ward,POINT (4.8467 46.7485)", "234.39", ""),
    "null island": (market(), PLACES + ONE_DEGREE + f"b,{NOON},ward,0.0,-0", "234.39", "line 3: location: (0, 0)"),
    "swapped": (market(), PLACES + ONE_DEGREE + f"b,{NOON},ward,4.9,45.7", "234.39", "line 3: location: lat and lon"),
    "far away": (market(), PLACES + ONE_DEGREE + f"b,{NOON},ward,-45.7,4.8", "234.39", "line 3: location: is about"),
    "600 km": (market(), PLACES + f"a,{NOON},ward,51.2485,4.8467", "1235.15", ""),
    "unchecked": (market(check_locations=False), PLACES + f"a,{NOON},ward,-4.2515,4.8467", "11131.51", ""),
    "misdated": (
        market(end=None),
        COSTS + f"z,2021-12-03,ward,1\na,{day(0)},ward,1\nb,{day(1)},ward,1",
        "22.00",
        "line 2: time: is a lone row far ahead",
    ),
    "a tighter limit": (market(ahead_days=1), lines(arrival(), arrival("b", 2)), "12.00", "line 2: time: "),
    "rounded ids": (market(), COSTS + f'"9,87E+17",{NOON},ward,1', "3.00", "line 2: id: a spreadsheet seems"),
    "ids with a point": (market(), COSTS + f"7.0,{NOON},ward,1", "13.00", "'7.0' is not a repeat of '7'"),
    "fine rate": (market(cost_per_km="0.0125"), PLACES + ONE_DEGREE, "13.39", ""),
    "either form": (
        market(market="Rhône", facilities=ACCENTED),
        lines(arrival(market=nfd("Rhône"), services=[nfd("RÉA")], costs={nfd("Isère"): "1"})),
        "13.00",
        "",
    ),
    "withdrawn": (market(currency="ITL"), COSTS + f"a,{NOON},ward,2.5", "15", ""),
}


@pytest.mark.parametrize("name", CASES)
def test_the_bill_is_right_and_its_csv_ledger_passes_the_audit(run, name):
    document, rows, total, words = CASES[name]
    files = {"catalog.json": json.dumps(document), "rows": rows}
    done = run(f"backtest {FILES} --json --ledger out.csv", files, status=int(words.startswith("line")))
    assert json.loads(done.out)["to_date"]["total"] == total
    assert words in done.err if words else not done.err
    assert run(f"audit {FILES} --ledger out.csv").out.startswith("ok: ")


def test_the_outside_cases(run):
    for folder in sorted(shared("cases").glob("*/arrivals.*")):
        right = (folder.parent / "expected.txt").read_text().partition("Right:")[2]
        flags = ["--catalog", str(folder.parent / "catalog.json"), "--arrivals", str(folder), "--json"]
        status = int("Exit 1" in right or "non-zero" in right)
        done = run(["backtest", *flags, *["--decimal", "comma"] * ("--decimal" in right)], status=status)
        totals = re.findall(r"([0-9]+\.[0-9]{2}) [A-Z]{3}\b", right) or ["3.00"]
        assert json.loads(done.out)["to_date"]["total"] == totals[0], folder


def test_bad_rows_are_summed_up_by_cause_and_all_can_be_written(run, tmp_path):
    rows = [f"a{n},{NOON},ward,x{n}" for n in range(900)] + [f"=b{n},{NOON},w{n},1" for n in range(100)]
    files = {"catalog.json": json.dumps(market()), "rows": COSTS + "\n".join(rows)}
    told = run(f"backtest {FILES}", files, status=1).err.splitlines()
    assert (len(told), told[5], told[11], told[12]) == (
        13,
        "  and 895 more: 900 rows have this cause",
        "  and 95 more: 100 rows have this cause",
        "1,000 rows were left out; --bad-rows FILE lists them all",
    )
    run(f"backtest {FILES} --bad-rows bad.csv", status=1)
    written = list(csv.DictReader((tmp_path / "bad.csv").open(encoding="utf-8-sig")))
    assert [row["row"].removeprefix("'") for row in written] == rows
    assert (written[-1]["line"], written[-1]["code"], written[-1]["id"]) == ("1001", "unknown_service", "'=b99")
    for name in ("rows", "catalog.json"):
        assert "would be overwritten" in run(f"backtest {FILES} --bad-rows {name}", status=2).err


def test_too_many_offers_are_refused_before_the_catalog_is_parsed(run):
    text = '{"facilities": [' + '{"prices": ' * 400_001  # to parse it would give another error
    assert "limit of 400,000 offers" in run("catalog check big.json", {"big.json": text}, status=2).err
