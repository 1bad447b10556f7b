"""Every use of Faust's private parts.

Faust runs the group consumer on a thread of its own, the agents and the tables. Three things are replaced:
its per-message path (about 200 us a message) by whole fetches; its table recovery, which seeks to the group's
offsets, by the decider's; and its offset commits by ours.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from functools import partial
from typing import TypeVar

import faust
from aiokafka import TopicPartition, errors
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from faust.app.base import BootStrategy
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from mode import ServiceT

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.aiokafka_seams import Consumer, is_unexplained
from leasestream.store.layout import Layout
from leasestream.store.tables import PartitionTables, declare_tables

from .feed import AHEAD_BYTES, Progress, Run, sizes_of
from .settings import WorkerSettings

T = TypeVar("T")
log = logging.getLogger(__name__)
_faust_log = logging.getLogger("faust")


class Group(driver.AIOKafkaConsumerThread):
    """Faust's consumer thread. `_start_run`, `_regulate` and `_pump` run on it."""

    app: "App"
    logger = _faust_log

    def _create_consumer(self, loop: asyncio.AbstractEventLoop) -> Consumer:
        settings = self.app.settings
        self._runs: dict[TopicPartition, Run] = {}
        session_ms = int(settings.session_timeout_s * 1000)
        return Consumer(
            **settings.kafka.client_options() | {"request_timeout_ms": session_ms + 15_000},
            group_id=settings.kafka.group,
            group_instance_id=settings.instance_id,
            partition_assignment_strategy=[RoundRobinPartitionAssignor],
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="none",
            session_timeout_ms=session_ms,
            rebalance_timeout_ms=session_ms,
            heartbeat_interval_ms=1000,
            metadata_max_age_ms=5000,
            max_partition_fetch_bytes=AHEAD_BYTES // 2,
        )

    @property
    def member_id(self) -> str:
        """It changes when the group has dropped this worker."""
        return str(self._ensure_consumer().member_id)

    def follow(self, partition: TopicPartition, run: Run | None) -> None:
        self.thread_loop.call_soon_threadsafe(self._start_run, partition, run)

    def made_room(self, partition: TopicPartition) -> None:
        self.thread_loop.call_soon_threadsafe(self._regulate, partition)

    async def rejoin(self) -> None:
        """If this worker leads the group, all partitions are then shared out afresh."""
        await self._there(self._ensure_consumer().rejoin())

    async def _there(self, work: Coroutine[object, None, T]) -> T:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self.thread_loop))

    async def committed(self, partition: TopicPartition) -> Progress | None:
        async with asyncio.timeout(10):
            found = await self._there(self._ensure_consumer().committed_with_note(partition))
        return Progress(*found) if found else None

    async def commit(self, offsets: Mapping[TopicPartition, Progress]) -> bool:  # type: ignore[override]
        async with asyncio.timeout(10):
            await self._there(self._ensure_consumer().commit(dict(offsets)))
        return True

    def _start_run(self, partition: TopicPartition, run: Run | None) -> None:
        self._runs.pop(partition, None)
        if partition in self._ensure_consumer().assignment():
            self._ensure_consumer().seek(partition, run.position if run else 0)
            if run:
                self._runs[partition] = run
            self._regulate(partition)

    def _regulate(self, partition: TopicPartition) -> None:
        consumer, run = self._ensure_consumer(), self._runs.get(partition)
        if partition in consumer.assignment():
            (consumer.resume if run and run.has_room else consumer.pause)(partition)
            # A partition that resumes must wait for the fetch in flight, so that is kept short while any is paused.
            consumer.set_fetch_wait(15 if consumer.paused() else 500)

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        self._runs.clear()
        await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        for partition in assigned:
            self._start_run(TopicPartition(*partition), None)
        await super().on_partitions_assigned(assigned, generation_id)

    async def pump(self) -> None:
        await self._there(self._pump())

    async def _pump(self) -> None:
        consumer, hand_over = self._ensure_consumer(), self.parent_loop.call_soon_threadsafe
        while True:
            try:
                fetched = await consumer.getmany(timeout_ms=500)
            except errors.OffsetOutOfRangeError as error:
                for partition in error.args[0]:
                    if run := self._runs.get(partition):
                        hand_over(run.feed.receive, run, [], [], run.fetched_position, error)
                    self._start_run(partition, None)
                continue
            except errors.InvalidSessionTimeoutError:
                raise LeasestreamError(
                    f"--session-timeout: {self.app.settings.session_timeout_s:g} s is outside what the broker allows, "
                    "from its group.min.session.timeout.ms to group.max.session.timeout.ms: by default 6 s to 1,800 s"
                ) from None
            except errors.NoOffsetForPartitionError:
                continue
            except errors.KafkaError as error:
                if is_unexplained(error):  # as when a topic is deleted; the checks then name the cause
                    log.warning("Kafka gave the group an unknown error, so this worker joins it again")
                    await consumer.rejoin()
                    await asyncio.sleep(1)
                elif not error.retriable:
                    raise
                await asyncio.sleep(0.2)
                continue
            # Nothing below yields to the loop, so no seek can come between the fetch and its hand-over.
            receipts: list[Callable[[], None]] = []
            for partition, run in self._runs.items():
                if (position := consumer.known_position(partition)) not in (None, run.fetched_position):
                    records, run.fetched_position = fetched.get(partition, []), position
                    run.fetched_bytes += sum(sizes := sizes_of(records))
                    receipts.append(partial(run.feed.receive, run, records, sizes, position, None))
                    if not run.has_room:
                        self._regulate(partition)
            if receipts:  # in one call, since each passes the interpreter to the other thread and back
                hand_over(_call_each, receipts)


