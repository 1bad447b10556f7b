"""Reading what was committed: a market's ledger in `seq` order, and the rejections."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import AsyncExitStack, aclosing, suppress

import msgspec
from aiokafka import TopicPartition

from leasestream.contract.decode import Event, decode_events
from leasestream.contract.errors import LeasestreamError, Rejected, quoted
from leasestream.contract.records import Rejection
from leasestream.contract.topics import LEDGER_TYPES
from leasestream.kafka.clients import new_reader, partition_of, running
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.protocols import Reader
from leasestream.kafka.reading import Stalled, read_until
from leasestream.kafka.rights import Denied
from leasestream.store.layout import Layout, require_layout

from .commands import require_market

log = logging.getLogger(__name__)


class _Head(msgspec.Struct):
    seq: int


_head = msgspec.json.Decoder(_Head).decode


class _Strand:
    """One market's records of one type. They are in one of the partitions given, and the first record tells which."""

    def __init__(self, reader: Reader, partitions: list[TopicPartition], market: str, after_seq: int):
        self._reader, self._key, self._after = reader, market.encode(), after_seq
        self.positions: dict[TopicPartition, int | None] = dict.fromkeys(partitions)  # None is the beginning
        self._assigned: TopicPartition | None = None
        self.lines: deque[tuple[int, bytes]] = deque()
        self.found = False

    async def fill(self, ends: dict[TopicPartition, int]) -> None:
        for partition, position in list(self.positions.items()):
            if partition in self.positions and (position or 0) < ends[partition]:
                if partition != self._assigned:
                    self._reader.assign([partition])
                    self._assigned = partition
                    if position is not None:
                        self._reader.seek(partition, position)
                await self._read(partition, ends[partition])
                self.positions[partition] = await self._reader.position(partition)

    async def _read(self, partition: TopicPartition, end: int) -> None:
        try:
            async with aclosing(read_until(self._reader, partition, end, patience_s=3)) as batches:
                while not self.lines and (records := await anext(batches, None)):
                    if own := [record.value for record in records if record.key == self._key and record.value]:
                        self.found, self.positions = True, {partition: None}
                        self.lines.extend((seq, line) for line in own if (seq := _head(line).seq) > self._after)
        except Stalled:
            stable = (await self._reader.end_offsets([partition]))[partition]
            if await self._reader.position(partition) < stable:  # else a dead worker's transaction is still open
                await self._read(partition, end)


async def open_ledger(
    cluster: Cluster, market: str, after_seq: int = 0, follow: bool = False
) -> AsyncGenerator[list[bytes]]:
    """Lines of JSON, some at a time. While following, an empty list means that it is up to date.

    The right to read the ledger's topics is enough. Without the layout, which says where the market was placed
    before any partitions were added, it is looked for in each, the likeliest first.
    """
    topics = [cluster.kafka.topics.outputs[kind] for kind in LEDGER_TYPES]
    try:
        layout = await require_layout(cluster)
        places = {topic: [layout.partition(topic, market)] for topic in topics}
    except Denied:
        counts = await cluster.partition_counts(topics)
        if missing := set(topics) - counts.keys():
            raise LeasestreamError(f"there is no topic {min(missing)}: check --prefix, or start a worker") from None
        places = {topic: [partition_of(market, n) for n in range(counts[topic], 0, -1)] for topic in topics}
    partitions = [[TopicPartition(topic, number) for number in places[topic]] for topic in topics]
    return _read_ledger(cluster, partitions, market, after_seq, follow)


async def _explain_silence(cluster: Cluster, market: str, follow: bool) -> None:
    """An empty ledger may mean a mistyped name. A follower is only warned, since the market may yet be registered."""
    try:
        await require_market(cluster, await require_layout(cluster), market)
    except Denied:
        log.warning("the ledger has no record of market %s: it is new, or there is no such market", quoted(market))
    except LeasestreamError as error:
        if not follow:
            raise
        log.warning("%s: waiting for it", error)


async def _read_ledger(
    cluster: Cluster, partitions: list[list[TopicPartition]], market: str, after_seq: int, follow: bool
) -> AsyncGenerator[list[bytes]]:
    async with AsyncExitStack() as stack:
        readers = [await stack.enter_async_context(running(new_reader(cluster.kafka))) for _ in partitions]
        strands = [_Strand(*each, market, after_seq) for each in zip(readers, partitions, strict=True)]
        seq, gaps, explained = after_seq, 0, False
        ends = await cluster.ends(partition for strand in strands for partition in strand.positions)
        while True:
            for strand in strands:
                if not strand.lines:
                    await strand.fill(ends)
            if not (explained or any(strand.found for strand in strands)):
                await _explain_silence(cluster, market, follow)
                explained = True
            lines = []
            while next_up := next((s.lines for s in strands if s.lines and s.lines[0][0] == seq + 1), None):
                while next_up and next_up[0][0] == seq + 1:
                    lines.append(next_up.popleft()[1])
                    seq += 1
            if lines:
                gaps = 0
                yield lines
                continue
            ahead = [strand.lines[0][0] for strand in strands if strand.lines]
            if not ahead and not follow:
                return
            if not ahead:
                yield []
                await asyncio.sleep(0.1)
            elif (gaps := gaps + 1) > 3:  # the ends were not taken at one instant, so a first gap may just be that
                raise LeasestreamError(
                    f"the ledger of {quoted(market)} goes from seq {seq} to {min(ahead)}: if retention has removed "
                    "its beginning, start later with --after-seq"
                )
            ends = await cluster.ends(partition for strand in strands for partition in strand.positions)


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
