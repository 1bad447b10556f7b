"""Bringing a partition's tables to the last commit: from Redis where it can be trusted, else from the changelog."""

import logging
from contextlib import aclosing, suppress

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.cluster import Cluster

from .changelog import Changes, decode_key
from .layout import Refusal
from .redis_rows import UNUSABLE, RedisHashes
from .tables import PartitionTables

log = logging.getLogger(__name__)


async def load_tables(cluster: Cluster, partition: int, tables: PartitionTables, redis: RedisHashes) -> str:
    """To be called after fencing. Leaves Redis up to date too. Says where the rows came from."""
    topic, store = cluster.kafka.topics.changelog, tables.data
    await store.load(redis)
    end = await cluster.end(topic, partition)
    if redis.position > end:
        raise Refusal(
            f"Redis is at offset {redis.position} of {topic} partition {partition}, which ends at {end}: "
            "Kafka has lost committed records (see docs/operations.md, Refusals)"
        )

    async def replay(start: int | None) -> Changes:
        changes: Changes = {}
        async with aclosing(cluster.read(topic, partition, start, end)) as batches:
            async for records in batches:
                latest = {decode_key(record.key): record.value for record in records if record.offset < end}
                store.apply_changelog_batch(latest.items())
                changes |= latest if start is not None else {}
        return changes

    if redis.position != UNUSABLE and _is_whole(tables):
        changes = await replay(redis.position)
        if _is_whole(tables) and (store or not end):
            await store.save(redis, changes, end)
            return "redis"
    if store or redis.size:
        log.warning("Redis is damaged or stale for partition %d: rebuilding it from the changelog", partition)
    store.reset_state()
    await replay(None)
    if tables.cursors().checksum != store.checksum or (not store and await cluster.beginning(topic, partition)):
        raise Refusal(f"{topic} partition {partition} has lost rows: its markets cannot be rebuilt from it")
    await store.save_all(redis, end)
    return "changelog"


def _is_whole(tables: PartitionTables) -> bool:
    with suppress(LeasestreamError, ValueError, LookupError, TypeError):
        return tables.cursors().checksum == tables.data.checksum
    return False
