"""Each way in which a producer spells a thing gives the right value, or a rejection that names the cause."""

import base64
import json
import random
import struct
from decimal import Decimal

import pytest

from leasestream.contract.arrival import Arrival
from leasestream.contract.catalog_review import read_catalog
from leasestream.contract.decode import check_arrival, decode_arrival, decode_events, encode_arrival
from leasestream.contract.errors import LeasestreamError, Rejected
from leasestream.contract.money import cost_in, currency_decimals
from leasestream.contract.times import microseconds, read_time
from tests.support.markets import arrival, catalog, offer

PLAIN = arrival(location={"lat": 45.5, "lon": -4.25})
BARE = {key: value for key, value in PLAIN.items() if key != "location"}


def raw(value):
    return value if isinstance(value, bytes) else json.dumps(value).encode()


def decoded(event):
    return decode_arrival(raw(event))


AT_NINE_UTC = [
    "2025-01-06T10:00+01:00[Europe/Paris]", "2025-01-06T09:00Z[UTC]", "2025-01-06T10:00:00[Europe/Paris]",
    "Mon Jan 06 10:00:00 CET 2025", "2025-01-06T10:00:00.000+0100", "2025-01-06T09:00:00.000000000Z",
    "2025-01-06 10:00:00 +0100 CET", "2025-01-06 09:00:00.000000001 +0000 UTC m=+0.000123",
    "2025-01-06 06:00:00 -0300 -03",
    "Mon Jan  6 09:00:00 UTC 2025", "Mon Jan 06 10:00:00 +0100 2025", "Monday, 06-Jan-25 09:00:00 GMT",
    "06 Jan 25 04:00 EST",
    "Mon Jan 06 2025 10:00:00 GMT+0100 (Central European Standard Time)", "Mon, 06 Jan 2025 09:00:00 GMT",
    "2025-01-06 10:00:00 +0100", "2025-01-06 09:00:00 UTC", "Mon, 06 Jan 2025 10:00:00.000000000 CET +01:00",
    "2025-01-06 10:00:00+01", "2025-01-06 14:30:00.0+05:30", "Mon Jan 06 10:00:00 2025 CET",
    "2025-01-06 10:00:00 Europe/Paris",
    "Mon, 6 Jan 2025 04:00:00 -0500 (EST)", "Mon, 06 Jan 2025 03:00:00 CST", "06/Jan/2025:10:00:00 +0100",
    "2025-01-06T09-00-00Z", "2025-01-06T09-00-00-000Z", "2025-01-06T10-00-00+01-00", "2025-01-06T04-00-00-05-00",
    "2025-01-06t09:00:00z", "20250106T090000Z", "2025-01-06 04:00 Etc/GMT+5", "2025-01-05T24:00:00-09:00",
    "2025-01-06 17:00:00 +0800 CST", "January 6, 2025 at 10:00:00 AM GMT+1",
    1736154000, 1736154000000, 1736154000000000, 1736154000000000000, "1736154000000000000", 1736154000.0,
    {"seconds": 1736154000, "nanos": 0}, {"$date": 1736154000000},
]  # fmt: skip
LOCAL = {
    "2025-01-06 23-10": "2025-01-06T23:10:00", "2025-01-06T22-15-00": "2025-01-06T22:15:00",
    "2025-01-06_22-15-05": "2025-01-06T22:15:05", "2025-01-06 22.15": "2025-01-06T22:15:00",
    "2025-01-06T24:00:00": "2025-01-07T00:00:00", "2016-12-31T23:59:60": "2016-12-31T23:59:59.999999",
    "Jan 6, 2025, 10:30:00\u202fPM": "2025-01-06T22:30:00", "6-Jan-25": "2025-01-06T00:00:00",
    "2025/1/6 12:05 am": "2025-01-06T00:05:00", "Monday, January 6, 2025 9 PM": "2025-01-06T21:00:00",
    "Mon Jan  6 10:00:00 2025": "2025-01-06T10:00:00", "20250106103000": "2025-01-06T10:30:00",
    "2025-01-06 10:30:00,25": "2025-01-06T10:30:00.250000", "2025-W02-1": "2025-01-06T00:00:00",
    "Mon Jan 06 2025": "2025-01-06T00:00:00", "6th Sept. 2025 10h30": "2025-09-06T10:30:00",
}  # fmt: skip


@pytest.mark.parametrize("time", AT_NINE_UTC, ids=str)
def test_times_with_a_zone(time):
    event = decoded(PLAIN | {"time": time})
    assert (event.time_us, event.has_offset) == (1736154000 * 10**6, True)


@pytest.mark.parametrize("time", LOCAL)
def test_times_in_the_markets_zone(time):
    event = decoded(PLAIN | {"time": time})
    assert (event.time_us, event.has_offset) == (microseconds(read_time(LOCAL[time])), False)


