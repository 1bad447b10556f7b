"""The decider: the only writer of a journal partition's markets. For each batch:

1. Run the entries through the markets, in memory.
2. Write the decisions, the changed rows and the journal cursor in one Kafka transaction. The first batch has a
   transaction to itself, so a partition that cannot commit holds up no other. Later ones share the worker's.
3. Count the costs, and let the group's offset, which is only for monitoring, move on.
4. In the background, write the same rows to Redis.

After any doubt it drops its memory and takes the partition over again, as a new owner would.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import NamedTuple

from aiokafka import TopicPartition

from leasestream.kafka.protocols import Producer, Record
from leasestream.kafka.sending import Packed, count_messages, pack_messages
from leasestream.store.changelog import LAYOUT, Changes
from leasestream.store.checks import ACCEPT_JOURNAL, NEW_PREFIX, journal_cut, verify
from leasestream.store.fencing import take_over
from leasestream.store.journal import Entry, Routed, decode_entry
from leasestream.store.layout import Refusal, encode_layout
from leasestream.store.recovery import load_tables

from . import probes
from .cache import Cache
from .commit import messages_of
from .feed import Feed, Progress, sizes_of
from .lane import Shared
from .markets import Markets, Outcome
from .writer import Writer, commit_alone

log = logging.getLogger(__name__)
_FIRST_BYTES, _BATCH_BYTES = 2**13, 2**18  # the first batch is small, since every partition has one at the same time
_BATCH_RECORDS = 2000
_BATCH_MESSAGES = 6000  # to aim for. An arrival that closes a day leads to far more, in memory and time, than another
_LONG_S = 0.05


@asynccontextmanager
async def open_decider(shared: Shared, feed: Feed) -> AsyncIterator["Decider"]:
    """The takeover of a partition."""
    kafka, number, began = shared.settings.kafka, feed.partition.partition, time.monotonic()
    tables = shared.tables[number]
    # Only a member of the group's present generation can commit, so a replaced worker never fences its successor.
    reported = await shared.group.committed(feed.partition) or Progress(0)
    await shared.group.commit({feed.partition: reported})
    async with tables.data.in_use, AsyncExitStack() as cleanup:
        producer = await cleanup.enter_async_context(take_over(shared.cluster, number))
        cleanup.callback(tables.data.reset_state)
        cleanup.callback(shared.metrics.hide, number)
        cleanup.push_async_callback(tables.data.redis.release)
        probes.reached("decider.fenced")
        try:
            source = await load_tables(shared.cluster, number, tables)
            if reported.offset and not tables:
                where = f"{kafka.topics.changelog} partition {number}"
                raise Refusal(f"{where} is empty, though decisions were made from it. {NEW_PREFIX}")
            markets = Markets(tables, shared.layout.partitions[kafka.topics.journal])
            for name in (names := tables.markets()):
                markets.restore(name)
                await asyncio.sleep(0)
            changes = await _settle_cursors(shared, feed.partition, markets)
        except Refusal:  # a worker that was replaced meanwhile has looked at moving state, and must not judge it
            await shared.group.commit({feed.partition: reported})
            await verify(shared.cluster, shared.layout)  # this may know a deeper cause
            raise
        for topic in (kafka.topics.changelog, kafka.topics.journal):
            await shared.cluster.confirm(topic, shared.layout.topic_ids[topic])
        cache = Cache(shared, tables.data, number, rebuilding=bool(names) and source != "redis")
        cleanup.push_async_callback(cache.close)
        decider = Decider(shared, feed, producer, markets, cache)
        await decider.commit(decider.pack(Outcome(changes=changes)), changes)
        feed.start(markets.first_offset())
        shared.metrics.show(number, names, markets.running, markets.stopped)
        shared.metrics.recoveries.labels(source).observe(seconds := time.monotonic() - began)
        level = logging.INFO if names else logging.DEBUG
        log.log(level, "partition %d: %d markets recovered from %s in %.3f s", number, len(names), source, seconds)
        yield decider


async def _settle_cursors(shared: Shared, journal: TopicPartition, markets: Markets) -> Changes:
    """Holds the cursors to the journal. Gives the rows that record an accepted loss or a new layout: they are
    committed at once, since the partition may stay idle."""
    layout, kept, accepted = shared.layout, markets.tables.layout(), shared.settings.accepted.journal
    first, end = await shared.cluster.beginning(*journal), await shared.cluster.end(*journal)
    replaced = layout.journals_lost > (kept.journals_lost if kept else 0)
    replaced |= kept is not None and kept.topic_ids[journal.topic] not in ("", layout.topic_ids[journal.topic])
    if replaced or (accepted and markets.cursor.offset > end):
        markets.move_cursors(lambda _: 0)
    if markets.cursor.offset > end:
        raise journal_cut(journal, end, markets.cursor.offset)
    if (needed := markets.first_offset()) < first:
        loss = f"{journal.topic} partition {journal.partition} has lost offsets {needed} to {first - 1} to retention"
        if not accepted:
            raise Refusal(f"{loss} before they were decided: {ACCEPT_JOURNAL}")
        log.error("%s; going on without them", loss)
        markets.move_cursors(lambda offset: max(offset, first))
    newest = kept if kept and kept.revision >= layout.revision and not replaced else layout
    return markets.tables.write(LAYOUT, encode_layout(newest)) | markets.write_cursors()


class _Decided(NamedTuple):
    """What is kept of a batch until its commit. Many partitions wait for one commit, so it is as small as can be."""

    packed: Packed
    changes: Changes
    markets: list[str]
    rejection_codes: list[str]
    received_us: list[int]


class Decider:
    def __init__(self, shared: Shared, feed: Feed, producer: Producer, markets: Markets, cache: Cache):
        self._shared, self._feed, self._producer, self._markets, self._cache = shared, feed, producer, markets, cache
        self._topics, self._number = shared.settings.kafka.topics, feed.partition.partition
        self._writer: Writer | None = None  # once a committed cursor names it
        self._most_bytes = _FIRST_BYTES
        self.done = Progress(markets.cursor.offset)

    async def work(self) -> None:
        if self._writer:
            await self._writer.wait_for_turn()
        records, position = self._feed.take(self._most_bytes, _BATCH_RECORDS)
        if records:
            await self._shared.cluster.confirm(
                self._topics.journal, self._shared.layout.topic_ids[self._topics.journal]
            )
            await self._decide(records)
        self.done = Progress(max(position, self._markets.cursor.offset))

    async def idle(self) -> None:
        if self._writer:
            self._writer.check()
        if self._markets.due(probes.now_us()):
            await self._decide([])
        else:
            self._cache.offer({})

    async def _decide(self, records: list[Record]) -> None:
        metrics, markets = self._shared.metrics, self._markets
        writer = self._writer or await self._shared.writers.get()
        markets.writer = writer.name
        async with self._shared.deciding:
            began = (clock := asyncio.get_running_loop().time)()
            decided = self._run(records)
            if clock() > began + _LONG_S:  # several such in a row would let requests to Redis and Kafka time out
                await asyncio.sleep(0.001)
        if records:
            share = _BATCH_MESSAGES / (1 + count_messages(decided.packed))
            self._most_bytes = min(_BATCH_BYTES, int(share * sum(sizes_of(records))))
        probes.reached("decider.decided")
        await self.commit(decided.packed, decided.changes)
        self._writer = writer
        metrics.count(decided.rejection_codes, decided.received_us, probes.now_us())
        metrics.show(self._number, decided.markets, markets.running, markets.stopped)

    def _run(self, records: list[Record]) -> _Decided:
        entries: list[tuple[int, Entry | None]] = []
        for record in records:
            where = f"{self._topics.journal} partition {self._number} offset {record.offset}"
            if (entry := decode_entry(record.value, where)) is None:
                log.error("%s was not written by Leasestream, and is passed over", where)
            entries.append((record.offset, entry))
        outcome = self._markets.decide(entries, probes.now_us())
        codes: list[str] = [rejection.code for rejection in outcome.rejections]
        received = [entry.received_us for _, entry in entries if isinstance(entry, Routed)]
        return _Decided(self.pack(outcome), outcome.changes, list(outcome.records), codes, received)

    def pack(self, outcome: Outcome) -> Packed:
        return pack_messages(self._producer, messages_of(outcome, self._topics, self._shared.layout, self._number))

    async def commit(self, packed: Packed, changes: Changes) -> None:
        position = None
        if changes:
            if self._writer:
                ends = await self._writer.commit(packed)
            else:
                ends = await commit_alone(self._producer, packed, self._shared.metrics.commits)
            position = ends[self._topics.changelog, self._number]
            probes.reached("decider.committed")
        self._cache.offer(changes, position)
