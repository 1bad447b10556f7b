"""Bringing a partition's tables to the last commit: from Redis where it can be trusted, else from the changelog."""

import logging
from contextlib import aclosing, suppress

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.cluster import Cluster

from .changelog import Changes, read_changes
from .checks import NEW_PREFIX
from .layout import Refusal
from .redis_rows import UNUSABLE
from .tables import PartitionTables

log = logging.getLogger(__name__)


async def load_tables(cluster: Cluster, partition: int, tables: PartitionTables) -> str:
    """To be called after fencing. Says where the rows came from."""
    topic, store = cluster.kafka.topics.changelog, tables.data
    position = await store.load()
    first, end = await cluster.beginning(topic, partition), await cluster.end(topic, partition)
    if position > end:
        raise Refusal(
            f"Redis is at offset {position} of {topic} partition {partition}, which ends at {end}: "
            "Kafka has lost committed records (see docs/operations.md, Refusals)"
        )

    async def replay(start: int | None) -> Changes:
        tail: Changes = {}
        async with aclosing(read_changes(cluster, partition, start, end)) as batches:
            async for changes in batches:
                store.apply_changelog_batch(changes.items())
                tail |= changes if start is not None else {}
        return tail

    if position >= first and _is_whole(tables):
        tail = await replay(position)
        if _is_whole(tables) and (store or not end):
            store.committed(tail, end)
            return "redis"
    if store or position != UNUSABLE:
        log.warning("Redis is damaged or stale for partition %d: rebuilding it from the changelog", partition)
    store.reset_state()
    await replay(None)
    if tables.cursors().checksum != store.checksum or (first and not store):
        raise Refusal(f"{topic} partition {partition} has lost rows, so its markets cannot be rebuilt. {NEW_PREFIX}")
    store.committed({}, end)
    return "changelog"


def _is_whole(tables: PartitionTables) -> bool:
    with suppress(LeasestreamError, ValueError, LookupError, TypeError):
        return tables.cursors().checksum == tables.data.checksum
    return False
