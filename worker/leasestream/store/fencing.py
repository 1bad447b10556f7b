"""Shutting out whoever last wrote a partition of the changelog.

Each partition has a transactional id of its own, and starting a producer with it fences the one before. An owner's
first commit is made with that producer. In it, the cursor names the owner's *writer*: a producer that all its
partitions share, so that they need one transaction between them. A writer's id is used once, so once fenced it is dead.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from leasestream.kafka.cluster import Cluster
from leasestream.kafka.protocols import Producer

from .changelog import CURSOR, last_value
from .cursor import Cursors


@asynccontextmanager
async def take_over(cluster: Cluster, partition: int) -> AsyncIterator[Producer]:
    """If the producer then commits, nothing else has been committed to the partition since this call returned."""
    async with cluster.producer(f"{cluster.kafka.transactional_prefix}{partition}") as producer:
        if writer := Cursors.decode(await last_value(cluster, partition, CURSOR)).writer:
            await cluster.fence(writer)
        yield producer
