"""What was released keeps working: the stored formats, and the public names."""

import base64
import json
import lzma
from pathlib import Path

import msgspec
import pytest
import typer.main
from confluent_kafka.admin import NewTopic

from leasestream import client
from leasestream.backtest.audit import Audit
from leasestream.cli import app
from leasestream.contract.errors import REJECTION_CODES, LeasestreamError
from leasestream.contract.records import REASONS
from leasestream.market.rows import unpack
from leasestream.store.journal import decode_entry
from leasestream.store.layout import decode_layout
from leasestream.store.topics import topic_configs
from tests.fixtures.capture import under_fixed_prefix
from tests.support.commands import until
from tests.support.markets import checked, setting
from tests.support.needs import ROOT

FIXTURES = Path(__file__).with_name("fixtures")


def data(text):
    return text and base64.b64decode(text)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("format-*.json*")), ids=lambda path: path.name)
def test_a_worker_goes_on_from_what_an_earlier_release_stored(own_broker, stack_on, path):
    stored = json.loads(lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes())
    stack = under_fixed_prefix(stack_on(own_broker().address))
    topics = [NewTopic(name, 1, 1, config=config) for name, config in topic_configs(stack.topics).items()]
    for future in stack.admin().create_topics(topics).values():
        future.result()
    producer = stack.producer(**{"enable.idempotence": True})
    for name, records in stored["topics"].items():
        for key, value in records:
            producer.produce(getattr(stack.topics, name), data(value), data(key), partition=0)
    assert producer.flush(30) == 0
    for key, rows in stored["redis"].items():
        stack.redis.client.hset(key, mapping={name: data(value) for name, value in rows.items()})
    stack.redis.client.hset("fixture:{0}:meta", "position", len(stored["topics"]["changelog"]))  # less the markers

    worker = stack.worker(name="one").ready()
    assert worker.total("leasestream_recovery_seconds_count", source="redis") == 1
    until(lambda: stack.ledgers(), "the waiting journal entries to be decided")
    assert "not_json" in [rejection["code"] for rejection in stack.rejections()]
    worker.stop()
    stack.redis.client.flushall()
    stack.worker(name="one")
    credits = []
    for market, case in ({"rhone": stored} | stored.get("others", {})).items():
        stack.publish([case["arrivals"][49], *case["arrivals"][60:]])  # the first is a repeat
        last_seq = stack.close(market, through="2021-04-09")[0]["seq"]
        until(lambda: len(case["ledger"] + stack.ledgers().get(market, [])) >= last_seq)  # noqa: B023
        ledger = case["ledger"] + stack.ledgers()[market]
        Audit(setting(case["catalog"], case["changes"]), checked(case["arrivals"])).check(ledger)
        credits += [record["credit_id"] for record in ledger if "credits" in record]
    assert credits == stored.get("credits", [])
    rows = ((json.loads(each.key()), each.value()) for each in stack.read(stack.topics.changelog))
    replies = [(key[1], unpack(value)) for key, value in rows if value and key[2].endswith("/reply")]
    assert {market: reply["learnt"] for market, reply in replies if "learnt" in reply} == stored.get("histories", {})


def test_a_later_format_is_refused():
    later_entry = b"\x09" + msgspec.msgpack.encode({"type": "routed"})
    later_layout = json.dumps({"version": 9, "id": "", "partitions": {}, "inputs": []}).encode()
    for read in (
        lambda: unpack(b"\x09\x80"),
        lambda: decode_entry(later_entry, "it"),
        lambda: decode_layout(later_layout),
    ):
        with pytest.raises(LeasestreamError, match=r"has format 9.*upgrade"):
            read()


def public_names():
    def flags(command, path):
        for parameter in command.params:
            yield from (f"{path} {flag}" for flag in (*parameter.opts, parameter.envvar) if flag)
        for name, inner in getattr(command, "commands", {}).items():
            yield from flags(inner, f"{path} {name}")

    yield from flags(typer.main.get_command(app), "leasestream")
    for name in client.__all__:
        yield from (f"client.{name}.{field}" for field in getattr(getattr(client, name), "model_fields", ()))
        yield f"client.{name}"


def test_no_public_name_is_gone():
    """Add new names to the fixture, and never take one out."""
    assert sorted(public_names()) == (FIXTURES / "public-names.txt").read_text().splitlines()


def test_the_docs_list_the_api_the_codes_and_the_reasons():
    for page, names in (("python.md", client.__all__), ("events.md", (*REJECTION_CODES, *REASONS))):
        text = (ROOT / "docs" / page).read_text()
        assert [name for name in names if f"`{name}" not in text] == []
