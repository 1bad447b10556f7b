"""Reading what was committed: a market's ledger in `seq` order, and the rejections."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import AsyncExitStack, aclosing, suppress

import msgspec
from aiokafka import TopicPartition

from leasestream.contract.decode import Event, decode_arrival
from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.contract.records import Rejection
from leasestream.contract.topics import LEDGER_TYPES
from leasestream.kafka.clients import new_reader, running
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.protocols import Reader
from leasestream.kafka.reading import Stalled, read_until
from leasestream.store.layout import Layout


class _Head(msgspec.Struct):
    seq: int


_head = msgspec.json.Decoder(_Head).decode


class _Strand:
    """One market's records of one type."""

    def __init__(self, reader: Reader, partition: TopicPartition, market: str, after_seq: int):
        reader.assign([partition])
        self._reader, self.partition, self._key, self._after = reader, partition, market.encode(), after_seq
        self.lines: deque[tuple[int, bytes]] = deque()

    async def fill(self, end: int) -> None:
        try:
            async with aclosing(read_until(self._reader, self.partition, end, patience_s=3)) as batches:
                while not self.lines and (records := await anext(batches, None)):
                    own = (record.value for record in records if record.key == self._key and record.value)
                    self.lines.extend((seq, line) for line in own if (seq := _head(line).seq) > self._after)
        except Stalled:
            stable = (await self._reader.end_offsets([self.partition]))[self.partition]
            if await self._reader.position(self.partition) < stable:  # else a dead worker's transaction is still open
                await self.fill(end)


async def read_ledger(
    cluster: Cluster, layout: Layout, market: str, after_seq: int = 0, follow: bool = False
) -> AsyncGenerator[list[bytes]]:
    """Lines of JSON, some at a time. While following, an empty list means that it is up to date."""
    topics = [cluster.kafka.topics.outputs[kind] for kind in LEDGER_TYPES]
    async with AsyncExitStack() as stack:
        strands = []
        for topic in topics:
            reader = await stack.enter_async_context(running(new_reader(cluster.kafka)))
            strands.append(_Strand(reader, TopicPartition(topic, layout.partition(topic, market)), market, after_seq))
        seq, gaps = after_seq, 0
        ends = await cluster.ends(strand.partition for strand in strands)
        while True:
            for strand in strands:
                if not strand.lines:
                    await strand.fill(ends[strand.partition])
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
            ends = await cluster.ends(strand.partition for strand in strands)


async def read_rejections(cluster: Cluster, layout: Layout) -> AsyncGenerator[list[Rejection]]:
    topic = cluster.kafka.topics.outputs["rejection"]
    for partition in range(layout.partitions[topic]):
        async with aclosing(cluster.read(topic, partition)) as batches:
            with suppress(Stalled):
                async for records in batches:
                    yield [Rejection.model_validate_json(record.value) for record in records if record.value]


async def read_sources(cluster: Cluster, rejections: list[Rejection]) -> dict[str, Event | str]:
    """By rejection id, in the order of their sources: the arrival, or why it cannot be sent again."""
    wanted: dict[tuple[str, int], dict[int, Rejection]] = {}
    for rejection in rejections:
        source = rejection.source
        wanted.setdefault((source.topic, source.partition), {})[source.offset] = rejection
    found: dict[str, Event | str] = {}
    counts = await cluster.partition_counts(topic for topic, _ in wanted)
    for (topic, partition), by_offset in sorted(wanted.items()):
        if partition >= counts.get(topic, 0):
            continue
        start = max(min(by_offset), await cluster.beginning(topic, partition))
        end = min(max(by_offset) + 1, await cluster.end(topic, partition))
        async with aclosing(cluster.read(topic, partition, start, end)) as batches:
            async for records in batches:
                for record in records:
                    if record.offset in by_offset:
                        try:
                            found[by_offset[record.offset].id] = decode_arrival(record.value, record.headers)
                        except LeasestreamError as error:
                            found[by_offset[record.offset].id] = f"the event itself is at fault ({error})"
    return found | {r.id: "its source is no longer in Kafka" for r in rejections if r.id not in found}
