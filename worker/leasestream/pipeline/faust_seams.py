"""Every use of Faust's private parts.

Faust runs the group consumer on a thread of its own, the agents and the tables. Three things are replaced:
its per-message path (about 200 us a message) by whole fetches; its table recovery, which seeks to the group's
offsets, by the decider's; and its offset commits by ours.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from typing import TypeVar, cast

import faust
from aiokafka import TopicPartition, errors
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from faust.app.base import BootStrategy
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from mode import ServiceT

from leasestream.kafka.aiokafka_seams import Consumer
from leasestream.kafka.protocols import Record
from leasestream.store.tables import PartitionTables

from .settings import WorkerSettings

T = TypeVar("T")
_faust_log = logging.getLogger("faust")
_AHEAD_BYTES = 2**20  # a partition is paused once this much has been fetched and not taken
_RECORD_OVERHEAD = 50


def _size(record: Record) -> int:
    return len(record.value or b"") + len(record.key or b"") + _RECORD_OVERHEAD


class _Run:
    """The reading of one partition from one seek on. Each counter is written by one thread only."""

    def __init__(self, feed: "Feed", position: int):
        self.feed = feed
        self.records: deque[Record] = deque()
        self.position = self.fetched_position = position
        self.fetched_bytes = self.taken_bytes = 0
        self.error: Exception | None = None


class Feed:
    """The fetched records of one partition. `on_ready` is called while there is something to take."""

    def __init__(self, group: "Group", partition: TopicPartition, on_ready: Callable[[], None]):
        self._group, self.partition, self._on_ready = group, partition, on_ready
        self._run: _Run | None = None
        self._taken_position = 0

    def start(self, offset: int) -> None:
        self._run, self._taken_position = _Run(self, offset), offset
        self._group.soon(self._group.start_run, self.partition, self._run)

    def stop(self) -> None:
        self._run = None
        self._group.soon(self._group.start_run, self.partition, None)

    @property
    def waiting(self) -> bool:
        return self._run is not None and bool(self._run.error or self._run.position != self._taken_position)

    def receive(self, run: _Run, records: list[Record], position: int, error: Exception | None) -> None:
        if run is self._run:
            run.records.extend(records)
            run.position, run.error = position, error
            self._on_ready()

    def take(self, most_bytes: int, most_records: int) -> tuple[list[Record], int]:
        """At least one record if there is any, and the offset to go on from, which is past transaction markers."""
        run, size = self._run, 0
        taken: list[Record] = []
        if run is None:
            return [], self._taken_position
        if run.error and not run.records:
            raise run.error
        while run.records and len(taken) < most_records:
            more = _size(run.records[0])
            if taken and size + more > most_bytes:
                break
            size += more
            taken.append(run.records.popleft())
        run.taken_bytes += size
        if run.fetched_bytes - run.taken_bytes + size >= _AHEAD_BYTES:
            self._group.soon(self._group.regulate, self.partition)
        self._taken_position = run.records[0].offset if run.records else run.position
        return taken, self._taken_position


class Group(driver.AIOKafkaConsumerThread):
    """Faust's consumer thread. `start_run`, `regulate` and `_pump` run on it."""

    app: "App"
    logger = _faust_log

    def _create_consumer(self, loop: asyncio.AbstractEventLoop) -> Consumer:
        settings = self.app.settings
        self._runs: dict[TopicPartition, _Run] = {}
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
            max_partition_fetch_bytes=_AHEAD_BYTES // 2,
        )

    @property
    def member_id(self) -> str:
        """It changes when the group has dropped this worker."""
        return str(self._ensure_consumer().member_id)

    def soon(self, function: Callable[..., None], *arguments: object) -> None:
        self.thread_loop.call_soon_threadsafe(function, *arguments)

    async def _there(self, work: Coroutine[object, None, T]) -> T:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self.thread_loop))

    async def committed(self, partition: TopicPartition) -> int | None:
        async with asyncio.timeout(10):
            offset: int | None = await self._there(self._ensure_consumer().committed(partition))
        return offset

    async def commit(self, offsets: Mapping[TopicPartition, int]) -> bool:
        """Raises unless this worker is in the group's present generation."""
        async with asyncio.timeout(10):
            await self._there(self._ensure_consumer().commit(dict(offsets)))
        return True

    def start_run(self, partition: TopicPartition, run: _Run | None) -> None:
        self._runs.pop(partition, None)
        if partition in self._ensure_consumer().assignment():
            self._ensure_consumer().seek(partition, run.position if run else 0)
            if run:
                self._runs[partition] = run
            self.regulate(partition)

    def regulate(self, partition: TopicPartition) -> None:
        consumer, run = self._ensure_consumer(), self._runs.get(partition)
        if partition in consumer.assignment():
            wanted = run and run.fetched_bytes - run.taken_bytes < _AHEAD_BYTES
            (consumer.resume if wanted else consumer.pause)(partition)
            # A partition that resumes must wait for the fetch in flight, so that is kept short while any is paused.
            consumer.set_fetch_wait(15 if consumer.paused() else 500)

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        self._runs.clear()
        await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        for partition in assigned:
            self.start_run(TopicPartition(*partition), None)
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
                        hand_over(run.feed.receive, run, [], run.fetched_position, error)
                    self.start_run(partition, None)
                continue
            except errors.NoOffsetForPartitionError:
                continue
            except errors.KafkaError as error:
                if not error.retriable:
                    raise
                await asyncio.sleep(0.2)
                continue
            # Nothing below yields to the loop, so no seek can come between the fetch and its hand-over.
            for partition, run in self._runs.items():
                if (position := consumer.known_position(partition)) not in (None, run.fetched_position):
                    records, run.fetched_position = fetched.get(partition, []), position
                    run.fetched_bytes += sum(map(_size, records))
                    hand_over(run.feed.receive, run, records, run.fetched_position, None)
                    self.regulate(partition)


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

    def __init__(self, settings: WorkerSettings, partitions: int):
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
        self.partition_tables = [cast(PartitionTables, self.Table(f"partition-{n}")) for n in range(partitions)]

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
