"""Bringing a partition's tables to the last commit: from Redis where it can be trusted, else from the changelog."""

import logging
from contextlib import aclosing

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.reading import read_range

from .changelog import CURSOR, Key, decode_key
from .cursor import Cursors
from .layout import Layout, Refusal
from .redis_rows import UNUSABLE, RedisRows
from .tables import PartitionTables

log = logging.getLogger(__name__)


async def load_tables(
    cluster: Cluster, layout: Layout, partition: int, tables: PartitionTables, redis: RedisRows
) -> str:
    """To be called after fencing. Leaves Redis up to date too. Says where the rows came from."""
    topic = cluster.kafka.topics.changelog
    rows = await redis.claim(layout.id)
    end = await cluster.end(topic, partition)
    if redis.position > end:
        raise Refusal(
            f"Redis is at offset {redis.position} of {topic} partition {partition}, which ends at {end}: "
            "Kafka has lost committed records (see docs/operations.md, Refusals)"
        )

    async def replay(start: int | None) -> dict[Key, bytes | None]:
        changes: dict[Key, bytes | None] = {}
        async with aclosing(read_range(cluster.kafka, topic, partition, start, end)) as batches:
            async for records in batches:
                latest = {record.key: record.value for record in records if record.offset < end}
                for key, value in latest.items():
                    tables.put(decode_key(key), value)
                if start is not None:
                    changes |= {decode_key(key): value for key, value in latest.items()}
        return changes

    tables.clear()
    if redis.position != UNUSABLE and _load(rows, tables):
        changes = await replay(redis.position)
        if _is_whole(tables) and (tables.size or not end):
            await redis.write(changes, end, tables.size)
            return "redis"
    if tables.size or rows:
        log.warning("Redis is damaged or stale for partition %d: rebuilding it from the changelog", partition)
    tables.clear()
    await replay(None)
    if not _is_whole(tables, strict=True) or (not tables.size and await cluster.beginning(topic, partition)):
        raise Refusal(f"{topic} partition {partition} has lost rows: its markets cannot be rebuilt from it")
    await redis.replace(tables.items(), end)
    return "changelog"


def _load(rows: dict[bytes, bytes], tables: PartitionTables) -> bool:
    try:
        for key, value in rows.items():
            tables.put(decode_key(key), value)
    except Refusal:
        return False
    return _is_whole(tables)


def _is_whole(tables: PartitionTables, strict: bool = False) -> bool:
    try:
        return Cursors.decode(tables.rows(*CURSOR[:2]).get(CURSOR[2])).checksum == tables.checksum
    except (LeasestreamError, ValueError, LookupError, TypeError):
        if strict:
            raise
        return False
