"""The router: checks arrivals, and appends them to their markets' journal partitions.

1. Read a batch of one input partition, and stamp it with the real time.
2. Append one record to each journal partition concerned, and wait for every acknowledgement.
3. Only then let the group's offset move on.

A crash repeats part of this, and the decider drops what it has seen.
"""

import asyncio
import logging
import time
from typing import Any

from leasestream.contract.decode import check_arrival, decode_usual, read_event, unwrap
from leasestream.contract.errors import Rejected
from leasestream.kafka.clients import KafkaTrouble, all_of, deliver, partition_of
from leasestream.store.journal import Refused, Routed, encode_entry

from . import probes
from .lane import Lane

log = logging.getLogger(__name__)
_BATCH_BYTES = 600_000
_BATCH_RECORDS = 2000  # with the longest messages their rejections still fit in one journal record


def route(records: list[Any], received_us: int, partitions: int) -> dict[int, Routed]:
    """By journal partition."""
    entries: dict[int, Routed] = {}
    for record in records:
        arrival, refused = decode_usual(record.value), None
        if arrival is None:
            try:
                arrival = check_arrival(unwrap(read_event(record.value), record.headers))
            except Rejected as why:
                refused = Refused(
                    record.offset, record.timestamp, why.code, why.message[:400], why.arrival_id, why.market
                )
        place = partition_of(arrival.market, partitions) if arrival else record.partition % partitions
        entry = entries.get(place)
        if entry is None:
            entry = entries[place] = Routed(record.topic, record.partition, received_us)
        if arrival:
            entry.offsets.append(record.offset)
            entry.timestamps_ms.append(record.timestamp)
            entry.arrivals.append(arrival)
        elif refused:
            entry.refused.append(refused)
    return entries


class RouterLane(Lane):
    stage = "router"
    _confirmed = 0.0

    async def start(self) -> None:
        cluster = self.shared.cluster
        done = await self.shared.group.committed(self.partition) if self.done is None else self.done
        first, end = await cluster.beginning(*self.partition), await cluster.end(*self.partition)
        if done is not None and done < first:
            log.error("%s partition %d: retention took offsets %d to %d unread", *self.partition, done, first - 1)
            self.shared.metrics.input_lost.inc(first - done)
        self.done = done if done is not None and first <= done <= end else first
        self.feed.start(self.done)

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

    async def _append(self, producer: Any, journal: str, place: int, entry: Routed) -> None:
        await deliver(producer, journal, place, [(None, encode_entry(entry), [])])
        probes.reached("router.appended")

    async def _confirm_ownership(self) -> None:
        """A worker that was frozen finds out here that it has been replaced, and spares the journal its repeats."""
        if time.monotonic() - self._confirmed > self.shared.settings.session_timeout_s / 2:
            await self.shared.group.commit({self.partition: self.done or 0})
            self._confirmed = time.monotonic()
