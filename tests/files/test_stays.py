import json
from zoneinfo import ZoneInfo

import pytest

from leasestream.contract.decode import OPEN_STAY, CheckedDeparture
from leasestream.files.arrivals import ArrivalFile
from leasestream.files.conventions import Conventions


def story(tmp_path, content, sort=False):
    """Arrivals as (id, size, stay), departures as their id."""
    (tmp_path / "file").write_text(content)
    bad = {}
    file = ArrivalFile(tmp_path / "file", Conventions("rhone"), bad.__setitem__, zone=ZoneInfo("Europe/Paris"))
    events = [event for _, batch in file.batches(sort) for event in batch]
    told = [e.id if isinstance(e, CheckedDeparture) else (e.id, e.size, e.stay_days) for e in events]
    return told, {line: refusal.message for line, refusal in bad.items()}


ROWS = [
    "a,2021-03-01 10:00,ward,45,4,2,2021-03-20 09:00",
    "b,2021-03-02 10:00,ward,45,4,,2021-03-03T09:00Z",
    "c,2021-03-03 10:00,ward,45,4,1,2021-03-03",
    "d,2021-03-04 10:00,ward,45,4,1,",
]


@pytest.mark.parametrize(("rows", "sort"), [(ROWS, False), (ROWS[::-1], True)])
def test_left_is_an_open_stay_and_a_departure_at_its_own_time(tmp_path, rows, sort):
    told, bad = story(tmp_path, "id,time,services,lat,lon,size,left\n" + "\n".join(rows), sort)
    assert (told, bad) == (
        [("a", 2, OPEN_STAY), ("b", 1, OPEN_STAY), "b", ("c", 1, OPEN_STAY), "c", ("d", 1, OPEN_STAY), "a"],
        {},
    )


def test_json_lines_hold_stays_departures_and_left(tmp_path):
    base = {"market": "rhone", "time": "2021-03-01T10:00:00Z", "services": ["ward"], "costs": {"lyon": "1"}}
    lines = [
        base | {"id": "a", "left": "2021-03-05T10:00:00Z"},
        base | {"id": "b", "stay_days": 3, "size": 4},
        {"type": "departure", "arrival_id": "b", "time": "2021-03-02"},
    ]
    assert story(tmp_path, "\n".join(map(json.dumps, lines))) == ([("a", 1, OPEN_STAY), ("b", 4, 3), "b", "a"], {})


def test_a_bad_size_stay_or_left_is_named_and_leaves_nothing_behind(tmp_path):
    ends = ["0,,", "1.5,,", ",-2,", ",,2021-03-02 09:00", ",,2021-03-01", ",,soon", "2.0,Open,", ",,"]
    rows = "".join(f"a{n},2021-03-02 10:00,ward,45,4,{end}\n" for n, end in enumerate(ends))
    told, bad = story(tmp_path, "id,time,services,lat,lon,size,stay_days,left\n" + rows)
    assert told == [("a6", 2, OPEN_STAY), ("a7", 1, 1)]
    assert [message.partition(":")[0] for message in bad.values()] == ["size"] * 2 + ["stay_days"] + ["left"] * 3
    assert (bad[4].endswith("not '-2'"), bad[5]) == (True, "left: is before time")
