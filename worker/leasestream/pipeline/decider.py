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
from typing import Any

from leasestream.kafka.clients import new_producer, shut, started
from leasestream.store.journal import Entry, Routed, decode_entry
from leasestream.store.layout import Refusal
from leasestream.store.recovery import load_tables
from leasestream.store.redis_rows import RedisRows
from leasestream.store.tables import PartitionTables

from . import probes
from .commit import commit
from .lane import Lane
from .markets import Markets

log = logging.getLogger(__name__)
_BATCH_BYTES = 2**19
_BATCH_RECORDS = 2000


class DeciderLane(Lane):
    stage = "decider"
    _producer: Any = None
    _tables: PartitionTables | None = None
    _markets: Markets | None = None

    async def start(self) -> None:
        shared, number, began = self.shared, self.partition.partition, time.monotonic()
        kafka = shared.settings.kafka
        await shared.redis.ping()
        # Only a member of the group's present generation can commit, so a replaced worker never fences its successor.
        reported = await shared.group.committed(self.partition) or 0
        await shared.group.commit({self.partition: reported})
        self._producer = await started(new_producer(kafka, f"{kafka.prefix}.decider.{number}"))
        probes.reached("decider.fenced")
        self._tables = tables = PartitionTables(shared.tables, number)
        self._redis = RedisRows(shared.redis, kafka.prefix, number)
        source = await load_tables(shared.cluster, shared.layout, number, tables, self._redis)
        if reported and not tables.size:
            raise Refusal(f"{kafka.topics.changelog} partition {number} is empty, though decisions were made from it")
        self._markets = markets = Markets(tables, shared.layout.partitions[kafka.topics.journal])
        for name in tables.markets():
            markets.restore(name)
            await asyncio.sleep(0)
        first = await self._resume_offset(markets.first_offset(), markets.cursors.main.offset)
        self.done = markets.cursors.main.offset
        self.feed.start(first)
        shared.metrics.show(number, markets, tables.markets())
        seconds = time.monotonic() - began
        shared.metrics.recoveries.labels(source).observe(seconds)
        log.log(
            logging.INFO if tables.size else logging.DEBUG,
            "partition %d: %d markets recovered from %s in %.3f s",
            *(number, len(tables.markets()), source, seconds),
        )

    async def _resume_offset(self, needed: int, reached: int) -> int:
        first, end = (
            await self.shared.cluster.beginning(*self.partition),
            await self.shared.cluster.end(*self.partition),
        )
        where = "{} partition {}".format(*self.partition)
        if reached > end:
            raise Refusal(f"{where} ends at offset {end}, and was decided up to {reached}: it was cut or made again")
        if needed < first:
            loss = f"{where} has lost offsets {needed} to {first - 1} to retention before they were decided"
            if not self.shared.settings.accept_journal_loss:
                raise Refusal(f"{loss}: start with --accept-journal-loss, then publish those arrivals again")
            log.error("%s; going on without them", loss)
        return max(needed, first)

    async def work(self) -> None:
        records, _ = self.feed.take(_BATCH_BYTES, _BATCH_RECORDS)
        entries: list[tuple[int, Entry | None]] = []
        for record in records:
            where = f"{record.topic} partition {record.partition} offset {record.offset}"
            if (entry := decode_entry(record.value, where)) is None:
                log.error("%s was not written by Leasestream, and is passed over", where)
            entries.append((record.offset, entry))
        if entries:
            await self._decide(entries)

    async def idle(self) -> None:
        assert self._markets
        if self._markets.due(probes.now_us()):
            await self._decide([])
        else:
            await self._redis.write({}, self._redis.position, self._redis.size)

    async def _decide(self, entries: list[tuple[int, Entry | None]]) -> None:
        shared, markets, number = self.shared, self._markets, self.partition.partition
        assert markets
        outcome = markets.decide(entries, probes.now_us())
        probes.reached("decider.decided")
        if outcome.changes:
            with shared.metrics.commits.time():
                position = await commit(self._producer, outcome, shared.settings.kafka.topics, shared.layout, number)
            probes.reached("decider.committed")
            received = [entry.received_us for _, entry in entries if isinstance(entry, Routed)]
            shared.metrics.count(outcome, received, probes.now_us())
            await self._redis.write(outcome.changes, position, markets.tables.size)
            probes.reached("decider.stored")
        shared.metrics.show(number, markets, outcome.records)
        self.done = markets.cursors.main.offset

    async def drop(self) -> None:
        self.shared.metrics.hide(self.partition.partition)
        if self._tables:
            self._tables.clear()
        producer, self._producer, self._tables, self._markets = self._producer, None, None, None
        if producer:
            await shut(producer, 0.5)