def _call_each(calls: Iterable[Callable[[], None]]) -> None:
    for call in calls:
        call()


class _Consumer(driver.Consumer):
    logger = _faust_log

    def _new_consumer_thread(self) -> Group:
        return Group(self, loop=self.loop, beacon=self.beacon)

    async def verify_all_partitions_active(self) -> None:
        """Faust would take the silence of its own message path for a stall."""


class _Transport(driver.Transport):
    Consumer = _Consumer


class _Tables(TableManager):
    logger = _faust_log

    async def on_start(self) -> None: ...

    async def on_stop(self) -> None: ...

    async def wait_until_recovery_completed(self) -> bool:
        return False


class _Boot(BootStrategy):
    def server(self) -> Iterable[ServiceT]:
        return [self.app.consumer, *self.agents(), *self.tables()]


class App(faust.App):
    BootStrategy = _Boot
    logger = _faust_log
    assigned: Callable[[list[TopicPartition]], Awaitable[None]]  # the worker's two listeners
    revoked: Callable[[], Awaitable[None]]

    def __init__(self, settings: WorkerSettings, layout: Layout):
        self.settings = settings
        super().__init__(
            settings.kafka.group,
            broker=[f"kafka://{server.strip()}" for server in settings.kafka.servers.split(",")],
            store="redis://",  # the address, which may hold a password, stays out of Faust and its logs
            Table=PartitionTables,
            TableManager=_Tables,
            processing_guarantee="at_least_once",
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            web_enabled=False,
            loop=asyncio.get_running_loop(),
        )
        self.partition_tables = declare_tables(self, settings.redis, settings.kafka.topics, layout)

    @property
    def group(self) -> Group:
        thread: Group = self.consumer._thread  # type: ignore[attr-defined]
        return thread

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)

    def _create_directories(self) -> None:
        """Nothing is kept on disk."""

    async def _on_partitions_revoked(self, revoked: set[TP]) -> None:
        await self.revoked()

    async def _on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        await self.assigned(sorted(TopicPartition(*partition) for partition in assigned))

    async def _stop_consumer(self) -> None:
        """The worker has closed its partitions by now."""
