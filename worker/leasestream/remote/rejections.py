"""Reading the rejections, and the events that they name."""

from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from leasestream.contract.decode import Event, decode_events
from leasestream.contract.errors import Rejected
from leasestream.contract.records import Rejection
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.reading import Stalled
from leasestream.store.layout import Layout


async def read_rejections(cluster: Cluster, layout: Layout) -> AsyncGenerator[list[Rejection]]:
    topic = cluster.kafka.topics.outputs["rejection"]
    for partition in range(layout.partitions[topic]):
        async with aclosing(cluster.read(topic, partition)) as batches:
            with suppress(Stalled):
                async for records in batches:
                    yield [Rejection.model_validate_json(record.value) for record in records if record.value]


async def read_sources(cluster: Cluster, rejections: list[Rejection]) -> dict[str, list[Event] | str]:
    """By rejection id, in the order of their sources: its events, or why it cannot be sent again."""
    wanted: dict[tuple[str, int], dict[int, list[Rejection]]] = {}
    for rejection in rejections:
        source = rejection.source
        wanted.setdefault((source.topic, source.partition), {}).setdefault(source.offset, []).append(rejection)
    found: dict[str, list[Event] | str] = {}
    counts = await cluster.partition_counts(topic for topic, _ in wanted)
    for (topic, partition), by_offset in sorted(wanted.items()):
        if partition >= counts.get(topic, 0):
            continue
        start = max(min(by_offset), await cluster.beginning(topic, partition))
        end = min(max(by_offset) + 1, await cluster.end(topic, partition))
        async with aclosing(cluster.read(topic, partition, start, end)) as batches:
            async for records in batches:
                for record in (record for record in records if record.offset in by_offset):
                    held = decode_events(record.value, record.headers)
                    found |= {rejection.id: _its_events(rejection, held) for rejection in by_offset[record.offset]}
    return found | {r.id: "its source is no longer in Kafka" for r in rejections if r.id not in found}


def _its_events(rejection: Rejection, held: list[Event | Rejected]) -> list[Event] | str:
    """A message may be a batch, in which an arrival and its departure have one id."""
    if len(held) > 1:
        held = [e for e in held if rejection.arrival_id == (e.arrival_id if isinstance(e, Rejected) else e.id)]
    if events := [each for each in held if not isinstance(each, Rejected)]:
        return events
    return f"the event itself is at fault ({held[0] if held else rejection.message})"
