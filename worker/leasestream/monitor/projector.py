"""Runs the digests of a worker's partitions, in a thread with clients of its own, and measures the lag.

It shares the interpreter with the decider, so it rests in proportion to its work for as long as input is waiting.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Iterable

from aiokafka import TopicPartition
from redis.exceptions import RedisError
from redis.exceptions import TimeoutError as RedisTimeoutError

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.clients import KafkaTrouble
from leasestream.kafka.cluster import Cluster, open_cluster
from leasestream.kafka.settings import Kafka
from leasestream.remote.status import StatusReader
from leasestream.store.layout import Layout
from leasestream.store.settings import Redis

from .digest import Digest

log = logging.getLogger(__name__)
_REST = 49  # times its work: a busy worker loses at most one part in 50
_STARVED = 5  # a rest lasts at most so many times as long as it would with a whole core
_GLANCES, _GLANCE_S = 3, 0.02  # so many in a row that find no backlog end a rest
_PAUSE_S, _LAG_EVERY_S, _CONNECTION_S = 1, 5, 10
_PASSING = (*KafkaTrouble, RedisError, LookupError, LeasestreamError)  # the decider reports these


class Projector:
    """`owned` gives the journal partitions that this worker decides at the moment."""

    def __init__(
        self,
        kafka: Kafka,
        redis: Redis,
        layout: Layout,
        owned: Callable[[], Iterable[int]],
        is_busy: Callable[[], bool],
    ):
        self._is_busy = is_busy
        self._kafka, self._redis, self._layout, self._owned = kafka, redis.client(), layout, owned
        self._digests: dict[int, Digest] = {}
        self._faulty: dict[int, float] = {}  # when to try each again
        self.lag: dict[str, int] | None = None  # of the whole group: records that wait for the router and the decider
        threading.Thread(target=lambda: asyncio.run(self._run()), name="projector", daemon=True).start()

    async def _run(self) -> None:
        while True:
            await asyncio.sleep(_PAUSE_S)
            try:
                async with open_cluster(self._kafka) as cluster, asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._keep_up(cluster))
                    while True:
                        self.lag = await asyncio.wait_for(self._measure_lag(cluster), 30)
                        await asyncio.sleep(_LAG_EVERY_S)
            except Exception as error:
                log.debug("the pages wait for Kafka: %s", type(error).__name__)
                self.lag = None
                await self._drop(list(self._digests))

    async def _keep_up(self, cluster: Cluster) -> None:
        status, connected = StatusReader(self._redis, self._kafka.prefix), time.monotonic()
        while True:
            began, more = time.monotonic(), False
            owned = {number for number in self._owned() if self._faulty.get(number, 0) < began}
            await self._drop(self._digests.keys() - owned)
            for number in sorted(owned):
                worked = time.thread_time()
                more |= await self._turn(cluster, status, number)
                await self._rest(_REST * (time.thread_time() - worked))
            if began > connected + _CONNECTION_S:  # the address may lead to a new primary
                connected = began
                self._redis.close()
            await asyncio.sleep(_GLANCE_S if more else _PAUSE_S)

    async def _rest(self, seconds: float) -> None:
        """Until the worker has had so much CPU time, or needs none."""
        enough, latest, calm = time.process_time() + seconds, time.monotonic() + _STARVED * seconds, 0
        while calm < _GLANCES and time.process_time() + _GLANCE_S < enough and time.monotonic() < latest:
            calm = 0 if self._is_busy() else calm + 1
            await asyncio.sleep(_GLANCE_S if calm else 0.1)

    async def _turn(self, cluster: Cluster, status: StatusReader, number: int) -> bool:
        try:
            if number not in self._digests:
                self._digests[number] = Digest(cluster, self._layout, number, status)
            async with asyncio.timeout(60):
                return await self._digests[number].turn()
        except _PASSING as error:
            log.debug("the pages of partition %d start again after %s", number, type(error).__name__)
            if isinstance(error, RedisError):
                self._redis.close()
            if isinstance(error, RedisTimeoutError):  # a silent node must not hold up the partitions on the others
                self._faulty[number] = time.monotonic() + _CONNECTION_S
        except Exception as error:  # no message: it might quote an arrival
            log.error("the pages of partition %d stay behind after %s; decisions go on", number, type(error).__name__)
            log.debug("that fault", exc_info=True)
            self._faulty[number] = time.monotonic() + 60
        await self._drop([number])
        return False

    async def _drop(self, numbers: Iterable[int]) -> None:
        for digest in [self._digests.pop(number) for number in numbers if number in self._digests]:
            await digest.close()

    async def _measure_lag(self, cluster: Cluster) -> dict[str, int]:
        journal = self._kafka.topics.journal
        counts = await cluster.partition_counts([*self._layout.inputs, journal])
        partitions = [TopicPartition(topic, number) for topic, count in counts.items() for number in range(count)]
        ends, done = await cluster.ends(partitions), await cluster.group_offsets(partitions)
        beginnings, lag = await cluster.beginnings(partitions), {"router": 0, "decider": 0}
        for each, end in ends.items():
            waiting = end - max(done.get(each, 0), beginnings[each])
            lag["decider" if each.topic == journal else "router"] += max(0, waiting)
        return lag
