"""From messages to journal entries, with no broker."""

import json
from types import SimpleNamespace

from aiokafka import TopicPartition

from leasestream.contract.decode import check_arrival
from leasestream.contract.topics import Topics
from leasestream.pipeline.router import route
from leasestream.store.journal import decode_entry, encode_entry
from leasestream.store.layout import VERSION, Layout
from tests.support.markets import NOW, arrival, day


def through_the_journal(*values, timestamp=5):
    records = [
        SimpleNamespace(offset=n, timestamp=timestamp, value=json.dumps(v).encode(), headers=())
        for n, v in enumerate(values)
    ]
    layout = Layout(VERSION, "", {Topics().journal: 1}, ("t",))
    entries = route(records, TopicPartition("t", 0), "", NOW, layout, Topics())[0]
    return [decode_entry(encode_entry(entry), "") for entry in entries]


def test_arrivals_and_departures_keep_their_order_even_without_a_timestamp():
    departure = {"type": "departure", "market": "rhone", "arrival_id": "a", "time": f"{day(1)}T00:00:00Z"}
    events = [arrival("a", size=3, stay_days="open"), departure, arrival("b", stay_days=4), departure]
    (entry,) = through_the_journal(*events, timestamp=None)
    assert entry.events == [check_arrival(event) for event in events]


def test_a_long_run_is_cut_into_entries():
    entries = through_the_journal(*[{}] * 700, *[arrival(f"a{n}") for n in range(800)])
    assert [(len(entry.refused), len(entry.events)) for entry in entries] == [(500, 0), (200, 300), (0, 500)]
    assert [offset for entry in entries for offset in entry.offsets] == list(range(700, 1500))
