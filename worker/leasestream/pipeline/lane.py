"""One assigned partition, of the router or of the decider: it is opened, worked, and opened again after trouble."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from dataclasses import dataclass, field
from typing import Protocol

from leasestream.kafka.clients import KafkaTrouble, SharedProducer
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.connected import kafka_error
from leasestream.monitor.health import Health
from leasestream.monitor.metrics import Metrics
from leasestream.store.layout import Layout
from leasestream.store.redis_rows import Overtaken
from leasestream.store.tables import PartitionTables

from .feed import Feed, Membership, Progress
from .settings import WorkerSettings
from .writer import Writers

log = logging.getLogger(__name__)
_FINISH_S = 4


@dataclass(frozen=True)
class Shared:
    """What the lanes of one worker have in common."""

    settings: WorkerSettings
    layout: Layout
    cluster: Cluster
    group: Membership
    journal_producer: SharedProducer
    writers: Writers
    tables: Sequence[PartitionTables]  # by journal partition
    metrics: Metrics
    health: Health
    fail: Callable[[BaseException], None]  # ends the worker
    deciding: asyncio.Lock = field(default_factory=asyncio.Lock)  # held for a batch, and for any pause after it


class Stage(Protocol):
    """The router or the decider of one partition. It exists only while it can work."""

    done: Progress

    async def work(self) -> None:
        """One batch from the feed."""

    async def idle(self) -> None:
        """About once a second."""


Opener = Callable[[Shared, Feed], AbstractAsyncContextManager[Stage]]


class Lane:
    def __init__(self, shared: Shared, feed: Feed, name: str, opener: Opener):
        self.feed, self.partition, self.name = feed, feed.partition, name
        self._shared, self._opener = shared, opener
        self._title = "{} partition {}".format(*feed.partition)
        self.stage: Stage | None = None
        self.done: Progress | None = None
        self._opened = AsyncExitStack()
        self._turn = asyncio.Lock()
        self._closed = False
        self._failed = asyncio.Event()
        self._current: asyncio.Task[None] | None = None
        self._keeper = asyncio.create_task(self._keep())
        shared.health.unready.report(self._title, f"{self._title}: starting")

    async def take_turn(self) -> None:
        async with self._turn:
            if self.stage:
                await self._attempt(self.stage.work)

    async def _keep(self) -> None:
        pause = 0.0
        while not self._closed:
            self._failed.clear()
            async with self._turn:
                await self._attempt(self._open)
            while self.stage and not self._closed:
                try:
                    await asyncio.wait_for(self._failed.wait(), 1)
                except TimeoutError:
                    pause = 0.0
                    async with self._turn:
                        if self.stage:
                            await self._attempt(self.stage.idle)
            await asyncio.sleep(pause := min(2 * pause + 0.05, 2.0))

    async def _open(self) -> None:
        self.stage = await self._opened.enter_async_context(self._opener(self._shared, self.feed))
        if self._closed:  # and a library has swallowed the cancellation
            self.feed.stop()
            await self._opened.aclose()
        self._shared.health.unready.report(self._title, None)

    async def _attempt(self, step: Callable[[], Awaitable[None]]) -> None:
        """In a task of its own, which `close` can let finish."""
        if not self._closed:
            self._current = asyncio.create_task(self._guarded(step))
            await asyncio.wait([self._current])

    async def _guarded(self, step: Callable[[], Awaitable[None]]) -> None:
        try:
            await step()
            self.done = self.stage.done if self.stage else None
        except (*KafkaTrouble, Overtaken) as error:
            self.feed.stop()
            self.stage, unready = None, self._shared.health.unready
            cause = (
                f"Redis {error}" if isinstance(error, Overtaken) else kafka_error(self._shared.settings.kafka, error)
            )
            if (trouble := f"{self._title}: {cause}") != unready.about(self._title):
                log.warning("%s waits and starts again: %s", self._title, cause)
            unready.report(self._title, trouble)
            await self._opened.aclose()
            self._failed.set()
        except Exception as error:
            self._closed = True
            self._shared.fail(error)

    async def close(self) -> None:
        """Lets a batch in hand finish, if it can do so soon."""
        self._closed = True
        self._keeper.cancel()
        self.feed.stop()
        if self._current:
            await asyncio.wait([self._current], timeout=_FINISH_S if self.stage else 0)
            self._current.cancel()
            await asyncio.wait([self._current], timeout=1)
        await self._opened.aclose()
        self._shared.health.unready.report(self._title, None)
