"""Step 2 of the decider: the decisions, the changed rows and the cursor go into Kafka in one transaction."""

import asyncio
from urllib.parse import quote

from leasestream.contract.topics import Topics
from leasestream.kafka.clients import Message, all_of, deliver
from leasestream.kafka.protocols import Producer
from leasestream.store.changelog import encode_key
from leasestream.store.layout import Layout

from . import probes
from .markets import Outcome

_SILENCE_S = 25  # without an answer for this long, plus a little for each record, the outcome counts as unknown


def event_headers(kind: str, source: str) -> list[tuple[str, bytes]]:
    """CloudEvents in binary mode, but for `ce_id`."""
    return [
        ("ce_specversion", b"1.0"),
        ("ce_type", f"leasestream.{kind}".encode()),
        ("ce_source", source.encode()),
        ("content-type", b"application/json"),
    ]


def _messages(outcome: Outcome, topics: Topics, layout: Layout, partition: int) -> dict[tuple[str, int], list[Message]]:
    messages: dict[tuple[str, int], list[Message]] = {}
    outputs = topics.outputs
    for market, records in outcome.records.items():
        key, source = market.encode(), f"/{topics.prefix}/markets/{quote(market, safe='')}"
        for kind in {record[0] for record in records}:
            headers = event_headers(kind, source)
            messages.setdefault((outputs[kind], layout.partition(outputs[kind], market)), []).extend(
                [(key, line, [("ce_id", record_id), *headers]) for its, record_id, line in records if its == kind]
            )
    headers, topic = event_headers("rejection", f"/{topics.prefix}/rejections"), outputs["rejection"]
    for rejection in outcome.rejections:
        named = rejection.market
        place = layout.partition(topic, named) if named else partition % layout.partitions[topic]
        name, line = named.encode() if named else None, rejection.model_dump_json().encode()
        messages.setdefault((topic, place), []).append((name, line, [("ce_id", rejection.id.encode()), *headers]))
    return messages


async def commit(producer: Producer, outcome: Outcome, topics: Topics, layout: Layout, partition: int) -> int:
    """Gives the changelog position after it. After any exception, nothing is known about the transaction."""
    messages = _messages(outcome, topics, layout, partition)
    rows: list[Message] = [(encode_key(key), value, []) for key, value in outcome.changes.items()]
    async with asyncio.timeout(_SILENCE_S + (len(rows) + sum(map(len, messages.values()))) / 5000):
        await producer.begin_transaction()
        # aiokafka would commit a transaction some of whose batches failed, so each is awaited first.
        position, *_ = await all_of(
            deliver(producer, topics.changelog, partition, rows),
            *(deliver(producer, *place, batch) for place, batch in messages.items()),
        )
        probes.reached("decider.sent")
        await producer.commit_transaction()
    return int(position)
