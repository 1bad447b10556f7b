"""The router: checks arrivals, and appends them to their markets' journal partitions.

1. Read a batch of one input partition, and stamp it with the real time.
2. Append one record to each journal partition concerned, and wait for every acknowledgement.
3. Only then let the group's offset move on.

A crash repeats part of this, and the decider drops what it has seen.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache

from aiokafka import TopicPartition

from leasestream.contract.decode import CheckedArrival, Event, decode_events
from leasestream.contract.errors import Rejected
from leasestream.contract.topics import Topics
from leasestream.kafka.clients import KafkaTrouble, partition_of
from leasestream.kafka.cluster import TopicReplaced
from leasestream.kafka.protocols import Producer, Record
from leasestream.kafka.sending import all_of, deliver
from leasestream.store.changelog import CURSOR, last_value
from leasestream.store.cursor import MAIN, Cursors, source_name
from leasestream.store.journal import Refused, Routed, encode_entry
from leasestream.store.layout import Layout

from . import probes
from .feed import Feed, Progress
from .lane import Shared

log = logging.getLogger(__name__)
_BATCH_BYTES = 600_000
_BATCH_RECORDS = 2000
_FIRST_RECORDS = 125  # batches double from here, so that the first is soon decided
# A decider takes whole entries, so this is the smallest batch that it can make. It also keeps an entry within a journal
# record's limit, though a rejection can be far longer than its event.
_ENTRY_EVENTS = 500


def route(
    records: list[Record], source: TopicPartition, topic_id: str, received_us: int, layout: Layout, topics: Topics
) -> dict[int, list[Routed]]:
    """By journal partition. The events of one message are never split between two entries of a partition."""
    partitions, inherited = layout.partitions[topics.journal], layout.inherited.get(source.topic)
    takes = cache(inherited.takes) if inherited else None

    def new_entry() -> Routed:
        return Routed(source.topic, source.partition, received_us, topic_id=topic_id)

    entries: dict[int, list[Routed]] = defaultdict(lambda: [new_entry()])
    current: dict[str, Routed] = {}  # by market: the last entry of its partition
    room = _ENTRY_EVENTS
    for record in records:
        if room <= 0:
            for each in entries.values():
                each.append(new_entry())
            current, room = {}, _ENTRY_EVENTS
        room -= len(events := _events(record))
        if len(events) == 1 and type(only := events[0]) is CheckedArrival and (entry := current.get(only.market)):
            entry.arrivals.append(only)  # `add`, less the calls
            entry.offsets.append(record.offset)
            entry.timestamps_ms.append(record.timestamp or 0)
            continue
        stamp = record.offset, record.timestamp or 0  # a producer need not give a time
        for index, event in enumerate(events):
            if takes and not takes(event.market):
                continue
            if isinstance(event, Rejected):
                message = event.message[:400].encode(errors="replace").decode()
                refused = Refused(*stamp, event.code, message, event.arrival_id, event.market, index)
                entries[source.partition % partitions][-1].refused.append(refused)
            else:
                current[event.market] = entry = entries[partition_of(event.market, partitions)][-1]
                entry.add(event, *stamp, index)
    return {place: [entry for entry in each if entry.offsets or entry.refused] for place, each in entries.items()}


def _events(record: Record) -> list[Event | Rejected]:
    try:
        return decode_events(record.value, record.headers)
    except Exception as error:  # a fault of ours, which would otherwise stop every worker at every start
        return [Rejected("invalid_field", f"value: could not be read ({type(error).__name__})")]


@asynccontextmanager
async def open_router(shared: Shared, feed: Feed) -> AsyncIterator["Router"]:
    """Goes on from the group's offset if that counts in this very topic, and else from the beginning."""
    cluster, (topic, number) = shared.cluster, feed.partition
    if (found := (await cluster.describe([topic])).get(topic)) is None or number >= found.partitions:
        raise TopicReplaced(topic)
    note, done = f"{shared.layout.id}/{found.id}", await shared.group.committed(feed.partition)
    first, end = await cluster.beginning(topic, number), await cluster.end(topic, number)
    if done and (done.note not in ("", note) or done.offset > end):  # format 1 left no note
        log.warning("%s was made again: partition %d is read from its beginning", topic, number)
        done = None
    offset = start = done.offset if done else shared.layout.first_offset(topic, number, found.id, end)
    if not done and start < first:
        offset = max(start, await _last_routed(shared, source_name(topic, number, found.id)))
    if offset < first:
        log.error("%s partition %d: retention took offsets %d to %d unread", topic, number, offset, first - 1)
        shared.metrics.input_lost.inc(first - offset)
    yield Router(shared, feed, found.id, Progress(max(start, first), note))


async def _last_routed(shared: Shared, source: str) -> int:
    """How far the deciders have seen a source, for when the group has forgotten."""
    rows = [await last_value(shared.cluster, number, CURSOR) for number in range(len(shared.tables))]
    return 1 + max(Cursors.decode(row).cursors[MAIN].marks.get(source, (-1, -1))[0] for row in rows)


class Router:
    def __init__(self, shared: Shared, feed: Feed, topic_id: str, done: Progress):
        self._shared, self._feed, self._topic_id, self.done = shared, feed, topic_id, done
        self._journal = shared.settings.kafka.topics.journal
        self._owner_until, self._most = 0.0, _FIRST_RECORDS
        feed.start(done.offset)

    async def work(self) -> None:
        shared = self._shared
        records, position = self._feed.take(_BATCH_BYTES, self._most)
        self._most = min(2 * self._most, _BATCH_RECORDS)
        await shared.cluster.confirm(self._feed.partition.topic, self._topic_id)  # a fetch names its topic only
        if records:
            entries = route(
                records,
                self._feed.partition,
                self._topic_id,
                probes.now_us(),
                shared.layout,
                shared.settings.kafka.topics,
            )
            probes.reached("router.read")
            producer = await shared.journal_producer.get()
            await self._confirm_ownership()
            try:
                async with asyncio.timeout(25):
                    await all_of(*(self._append(producer, *each) for each in entries.items()))
            except KafkaTrouble:
                await shared.journal_producer.discard(producer)
                raise
            probes.reached("router.delivered")
        self.done = self.done._replace(offset=position)

    async def idle(self) -> None:
        """A topic that was made again may end just where the old one did, and then no fetch would tell."""
        await self._shared.cluster.confirm(self._feed.partition.topic, self._topic_id, within_s=2)

    async def _append(self, producer: Producer, place: int, entries: list[Routed]) -> None:
        await deliver(producer, self._journal, place, [(None, encode_entry(entry), []) for entry in entries])
        probes.reached("router.appended")

    async def _confirm_ownership(self) -> None:
        """A worker that was frozen finds out here that it has been replaced, and spares the journal its repeats."""
        if (now := asyncio.get_running_loop().time()) > self._owner_until:
            await self._shared.group.commit({self._feed.partition: self.done})
            self._owner_until = now + self._shared.settings.session_timeout_s / 2
