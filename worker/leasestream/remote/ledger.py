"""Reading a market's committed ledger in `seq` order, under every prefix that it has had."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import AsyncExitStack, aclosing, suppress

import msgspec
from aiokafka import TopicPartition

from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.contract.topics import Topics
from leasestream.kafka.clients import KafkaTrouble, new_reader, partition_of, running
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.protocols import Reader, Record
from leasestream.kafka.reading import Stalled, read_until
from leasestream.kafka.rights import Denied
from leasestream.store.layout import present_home, require_layout
from leasestream.store.topics import ledger_topics

from .commands import require_market

log = logging.getLogger(__name__)
Places = list[list[TopicPartition]]  # for each type of record, the partitions that may hold the market's
_FIRST_STEP_BACK = 256  # offsets; each further step is four times as long
_LOOK_FOR_A_MOVE_S = 3


class _Head(msgspec.Struct):
    seq: int


_head = msgspec.json.Decoder(_Head).decode


class _Strand:
    """One market's records of one type. They are in one of the partitions given, and the first record tells which."""

    def __init__(self, reader: Reader, partitions: list[TopicPartition], market: str, after_seq: int):
        self._reader, self._key, self._after = reader, market.encode(), after_seq
        self.positions: dict[TopicPartition, int | None] = dict.fromkeys(partitions)  # None before the first read
        self._assigned: TopicPartition | None = None
        self.lines: deque[tuple[int, bytes]] = deque()
        self.found = False

    async def fill(self, ends: dict[TopicPartition, int]) -> None:
        for partition, position in list(self.positions.items()):
            if partition in self.positions and (position or 0) < ends[partition]:
                if partition != self._assigned:
                    self._reader.assign([partition])
                    self._assigned = partition
                    if position is not None or self._after:
                        self._reader.seek(partition, await self._start(partition) if position is None else position)
                await self._read(partition, ends[partition])
                self.positions[partition] = await self._reader.position(partition)

    async def _start(self, partition: TopicPartition) -> int:
        """An offset before which no record is wanted. It is looked for from the end backwards."""
        first = (await self._reader.beginning_offsets([partition]))[partition]
        end, step = (await self._reader.end_offsets([partition]))[partition], _FIRST_STEP_BACK
        while (start := end - step) > first:
            self._reader.seek(partition, start)
            async with aclosing(read_until(self._reader, partition, end)) as batches:
                async for records in batches:
                    if own := self._own(records):
                        if _head(own[0]).seq <= self._after + 1:
                            return start
                        break
            end, step = start, 4 * step
        return first

    def _own(self, records: list[Record]) -> list[bytes]:
        return [record.value for record in records if record.key == self._key and record.value]

    async def _read(self, partition: TopicPartition, end: int) -> None:
        try:
            async with aclosing(read_until(self._reader, partition, end, patience_s=3)) as batches:
                while not self.lines and (records := await anext(batches, None)):
                    if own := self._own(records):
                        self.found, self.positions = True, {partition: None}
                        self.lines.extend((seq, line) for line in own if (seq := _head(line).seq) > self._after)
        except Stalled:
            stable = (await self._reader.end_offsets([partition]))[partition]
            if await self._reader.position(partition) < stable:  # else a dead worker's transaction is still open
                await self._read(partition, end)


async def places_of(cluster: Cluster, market: str) -> list[Places]:
    """Under each prefix that the market has had, the present one last. Earlier topics may be gone, or forbidden."""
    cluster, layout = await present_home(cluster, await require_layout(cluster), market)
    places = []
    for home in (home for home in layout.earlier if market in home.markets):
        with suppress(*Denied):
            topics = await cluster.partition_counts(ledger_topics(Topics(home.prefix)))
            places.append([[TopicPartition(t, partition_of(market, len(home.ends[t])))] for t in topics])
    return [*places, [[TopicPartition(t, layout.partition(t, market))] for t in ledger_topics(cluster.kafka.topics)]]


async def _any_place(cluster: Cluster, market: str) -> Places:
    """Without the layout, which says where the market was placed before any partitions were added, it is looked for
    in each, the likeliest first."""
    counts = await cluster.partition_counts(ledger_topics(cluster.kafka.topics))
    return [[TopicPartition(t, partition_of(market, n)) for n in range(count, 0, -1)] for t, count in counts.items()]


