"""Raw exports: any columns, in CSV, a workbook or Parquet."""

import io
import json
import random
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import xlsxwriter
from arro3.core import Array, DataType, Table
from arro3.io import write_parquet

from leasestream.contract.errors import LeasestreamError
from leasestream.files.arrivals import ArrivalFile
from leasestream.files.columns import read_mapping
from leasestream.files.conventions import Conventions
from tests.support.markets import arrival, checked

EXPECTED = checked(
    [
        arrival("7", time="2025-01-06T10:30:00", services=["ward", "icu"], location={"lat": 45.5, "lon": 4.25}),
        arrival("8", time="2025-01-07T00:00:00", location={"lat": 47, "lon": 5}),
    ]
)


def read(tmp_path, content, *columns, **conventions):
    (tmp_path / "export").write_bytes(content.encode() if isinstance(content, str) else content)
    bad, conventions = {}, Conventions("rhone", columns=read_mapping(columns), **conventions)
    file = ArrivalFile(tmp_path / "export", conventions, bad.__setitem__, zone=ZoneInfo("Europe/Paris"))
    return [each for _, batch in file.batches() for each in batch], {n: why.message for n, why in bad.items()}


def workbook(**sheets):
    with xlsxwriter.Workbook(out := io.BytesIO(), {"in_memory": True}) as book:
        forms = {datetime: "yyyy-mm-dd hh:mm", date: "dd/mm/yy", time: "hh:mm"}
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for y, row in enumerate(rows):
                for x, cell in enumerate(row):
                    sheet.write(y, x, cell, book.add_format({"num_format": forms.get(type(cell), "General")}))
    return out.getvalue()


def parquet():
    times = Array.from_numpy(np.array([each.time_us * 1000 for each in EXPECTED])).cast(DataType.timestamp("ns"))
    numbers = {"id": [7, 8], "lat": [45.5, 47], "lon": [4.25, 5], "size": [1, np.nan]}
    columns = {name: Array.from_numpy(np.array(values)) for name, values in numbers.items()}
    table = Table.from_pydict(columns | {"time": times, "services": Array(["ward+icu", "ward"], DataType.string())})
    write_parquet(table, out := io.BytesIO())
    return out.getvalue()


