"""The decider: the only writer of a journal partition's markets. For each batch:

1. Run the entries through the markets, in memory.
2. Write the decisions, the changed rows and the journal cursor in one Kafka transaction.
3. Write the same rows to Redis, in one step.
4. Count the costs, and let the group's offset, which is only for monitoring, move on.

After any doubt it drops its memory and starts again: fence, load the tables, seek to the stored cursor.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from aiokafka import TopicPartition

from leasestream.kafka.protocols import Producer
from leasestream.store.journal import Entry, Routed, decode_entry
from leasestream.store.layout import Refusal
from leasestream.store.recovery import load_tables
from leasestream.store.redis_rows import RedisHashes

from . import probes
from .commit import commit
from .faust_seams import Feed
from .lane import Shared
from .markets import Markets

log = logging.getLogger(__name__)
_BATCH_BYTES = 2**19
_BATCH_RECORDS = 2000


@asynccontextmanager
async def open_decider(shared: Shared, feed: Feed) -> AsyncIterator["Decider"]:
    kafka, number, began = shared.settings.kafka, feed.partition.partition, time.monotonic()
    tables, redis = shared.tables[number], RedisHashes(shared.redis, kafka.prefix, number, shared.layout.id)
    await shared.redis.ping()
    # Only a member of the group's present generation can commit, so a replaced worker never fences its successor.
    reported = await shared.group.committed(feed.partition) or 0
    await shared.group.commit({feed.partition: reported})
    async with AsyncExitStack() as cleanup:
        producer = await cleanup.enter_async_context(shared.cluster.producer(f"{kafka.prefix}.decider.{number}"))
        cleanup.callback(tables.data.reset_state)
        cleanup.callback(shared.metrics.hide, number)
        probes.reached("decider.fenced")
        source = await load_tables(shared.cluster, number, tables, redis)
        if reported and not tables:
            raise Refusal(f"{kafka.topics.changelog} partition {number} is empty, though decisions were made from it")
        markets = Markets(tables, shared.layout.partitions[kafka.topics.journal])
        for name in (names := tables.markets()):
            markets.restore(name)
            await asyncio.sleep(0)
        feed.start(await _resume_offset(shared, feed.partition, markets.first_offset(), markets.cursor.offset))
        shared.metrics.show(number, names, markets.running, markets.stopped)
        shared.metrics.recoveries.labels(source).observe(seconds := time.monotonic() - began)
        level = logging.INFO if tables else logging.DEBUG
        log.log(level, "partition %d: %d markets recovered from %s in %.3f s", number, len(names), source, seconds)
        yield Decider(shared, feed, producer, markets, redis)


async def _resume_offset(shared: Shared, partition: TopicPartition, needed: int, reached: int) -> int:
    first, end = await shared.cluster.beginning(*partition), await shared.cluster.end(*partition)
    where = "{} partition {}".format(*partition)
    if reached > end:
        raise Refusal(f"{where} ends at offset {end}, and was decided up to {reached}: it was cut or made again")
    if needed < first:
        loss = f"{where} has lost offsets {needed} to {first - 1} to retention before they were decided"
        if not shared.settings.accept_journal_loss:
            raise Refusal(f"{loss}: start with --accept-journal-loss, then publish those arrivals again")
        log.error("%s; going on without them", loss)
    return max(needed, first)


class Decider:
    def __init__(self, shared: Shared, feed: Feed, producer: Producer, markets: Markets, redis: RedisHashes):
        self._shared, self._feed, self._producer, self._markets, self._redis = shared, feed, producer, markets, redis
        self.done = markets.cursor.offset

    async def work(self) -> None:
        entries: list[tuple[int, Entry | None]] = []
        for record in self._feed.take(_BATCH_BYTES, _BATCH_RECORDS)[0]:
            where = f"{record.topic} partition {record.partition} offset {record.offset}"
            if (entry := decode_entry(record.value, where)) is None:
                log.error("%s was not written by Leasestream, and is passed over", where)
            entries.append((record.offset, entry))
        if entries:
            await self._decide(entries)

    async def idle(self) -> None:
        if self._markets.due(probes.now_us()):
            await self._decide([])
        else:
            await self._markets.tables.data.save(self._redis, {}, self._redis.position)

    async def _decide(self, entries: list[tuple[int, Entry | None]]) -> None:
        shared, markets, number = self._shared, self._markets, self._feed.partition.partition
        outcome = markets.decide(entries, probes.now_us())
        probes.reached("decider.decided")
        if outcome.changes:
            with shared.metrics.commits.time():
                position = await commit(self._producer, outcome, shared.settings.kafka.topics, shared.layout, number)
            probes.reached("decider.committed")
            received = [entry.received_us for _, entry in entries if isinstance(entry, Routed)]
            shared.metrics.count([rejection.code for rejection in outcome.rejections], received, probes.now_us())
            await markets.tables.data.save(self._redis, outcome.changes, position)
            probes.reached("decider.stored")
        shared.metrics.show(number, outcome.records, markets.running, markets.stopped)
        self.done = markets.cursor.offset