async def goes_past(cluster: Cluster, market: str, seq: int) -> bool:
    """Whether any record under this prefix is later."""
    for partitions in await _any_place(cluster, market):
        async with running(new_reader(cluster.kafka)) as reader:
            await (strand := _Strand(reader, partitions, market, seq)).fill(await cluster.ends(partitions))
            if strand.lines:
                return True
    return False


async def open_ledger(
    cluster: Cluster, market: str, after_seq: int = 0, follow: bool = False
) -> AsyncGenerator[list[bytes]]:
    """Lines of JSON, some at a time. While following, an empty list means that it is up to date.

    The right to read the ledger's topics is enough, though it then reads under this one prefix alone.
    """
    try:
        return _Ledger(cluster, market, after_seq, follow).read(await places_of(cluster, market), may_move=True)
    except Denied:
        places = await _any_place(cluster, market)
        if missing := set(ledger_topics(cluster.kafka.topics)) - {partitions[0].topic for partitions in places}:
            raise LeasestreamError(f"there is no topic {min(missing)}: check --prefix, or start a worker") from None
        return _Ledger(cluster, market, after_seq, follow).read([places], may_move=False)


class _Ledger:
    def __init__(self, cluster: Cluster, market: str, after_seq: int, follow: bool):
        self._cluster, self._market, self._seq, self._follow = cluster, market, after_seq, follow

    async def read(self, homes: list[Places], may_move: bool) -> AsyncGenerator[list[bytes]]:
        waiting, looked = deque(homes), time.monotonic()
        while waiting:
            places = waiting.popleft()
            batches = self._read_home(places, self._follow and not waiting, explain=len(homes) == 1)
            async with aclosing(batches):
                async for lines in batches:
                    yield lines
                    if may_move and not lines and time.monotonic() > looked + _LOOK_FOR_A_MOVE_S:
                        looked = time.monotonic()
                        if (latest := await self._latest_homes() or homes)[-1] != places:
                            waiting = deque(homes := latest)
                            break

    async def _latest_homes(self) -> list[Places] | None:
        """None if they cannot be had just now. A follower outlasts a lost connection, or a layout being restored."""
        try:
            return await places_of(self._cluster, self._market)
        except Denied:
            raise
        except (*KafkaTrouble, LeasestreamError):
            return None

    async def _explain_silence(self) -> None:
        """An empty ledger may mean a mistyped name. A follower is only warned: the market may yet be registered."""
        try:
            await require_market(self._cluster, await require_layout(self._cluster), self._market)
        except Denied:
            name = quoted(self._market)
            log.warning("the ledger has no record of market %s: it is new, or there is no such market", name)
        except LeasestreamError as error:
            if not self._follow:
                raise
            log.warning("%s: waiting for it", error)

    async def _read_home(self, places: Places, follow: bool, explain: bool) -> AsyncGenerator[list[bytes]]:
        async with AsyncExitStack() as stack:
            readers = [await stack.enter_async_context(running(new_reader(self._cluster.kafka))) for _ in places]
            strands = [_Strand(*each, self._market, self._seq) for each in zip(readers, places, strict=True)]
            gaps, ends = 0, await self._ends(strands)
            while True:
                for strand in strands:
                    if not strand.lines:
                        await strand.fill(ends)
                if explain and not any(strand.found for strand in strands):
                    await self._explain_silence()
                explain, lines = False, []
                while next_up := next((s.lines for s in strands if s.lines and s.lines[0][0] == self._seq + 1), None):
                    while next_up and next_up[0][0] == self._seq + 1:
                        lines.append(next_up.popleft()[1])
                        self._seq += 1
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
                        f"the ledger of {quoted(self._market)} goes from seq {self._seq} to {min(ahead)}: if retention "
                        "has removed its beginning, or that is under an earlier prefix, start later with --after-seq"
                    )
                ends = await self._ends(strands)

    async def _ends(self, strands: list[_Strand]) -> dict[TopicPartition, int]:
        return await self._cluster.ends(partition for strand in strands for partition in strand.positions)
