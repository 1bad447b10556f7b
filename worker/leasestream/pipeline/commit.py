"""Step 2 of the decider: the decisions, the changed rows and the cursor, as the messages of one transaction."""

from urllib.parse import quote

from leasestream.contract.topics import Topics
from leasestream.kafka.sending import Messages
from leasestream.store.changelog import as_messages
from leasestream.store.layout import Layout

from .markets import Outcome


def event_headers(kind: str, source: str) -> list[tuple[str, bytes]]:
    """CloudEvents in binary mode, but for `ce_id`."""
    return [
        ("ce_specversion", b"1.0"),
        ("ce_type", f"leasestream.{kind}".encode()),
        ("ce_source", source.encode()),
        ("content-type", b"application/json"),
    ]


def messages_of(outcome: Outcome, topics: Topics, layout: Layout, partition: int) -> Messages:
    messages: Messages = {(topics.changelog, partition): as_messages(outcome.changes)}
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
