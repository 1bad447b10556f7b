import base64
import json
import random
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from leasestream.contract.decode import check_arrival, decode_arrival, decode_usual, encode_arrival
from leasestream.contract.envelopes import unwrap
from leasestream.contract.errors import Rejected
from leasestream.contract.topics import Topics
from leasestream.pipeline.router import route
from leasestream.store.journal import decode_entry, encode_entry
from leasestream.store.layout import VERSION, Layout
from tests.support.markets import NOW, arrival, catalog, setting

PLAIN = arrival()
EXPECTED = decode_arrival(json.dumps(PLAIN).encode())
DATA = {key: value for key, value in PLAIN.items() if key not in ("id", "time")}
ENVELOPE = {"specversion": "1.0", "type": "arrival", "source": "/ward", "id": "a", "time": PLAIN["time"]}


@pytest.mark.parametrize(
    ("event", "headers"),
    [
        (PLAIN | {"time": 1614600000}, []),
        (PLAIN | {"time": 1614600000000}, []),
        (PLAIN | {"time": "1614600000.0"}, []),
        (PLAIN | {"time": "2021-03-01 13:00:00.000+01:00", "extra": [{"deep": None}]}, []),
        (PLAIN | {"location": {"lat": "45.7485", "lon": "4,8467"}, "costs": None}, []),
        (ENVELOPE | {"data": DATA}, []),
        (ENVELOPE | {"id": "of-the-envelope", "data": PLAIN}, []),
        (ENVELOPE | {"data_base64": base64.b64encode(json.dumps(DATA).encode()).decode()}, []),
        (DATA, [(f"ce_{name}", value.encode()) for name, value in ENVELOPE.items()]),
    ],
)
def test_every_form_gives_the_same_arrival(event, headers):
    assert replace(decode_arrival(json.dumps(event).encode(), headers), source="") == EXPECTED


@pytest.mark.parametrize(
    ("value", "code", "message"),
    [
        (None, "empty", "value: is null"),
        (b"null", "empty", "value: is null"),
        (b"{", "not_json", "value: is not JSON"),
        (b"[]", "invalid_field", "must be a JSON object"),
        (b" " * 2**20 + b"{}", "too_large", "1,048,576 bytes"),
        (
            json.dumps(PLAIN)[:-1].encode() + b',"x":' + b"[" * 10_000 + b"]" * 10_000 + b"}",
            "too_large",
            "nested deeper",
        ),
        (arrival(costs={"lyon": float("nan")}), "invalid_field", "costs.lyon: must be finite"),
        (arrival(costs={"lyon": float("inf")}), "invalid_field", "costs.lyon: must be finite"),
        (arrival(costs={"lyon": "-1"}), "invalid_field", "costs.lyon: must not be negative"),
        (arrival(costs={"lyon": "1e999999"}), "invalid_field", "costs.lyon: must be below"),
        (arrival(costs={"lyon": "1,250"}), "invalid_field", "ambiguous"),
        (arrival(location={"lat": 91, "lon": 0}), "invalid_field", "location.lat: must be less than or equal to 90"),
        (arrival(services=[]), "invalid_field", "services: must not be empty"),
        (arrival(costs={"lyon": 1}) | {"location": PLAIN["location"]}, "invalid_field", "not both"),
        (arrival(location=None), "invalid_field", "not neither"),
        (arrival(time="03/04/2021"), "invalid_field", "time: must be an ISO 8601 time"),
        (arrival("\ud800"), "invalid_field", "id: "),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_events_name_the_field_and_the_cause(value, code, message):
    with pytest.raises(Rejected, match=message) as refusal:
        decode_arrival(json.dumps(value).encode() if isinstance(value, dict) else value)
    assert refusal.value.code == code


def through_the_pipeline(values):
    """The router, the journal's format, and a market. Each value is accounted for exactly once."""
    records = [
        SimpleNamespace(topic="t", partition=0, offset=n, timestamp=0, value=v, headers=())
        for n, v in enumerate(values)
    ]
    layout = Layout(VERSION, "", {Topics().journal: 1}, ("t",))
    routed = route(records, TopicPartition("t", 0), "", NOW, layout, Topics())[0]
    entries = [decode_entry(encode_entry(each), "") for each in routed]
    events = [event for entry in entries for event in entry.events]
    offsets = {offset for entry in entries for offset in (*entry.offsets, *(each.offset for each in entry.refused))}
    assert offsets == set(range(len(values)))
    market = setting(catalog(policy="guarded")).market()
    rejected = market.serve(events, NOW)
    served = [json.loads(line) for kind, _, line in market.take_records() if kind == "assignment"]
    assert len(served) + len(rejected) + market.repeats == len(events)
    json.dumps([refusal.message for _, refusal in rejected], ensure_ascii=False).encode()
    for value in values:
        if quick := decode_usual(value):
            assert quick == check_arrival(*unwrap(value)[0]) or isinstance(quick.place, dict)
            assert decode_arrival(encode_arrival(quick)) == quick


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=8)
odd_times = st.sampled_from(
    ["0001-01-01", "9999-12-31T23:59:59-23:59", "1900-01-01T00:00+23:59", "2021-W09-1", 10**13, "1e9"]
)
anything = st.recursive(
    scalars | odd_times,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["lat", "lon", "lyon", "id"]), inner),
)
fields = st.sampled_from([*PLAIN, "costs", "specversion", "data", "data_base64"])


@given(
    st.lists(
        st.tuples(st.sampled_from([PLAIN, arrival(costs={"lyon": 1})]), st.dictionaries(fields, anything, max_size=2)),
        min_size=1,
        max_size=20,
    )
)
def test_fuzz_of_fields(changes):
    through_the_pipeline([json.dumps(event | change).encode() for event, change in changes])


@pytest.mark.parametrize("seed", range(5))
def test_fuzz_of_bytes(seed):
    rng, values = random.Random(seed), []
    pieces = [b"", b"\xff", b"\\ud800", b"\\u0000", b"e999", b"9" * 5000, b"-", b'"', b"[", b"NaN", b"0", b"."]
    for number in range(2000):
        value = bytearray(
            json.dumps(
                rng.choice([arrival(f"a{number}"), arrival(f"a{number}", costs={"lyon": "1.5", "dijon": 3})])
            ).encode()
        )
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(value))
            value[at : at + rng.randint(0, 2)] = rng.choice(pieces)
        values.append(bytes(value))
    through_the_pipeline(values)


@pytest.mark.parametrize(
    "event",
    [
        PLAIN | {"size": 3, "stay_days": 14},
        PLAIN | {"stay_days": "open"},
        arrival(time=1614600000123, costs={"lyon": 5, "dijon": 2.675, "macon": "1.50"}),
        {"type": "departure", "market": "rhone", "arrival_id": "a", "time": PLAIN["time"]},
    ],
)
def test_usual_events_take_the_fast_route_to_the_same_event(event):
    quick = decode_usual(json.dumps(event).encode())
    assert quick == check_arrival(event) == decode_arrival(encode_arrival(quick)) != EXPECTED
