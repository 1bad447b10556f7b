"""Reading a partition's committed records up to its present end."""

import time
from collections.abc import AsyncGenerator
from typing import Any

from aiokafka import TopicPartition

from .clients import new_reader, running
from .settings import Kafka


class Stalled(TimeoutError):
    """The broker is away, or a transaction that is still open holds back the rest."""


async def read_until(reader: Any, partition: Any, end: int, patience_s: float = 30) -> AsyncGenerator[list[Any]]:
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


async def read_range(kafka: Kafka, topic: str, number: int, start: int | None, end: int) -> AsyncGenerator[list[Any]]:
    """`start` None is the beginning."""
    if end <= (start or 0):
        return
    partition = TopicPartition(topic, number)
    async with running(new_reader(kafka)) as reader:
        reader.assign([partition])
        if start is not None:
            reader.seek(partition, start)
        async for records in read_until(reader, partition, end):
            yield records
