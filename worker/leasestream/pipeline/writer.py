"""One transaction for all the deciders of a worker. A transaction costs far more than a small batch does.

`store/fencing.py` says how a partition's next owner shuts a writer out.
"""

import asyncio
import uuid
from collections.abc import Callable
from contextlib import AsyncExitStack

from aiokafka import errors
from prometheus_client import Histogram

from leasestream.kafka.cluster import Cluster
from leasestream.kafka.protocols import Producer
from leasestream.kafka.sending import Ends, Packed, transact

from . import probes


async def commit_alone(producer: Producer, packed: Packed, timer: Histogram) -> Ends:
    with timer.time():
        return await transact(producer, packed, lambda: probes.reached("decider.sent"))


class Writer:
    """After one failure it fails every commit, and each of its deciders must take its partition over again."""

    def __init__(self, name: str, producer: Producer, timer: Histogram, is_fenced: Callable[[str], bool]):
        self.name, self._producer, self._timer, self._is_fenced = name, producer, timer, is_fenced
        self._failed = False
        self._one_at_a_time = asyncio.Lock()
        self._next: tuple[Packed, asyncio.Task[Ends]] | None = None  # the transaction that has not begun

    @property
    def is_dead(self) -> bool:
        return self._failed or self._is_fenced(self.name)

    def check(self) -> None:
        if self.is_dead:
            raise errors.KafkaError("a transaction that it shared with other partitions has failed")

    async def wait_for_turn(self) -> None:
        """Until no transaction is under way. Deciders that begin together then end up in the same one."""
        async with self._one_at_a_time:
            self.check()

    async def commit(self, packed: Packed) -> Ends:
        if self._next is None:
            gathered: Packed = {}
            self._next = gathered, asyncio.create_task(self._commit(gathered))
            self._next[1].add_done_callback(lambda task: task.cancelled() or task.exception())  # none may be waiting
        gathered, task = self._next
        for place, more in packed.items():
            gathered.setdefault(place, []).extend(more)
        return await asyncio.shield(task)

    async def _commit(self, packed: Packed) -> Ends:
        async with self._one_at_a_time:
            self._next = None
            self.check()
            try:
                return await commit_alone(self._producer, packed, self._timer)
            except BaseException:
                self._failed = True
                raise


class Writers:
    """Keeps a worker's one live writer."""

    def __init__(self, cluster: Cluster, timer: Histogram):
        self._cluster, self._timer = cluster, timer
        self._writer: Writer | None = None
        self._opened, self._opening = AsyncExitStack(), asyncio.Lock()

    async def get(self) -> Writer:
        async with self._opening:
            if self._writer is None or self._writer.is_dead:
                await self._opened.aclose()
                name = f"{self._cluster.kafka.transactional_prefix}{uuid.uuid4().hex}"
                producer = await self._opened.enter_async_context(self._cluster.producer(name))
                self._writer = Writer(name, producer, self._timer, self._cluster.has_fenced)
            return self._writer

    def retire(self) -> None:
        """At a rebalance, since the next owner of any of its partitions will fence it."""
        self._writer = None