SHEET = [
    ["Admissions"],
    [],
    ["ID", "Date", "Time", "Service", "Latitude", "Longitude", "Location"],
    [7, date(2025, 1, 6), time(10, 30), "ward, icu", 45.5, 4.25, "12 High St"],
    [],
    [8, datetime(2025, 1, 7), None, "ward", 47, "5", None],
]
FEATURES = [
    {
        "type": "Feature",
        "id": each.id,
        "geometry": {"type": "Point", "coordinates": each.place[::-1]},
        "properties": {"time": when, "services": each.services},
    }
    for each, when in zip(EXPECTED, ["2025-01-06 10:30", "2025-01-07"], strict=True)
]
EXPORTS = {
    "xlsx": workbook(Notes=[["Made by the ward"]], Data=SHEET),
    "parquet": parquet(),
    "two columns": b"id,date,time,services,y,x\n7,2025-01-06,10:30,ward|icu,45.5,4.25\n8,2025-01-07,NULL,ward,47,5\n",
    "serial days": b"id;time;services;wkt\n7;45663,4375;ward,icu;POINT (4.25 45.5)\n8;45664;ward;POINT (5 47)\n",
    "geojson": json.dumps({"type": "FeatureCollection", "features": FEATURES}).encode(),
    "batches": "".join(f'[{{"specversion": "1.0", "data": {json.dumps(each)}}}]\n' for each in FEATURES).encode(),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_every_kind_of_export_gives_the_same_arrivals(tmp_path, name):
    assert read(tmp_path, EXPORTS[name]) == (EXPECTED, {})


def test_a_workbook_with_two_tables_needs_the_sheet_named_and_keeps_its_row_numbers(tmp_path):
    content = workbook(Jan=SHEET[:4], Feb=[*SHEET, [1234567000000001, *SHEET[3][1:]]])
    with pytest.raises(LeasestreamError, match=r"'Jan', 'Feb' .* choose one with --sheet"):
        read(tmp_path, content)
    events, bad = read(tmp_path, content, sheet="Feb")
    assert (events, list(bad), "spreadsheet seems to have rounded" in bad[7]) == (EXPECTED, [7], True)


@pytest.mark.parametrize("as_json", [False, True])
def test_columns_are_named_by_flag(tmp_path, as_json):
    rows = [["Ref", "Seen at", "N", "E", "time"], ["8", "2025-01-07", "47", "5", "12 minutes"]]
    content = json.dumps(dict(zip(*rows, strict=True))) if as_json else "\n".join(map(",".join, rows))
    assert read(tmp_path, content, "id=Ref", "time=seen at", "lat=N", "lon=E", service="ward") == (EXPECTED[1:], {})


def test_a_missing_column_lists_those_found_and_the_flags(tmp_path):
    with pytest.raises(LeasestreamError) as error:
        read(tmp_path, "Ref,Seen,N,E\n8,2025-01-07,47,5\n")
    for words in ("--column time=TITLE", "--service NAME", "--column lat=TITLE", "found are 'Ref', 'Seen', 'N', 'E'"):
        assert words in str(error.value)
    with pytest.raises(LeasestreamError, match=r"no column 'Sen' \(did you mean 'Seen'"):
        read(tmp_path, "Ref,Seen,N,E\n", "time=Sen")


def test_derived_ids_tell_equal_rows_apart_and_outlast_a_new_export(tmp_path):
    def ids(content):
        return [each.id for each in read(tmp_path, content, service="ward")[0]]

    first = ids("date,lat,lon\n2025-01-06,45,4\n2025-01-06,45,4\n2025-01-07,45,4\n")
    later = ids("note;date;lon;lat;count\nx;2025-01-08;4;45;1\ny;7 Jan 2025;4,0;45;1\nz;2025-01-06;4;45;2\n")
    assert (len(set(first)), later[1:], later[0] in first) == (3, [first[2], *first[:2]], False)


def test_a_count_makes_so_many_arrivals_each_with_its_departure(tmp_path):
    rows = "".join(f"a{n},2025-01-06,9,45,4,{count},2025-01-08\n" for n, count in enumerate([2, 0, -1, "", 1.5]))
    content = "id,date,hour,lat,lon,count,left\n" + rows
    events, bad = read(tmp_path, content, "count=count", service="ward")
    assert [each.id for each in events] == ["a0", "a0#2"] * 2
    assert [(line, message[:29]) for line, message in bad.items()] == [
        (n, "count: must be a whole number") for n in (4, 5, 6)
    ]
    assert len(read(tmp_path, content, service="ward")[0]) == 10  # with ids, the column counts only when it is named


@pytest.mark.parametrize("costs", [["12,50", "1.250"], ["1.250", "8,5 €"], ["€1.250", "3"], ["1.250", "1.200,00"]])
def test_a_point_may_group_thousands_where_commas_are_decimal(tmp_path, costs):
    content = "id\ttime\tservices\tcosts.lyon\n" + "".join(f"{c}x\t2025-01-06\tward\t{c}\n" for c in costs)
    with pytest.raises(LeasestreamError, match=r"1\.250' may have decimals or thousands: give --decimal"):
        read(tmp_path, content)
    assert "1250" in [each.place["lyon"].split()[0] for each in read(tmp_path, content, decimal="comma")[0]]


def test_a_comma_in_a_known_service_makes_no_list(tmp_path):
    content = 'id,time,services,lat,lon\na,2025-01-06,"ear, nose+icu",45,4\n'
    events, _ = read(tmp_path, content, known_services=frozenset(["ear, nose", "icu"]))
    assert events[0].services == ("ear, nose", "icu")


@pytest.mark.parametrize("name", EXPORTS)
def test_fuzz(tmp_path, name):
    rng, outcomes = random.Random(name), set()
    for _ in range(200):
        content = bytearray(EXPORTS[name])
        at = rng.randrange(len(content))
        content[at : at + rng.randint(0, 1)] = rng.choice([b"", b"\0", b'"', b"\n", b",", b"\x7f", b"e999", b"9", b"-"])
        try:
            outcomes.add(bool(read(tmp_path, bytes(content))[0]))
        except LeasestreamError:
            outcomes.add(False)
    assert outcomes == {True, False}


def test_a_header_may_have_a_facility_in_another_case_and_a_count_may_be_grouped(tmp_path):
    content = 'DATE,COSTS.ISÈRE,COUNT\n2025-01-06,4,"1,200"\n'
    events, _ = read(tmp_path, content, service="ward", known_facilities=frozenset(["Isère"]))
    assert (len(events), events[0].place) == (1200, {"Isère": "4"})
