"""The router: checks arrivals, and appends them to their markets' journal partitions.

1. Read a batch of one input partition, and stamp it with the real time.
2. Append one record to each journal partition concerned, and wait for every acknowledgement.
3. Only then let the group's offset move on.

A crash repeats part of this, and the decider drops what it has seen.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from leasestream.contract.decode import Event, decode_events
from leasestream.contract.errors import Rejected
from leasestream.kafka.clients import KafkaTrouble, all_of, deliver, partition_of
from leasestream.kafka.protocols import Producer, Record
from leasestream.store.journal import Refused, Routed, encode_entry

from . import probes
from .faust_seams import Feed
from .lane import Shared

log = logging.getLogger(__name__)
_BATCH_BYTES = 600_000
_BATCH_RECORDS = 2000
_REFUSED_PER_ENTRY = 1000  # a rejection can be far longer than its event, and a journal record has a limit


def route(records: list[Record], received_us: int, partitions: int, topic_id: str = "") -> dict[int, list[Routed]]:
    """By journal partition. The events of one message are never split between two entries of a partition."""

    def new_entry() -> Routed:
        return Routed(records[0].topic, records[0].partition, received_us, topic_id=topic_id)

    entries: dict[int, list[Routed]] = defaultdict(lambda: [new_entry()])
    for record in records:
        stamp = record.offset, record.timestamp or 0  # a producer need not give a time
        home = entries.get(record.partition % partitions)
        if home and len(home[-1].refused) >= _REFUSED_PER_ENTRY:
            home.append(new_entry())
        for index, event in enumerate(_events(record)):
            if isinstance(event, Rejected):
                message = event.message[:400].encode(errors="replace").decode()
                refused = Refused(*stamp, event.code, message, event.arrival_id, event.market, index)
                entries[record.partition % partitions][-1].refused.append(refused)
            else:
                entries[partition_of(event.market, partitions)][-1].add(event, *stamp, index)
    return entries


def _events(record: Record) -> list[Event | Rejected]:
    try:
        return decode_events(record.value, record.headers)
    except Exception as error:  # a fault of ours, which would otherwise stop every worker at every start
        return [Rejected("invalid_field", f"value: could not be read ({type(error).__name__})")]


@asynccontextmanager
async def open_router(shared: Shared, feed: Feed) -> AsyncIterator["Router"]:
    done = await shared.group.committed(feed.partition)
    first, end = await shared.cluster.beginning(*feed.partition), await shared.cluster.end(*feed.partition)
    if done is not None and done < first:
        log.error("%s partition %d: retention took offsets %d to %d unread", *feed.partition, done, first - 1)
        shared.metrics.input_lost.inc(first - done)
    yield Router(shared, feed, done if done is not None and first <= done <= end else first)


class Router:
    def __init__(self, shared: Shared, feed: Feed, done: int):
        self.shared, self.feed, self.done = shared, feed, done
        self._confirmed = 0.0
        feed.start(done)

    async def work(self) -> None:
        records, position = self.feed.take(_BATCH_BYTES, _BATCH_RECORDS)
        if records:
            journal = self.shared.settings.kafka.topics.journal
            entries = route(records, probes.now_us(), self.shared.layout.partitions[journal])
            probes.reached("router.read")
            producer = await self.shared.journal_producer.get()
            await self._confirm_ownership()
            try:
                async with asyncio.timeout(25):
                    await all_of(*(self._append(producer, journal, *entry) for entry in entries.items()))
            except KafkaTrouble:
                await self.shared.journal_producer.discard(producer)
                raise
            probes.reached("router.delivered")
        self.done = position

    async def idle(self) -> None: ...

    async def _append(self, producer: Producer, journal: str, place: int, entries: list[Routed]) -> None:
        await deliver(producer, journal, place, [(None, encode_entry(entry), []) for entry in entries])
        probes.reached("router.appended")

    async def _confirm_ownership(self) -> None:
        """A worker that was frozen finds out here that it has been replaced, and spares the journal its repeats."""
        if time.monotonic() - self._confirmed > self.shared.settings.session_timeout_s / 2:
            await self.shared.group.commit({self.feed.partition: self.done})
            self._confirmed = time.monotonic()