@pytest.mark.parametrize(
    "fields",
    [
        {"date": "2025-01-06", "time": "10:30"},
        {"date": "2025-01-06 00:00:00", "time": "10:30:00 AM"},
        {"date": "6 Jan 2025", "time": 1030},
        {"date": "2025-01-06", "time": 0.4375},
        {"date": "1999-01-01", "time": "2025-01-06 10:30"},
        {"time": [2025, 1, 6, 10, 30]},
    ],
)
def test_a_date_and_a_time_of_day(fields):
    assert decoded(PLAIN | fields) == decoded(PLAIN | {"time": "2025-01-06T10:30:00"})


PLACES = [
    {"location": {"Latitude": 45.5, "Longitude": -4.25}},
    {"location": {"lat": "45.5N", "lng": "4°15'W"}},
    {"location": {"lat": 45.5, "long": "\u22124,25"}, "costs": {}},
    {"location": {"type": "Point", "coordinates": [-4.25, 45.5, 120]}, "costs": {"lyon": None}},
    {"location": {"type": "Feature", "geometry": {"type": "Point", "coordinates": [-4.25, 45.5]}}},
    {"location": '{"type": "Point", "coordinates": [-4.25, 45.5]}', "costs": "NULL"},
    {"location": "POINT(-4.25 45.5)"},
    {"location": "SRID=4326;Point Z (-4.25 45.5 3)"},
    {"location": "0101000020E6100000" + struct.pack("<dd", -4.25, 45.5).hex()},
    {"location": "(45.5, -4.25)"},
    {"latitude": 45.5, "longitude": -4.25, "location": None, "costs": None},
    {"geometry": {"x": -4.25, "y": 45.5, "srid": 4326}},
]


@pytest.mark.parametrize("place", PLACES)
def test_places(place):
    assert decoded(BARE | place) == decoded(PLAIN)


@pytest.mark.parametrize("null", [None, "", "null", "NULL", "\\N", "N/A", "#N/A", "NA", "None", "nil", "-"])
def test_a_null_is_as_if_it_were_left_out(null):
    costs = {"costs": {"lyon": null, "dijon": 5}, "location": {"lat": null, "lon": null}, "size": null}
    assert decoded(BARE | costs) == decoded(BARE | {"costs": {"dijon": "5"}, "location": null})


@pytest.mark.parametrize(
    "text", ["ward+icu", "ward, icu", "ward;icu", "{ward,icu}", '["ward", "icu"]', "['ward', 'icu']"]
)
def test_lists(text):
    assert decoded(PLAIN | {"services": text}).services == ("ward", "icu")


COSTS = [
    ("€12.50", "EUR", 1250), ("12,50\u00a0€", "EUR", 1250), ("EUR 1 200,00", "EUR", 120000),
    ("1.200,5eur", "EUR", 120050),
    ("$1,200", "USD", 120000), ("US$ 1,200.00", "USD", 120000), ("$5 CAD", "CAD", 500), ("£0.125", "GBP", 13),
    ("¥1,200", "JPY", 1200), ("12,50 zł", "PLN", 1250), ("kr. 7", "DKK", 700), ("CHF 1'200.50", "CHF", 120050),
    ("₹1,20,000.00", "INR", 12000000), ("KWD 1.250", "KWD", 1250), ("5,25 лв.", "BGN", 525), ("€1.2500", "EUR", 125),
]  # fmt: skip


@pytest.mark.parametrize(("text", "currency", "minor"), COSTS)
def test_a_sign_counts_only_in_its_own_market(text, currency, minor):
    event = decoded(arrival(costs={"lyon": text}))
    assert event == decoded(encode_arrival(event)) == check_arrival(dict(Arrival(**arrival(costs={"lyon": text}))))
    assert cost_in(event.place["lyon"], currency) == minor
    with pytest.raises(ValueError, match="is not the market's currency, HUF"):
        cost_in(event.place["lyon"], "HUF")


def test_a_catalogs_amounts_may_carry_its_sign():
    def priced(fee):
        return read_catalog(catalog(facilities=[{"id": "lyon", "services": {"ward": offer(fee)}}]))

    assert priced("3,50 €").to_json() == priced(Decimal("3.50")).to_json()
    with pytest.raises(LeasestreamError, match=r"dormant_fee: \$ is not the market's currency, EUR"):
        priced("$3.50")


def test_withdrawn_currencies_keep_their_decimals():
    assert [currency_decimals(code) for code in ("BGN", "HRK", "DEM", "ITL", "SLL")] == [2, 2, 2, 0, 2]


def cloud(data, **more):
    return {"specversion": "1.0", "type": "arrival", "source": "/east", "id": "1", "data": data} | more


ENVELOPES = [
    lambda inner: {"schema": {"type": "struct"}, "payload": inner},
    lambda inner: {"schema": {"type": "string"}, "payload": json.dumps(inner)},
    lambda inner: {"before": None, "after": inner, "op": "c", "source": {}},
    lambda inner: {"after": json.dumps(inner), "op": "r"},
    lambda inner: {"database": "db", "table": "arrivals", "type": "insert", "ts": 1, "data": inner},
    lambda inner: {"database": "db", "table": "arrivals", "type": "bootstrap-insert", "data": inner},
    cloud,
    lambda inner: cloud(None, data_base64=base64.b64encode(b"\0\0\0\0\n" + raw(inner)).decode()),
    lambda inner: [cloud(inner)],
]


