"""Reading a partition's committed records up to its present end."""

import time
from collections.abc import AsyncGenerator

from aiokafka import TopicPartition

from .protocols import Reader, Record

Batches = AsyncGenerator[list[Record]]


class Stalled(TimeoutError):
    """The broker is away, or a transaction that is still open holds back the rest."""


async def read_until(reader: Reader, partition: TopicPartition, end: int, patience_s: float = 30) -> Batches:
    """From the reader's position. `end` comes from a read_uncommitted client, so open transactions are awaited."""
    position, progressed = -1, time.monotonic()
    while (now := await reader.position(partition)) < end:
        if now != position:
            position, progressed = now, time.monotonic()
        elif time.monotonic() - progressed > patience_s:
            raise Stalled(f"{partition.topic} could not be read past offset {now} of partition {partition.partition}")
        # A fetch of nothing but transaction markers does not end the wait, so the wait is short.
        if records := (await reader.getmany(partition, timeout_ms=20)).get(partition):
            yield records
