"""What the router's and the decider's partitions have in common."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any

from redis.exceptions import RedisError

from leasestream.kafka.clients import KafkaTrouble, SharedProducer
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.settings import WorkerSettings
from leasestream.monitor.metrics import Metrics
from leasestream.store.layout import Layout
from leasestream.store.redis_rows import OutOfStep, explain

from .faust_seams import Feed, Group

log = logging.getLogger(__name__)
STAGES = ("router", "decider")
FINISH_S = 4


@dataclass(frozen=True)
class Shared:
    settings: WorkerSettings
    layout: Layout
    cluster: Cluster
    group: Group
    journal_producer: SharedProducer
    redis: Any
    tables: Any
    metrics: Metrics
    fail: Callable[[BaseException], None]  # ends the worker


class Lane:
    """One assigned partition. It is started, then works one batch at a time; after any trouble it is started again."""

    stage: str

    def __init__(self, shared: Shared, feed: Feed):
        self.shared, self.feed = shared, feed
        self.partition = feed.partition
        self.trouble: str | None = "starting"
        self.done: int | None = None  # the first offset that is not finished with
        self._turn = asyncio.Lock()
        self._closed = False
        self._failed = asyncio.Event()
        self._current: asyncio.Task[None] | None = None
        self._keeper = asyncio.create_task(self._keep())

    async def start(self) -> None:
        raise NotImplementedError

    async def work(self) -> None:
        """One batch from the feed."""
        raise NotImplementedError

    async def idle(self) -> None:
        """About once a second."""

    async def drop(self) -> None:
        """Forgets all that `start` made."""

    async def take_turn(self) -> None:
        await self._attempt(self.work, when_ready=True)

    async def _attempt(self, step: Callable[[], Coroutine[Any, Any, None]], when_ready: bool) -> None:
        async with self._turn:
            if not self._closed and when_ready == (self.trouble is None):
                self._current = asyncio.create_task(self._guarded(step))
                await asyncio.wait([self._current])

    async def _guarded(self, step: Callable[[], Coroutine[Any, Any, None]]) -> None:
        try:
            await step()
            self.trouble = None
        except (*KafkaTrouble, RedisError) as error:
            self.feed.stop()
            trouble = self._describe(error)
            if trouble != self.trouble:
                log.warning("%s partition %d waits and starts again: %s", *self.partition, trouble)
            self.trouble = trouble
            await self.drop()
            self._failed.set()
        except Exception as error:
            self._closed = True
            self.shared.fail(error)

    def _describe(self, error: Exception) -> str:
        if isinstance(error, OutOfStep):
            return f"Redis is out of step: {error}"
        if isinstance(error, RedisError):
            return str(explain(error, self.shared.settings.redis))
        return f"Kafka: {type(error).__name__}"

    async def _keep(self) -> None:
        pause = 0.0
        while True:
            self._failed.clear()
            await self._attempt(self.start, when_ready=False)
            while self.trouble is None:
                try:
                    await asyncio.wait_for(self._failed.wait(), 1)
                except TimeoutError:
                    pause = 0.0
                    await self._attempt(self.idle, when_ready=True)
            await asyncio.sleep(pause := min(2 * pause + 0.05, 2.0))

    async def close(self) -> None:
        """Lets a batch in hand finish, if it can do so soon."""
        self._closed = True
        self._keeper.cancel()
        self.feed.stop()
        if self._current:
            await asyncio.wait([self._current], timeout=FINISH_S if self.trouble is None else 0)
            self._current.cancel()
            await asyncio.wait([self._current], timeout=1)
        await self.drop()