@pytest.mark.parametrize("outer", ENVELOPES)
def test_envelopes_inside_one_another(outer):
    for inner in (lambda event: event, *ENVELOPES):
        value = raw(outer(inner(PLAIN)))
        assert decoded(value) == decoded(b"\0\0\0\0*" + value) == decoded(PLAIN)


def test_only_an_envelopes_id_is_told_apart_by_its_source():
    data = {key: value for key, value in PLAIN.items() if key != "id"}
    leaves = {"market": "rhone", "arrival_id": "1", "time": PLAIN["time"]}
    batch = [cloud(data), cloud(data, source="/west"), cloud(PLAIN), 7, cloud(leaves, id="2", type="x.departure")]
    east, west, own, bad, gone = decode_events(raw(batch))
    assert [(each.id, each.source) for each in (east, west, own, gone)] == [
        ("1", "/east"),
        ("1", "/west"),
        ("a", ""),
        ("1", "/east"),
    ]
    assert (bad.code, [decoded(encode_arrival(each)) for each in (west, gone)]) == ("invalid_field", [west, gone])
    assert decode_arrival(raw(data), [("ce_id", b"1"), ("ce_source", b"/west")]) == west


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"before": PLAIN, "after": PLAIN, "op": "u"}, "op: is an update, and only inserts and snapshots"),
        ({"payload": {"before": PLAIN, "after": None, "op": "d"}}, "op: is a delete"),
        (cloud({"before": None, "after": PLAIN}, iodebeziumop="u"), "op: is an update"),
        ({"database": "db", "table": "t", "type": "delete", "data": PLAIN}, "type: is 'delete'"),
        ({"schema": None, "payload": None}, "value: is null"),
        (b"\0\0\0\0*\x04a1\x08", "not Avro or Protobuf"),
        ([cloud(PLAIN)] * 1001, "more than the limit of 1,000 events"),
        (PLAIN | {"time": "Mon Jan 06 10:00:00 IST 2025"}, "time: the zone 'IST' is unknown or has several meanings"),
        (PLAIN | {"time": "2025-02-30 10:00"}, "time: '2025-02-30' is not a date"),
        (PLAIN | {"time": "2025-01-06T24:10:00"}, "no clock shows"),
        (PLAIN | {"time": "20250106T23-10"}, "time: must be an ISO 8601 time"),
        (PLAIN | {"time": "10:30"}, "time: is only a time of day"),
        (BARE | {"location": [4.25, 45.5]}, "location: a bare pair may have either order"),
        (BARE | {"location": "SRID=3857;POINT(4 45)"}, "location: must be lat and lon in degrees"),
        (BARE | {"location": {"type": "LineString", "coordinates": [[4, 45], [5, 46]]}}, "must be a Point"),
        (arrival(costs={"lyon": "€1.200"}), "ambiguous"),
        (arrival(costs={"lyon": "-€5"}), "must not be negative"),
        (arrival(costs={"lyon": "5k"}), "is not an amount"),
        (PLAIN | {"size": 0}, "size: must be a whole number of places from 1"),
        (PLAIN | {"stay_days": -1}, "stay_days: must be"),
        ({"type": "departure", "market": "rhone", "time": 1736154000}, "arrival_id: is missing"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_has_no_sure_reading_is_rejected(event, message):
    with pytest.raises(Rejected, match=message):
        decoded(event)


@pytest.mark.parametrize("seed", range(4))
def test_fuzz(seed):
    """Whatever is accepted can be sent again, and anything else is a rejection."""
    rng, outcomes = random.Random(seed), set()
    pieces = [
        "",
        "9",
        "99",
        "-",
        ":",
        ".",
        " ",
        "e999",
        "\\ud800",
        "\\u0000",
        "²",
        "٣",
        "null",
        "[]",
        "{}",
        "NaN",
        "€",
        "Z",
        "/",
    ]
    for _ in range(2500):
        place = rng.choice([rng.choice(PLACES), {"costs": {"lyon": rng.choice(COSTS)[0]}}])
        event = BARE | place | {"time": rng.choice([*AT_NINE_UTC, *LOCAL, "10:30"]), "date": "2025-01-06", "size": "2"}
        text = json.dumps(rng.choice([dict, dict, *ENVELOPES])(event), ensure_ascii=False)
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.randint(0, 2) :]
        for outcome in decode_events(text.encode()):
            outcomes.add(isinstance(outcome, Rejected))
            if isinstance(outcome, Rejected):
                assert outcome.message.encode()
            else:
                assert decoded(encode_arrival(outcome)) == outcome
    assert outcomes == {True, False}
