"""The worker process: a Faust app with two agents, the router and the decider."""

import asyncio
import logging
import signal
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any

import redis
import redis.asyncio
from mode import CrashingSupervisor
from prometheus_client import CollectorRegistry

from leasestream.contract.catalog import Catalog
from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.kafka.clients import KafkaTrouble, SharedProducer
from leasestream.kafka.cluster import open_cluster
from leasestream.kafka.settings import WorkerSettings
from leasestream.monitor.health import Health, check_redis_at_start
from leasestream.monitor.http import Site
from leasestream.monitor.metrics import Metrics
from leasestream.remote.commands import register
from leasestream.remote.status import StatusReader
from leasestream.store.changelog import TABLES
from leasestream.store.layout import establish, journal_grown

from . import probes
from .decider import DeciderLane
from .faust_seams import App, Feed
from .lane import STAGES, Lane, Shared
from .router import RouterLane

log = logging.getLogger(__name__)
_STARTUP_PATIENCE_S = 5
_STARTUP_LIMIT_S = 300
_OFFSETS_EVERY_S = 0.25
_CHECK_EVERY_S = 3
_LANES_AT_ONCE = 32


class Worker:
    def __init__(self, settings: WorkerSettings, catalogs: Sequence[Catalog], backfill: bool):
        self.settings, self._catalogs, self._backfill = settings, catalogs, backfill
        self.metrics = Metrics(CollectorRegistry())
        self.health = Health()
        self._reported: dict[Any, int] = {}
        self._queued: dict[Lane, asyncio.Future[None]] = {}
        self._joins: dict[str, float] = {}
        self._app: App | None = None
        self._closing: asyncio.Future[Any] | None = None

    async def run(self) -> None:
        """Until SIGTERM or SIGINT. Raises what stopped it otherwise."""
        loop = asyncio.get_running_loop()
        self._over: asyncio.Future[None] = loop.create_future()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._end, None)
        serving = self._watch(self._serve())
        starting = self._watch(self._limit_start())
        try:
            await self._over
        finally:
            self.health.unready["group"] = "stopping"
            if self._app:
                await self._on_revoked()
                await asyncio.wait([asyncio.ensure_future(self._app.stop())], timeout=1.5)
            starting.cancel()
            serving.cancel()
            await asyncio.wait([serving], timeout=0.5)

    async def _limit_start(self) -> None:
        """Not every request of the Kafka client has a time limit, and a start that hangs would say nothing."""
        deadline = time.monotonic() + _STARTUP_LIMIT_S
        while self.health.unready.get("group") == "starting":
            if self._app is None and time.monotonic() > deadline:
                raise TimeoutError
            await asyncio.sleep(0.2)

    def _end(self, error: BaseException | None) -> None:
        if not self._over.done():
            self._over.set_exception(error) if error else self._over.set_result(None)

    def _watch(self, work: Awaitable[None]) -> "asyncio.Future[None]":
        task = asyncio.ensure_future(work)
        task.add_done_callback(self._end_if_failed)
        return task

    def _end_if_failed(self, task: "asyncio.Future[None]") -> None:
        if not task.cancelled() and task.exception():
            self._end(task.exception())

    async def _serve(self) -> None:
        settings, options = self.settings, self.settings.redis.client_options()
        status = StatusReader(redis.from_url(settings.redis.url, **options), settings.kafka.prefix)
        site = Site(settings.http, self.metrics.registry, status, self.health.problems)
        store = redis.asyncio.from_url(settings.redis.url, **options)
        async with open_cluster(settings.kafka, _STARTUP_PATIENCE_S) as cluster:
            await check_redis_at_start(store, settings.redis, _STARTUP_PATIENCE_S)
            layout = await establish(cluster, settings)
            site.partitions = layout.partitions[settings.kafka.topics.journal]
            await register(cluster, layout, self._catalogs, self._backfill)
            app = App(settings, self._on_assigned, self._on_revoked)
            self._channels = {stage: self._agent(app, stage) for stage in STAGES}
            tables = {name: app.Table(name) for name in TABLES}
            app.flow_control.resume()
            await app.start()
            self._app = app
            self.shared = Shared(
                settings,
                layout,
                cluster,
                app.group,
                SharedProducer(settings.kafka),
                store,
                tables,
                self.metrics,
                self._end,
            )
            await app.consumer.subscribe([*settings.inputs, settings.kafka.topics.journal])
            log.info("started; status at http://%s:%d/", settings.http[0], site.server_address[1])
            await asyncio.gather(
                app.group.pump(),
                self._every(_OFFSETS_EVERY_S, self._report_offsets),
                self._every(_CHECK_EVERY_S, lambda: self.health.check_kafka(self.shared)),
                self._every(1, lambda: self.health.check_redis(self.shared)),
                self._watch_faust(app),
            )

    # The agents. A lane with records waiting is put on its stage's channel, and is there at most once.

    def _agent(self, app: App, stage: str) -> Any:
        channel = app.channel(maxsize=0)

        async def agent(lanes: Any) -> None:
            async for lane in lanes:
                await lane.take_turn()
                del self._queued[lane]
                self._offer(lane)

        app.agent(channel, name=stage, concurrency=_LANES_AT_ONCE, supervisor_strategy=CrashingSupervisor)(agent)
        return channel

    def _offer(self, lane: Lane) -> None:
        if lane.feed.waiting and lane not in self._queued and not self._over.done():
            self._queued[lane] = self._watch(self._channels[lane.stage].put(lane))

    async def _watch_faust(self, app: App) -> None:
        await app.wait_until_stopped()
        self._end(app.crash_reason)

    # The group

    async def _on_assigned(self, partitions: list[Any]) -> None:
        journal, layout = self.settings.kafka.topics.journal, self.shared.layout
        highest = max((number for topic, number in partitions if topic == journal), default=0)
        if highest >= layout.partitions[journal]:
            self._end(journal_grown(journal, highest + 1, layout))
        self._check_for_twin()
        if self._over.done():
            return
        self.health.lanes = [self._new_lane(partition) for partition in partitions]
        self.health.unready.pop("group", None)
        log.info("assigned %d partitions", len(partitions))

    def _check_for_twin(self) -> None:
        """Two workers with one instance id drop each other from the group for ever, and aiokafka does not say why."""
        now = time.monotonic()
        self._joins = {member: at for member, at in self._joins.items() if at > now - 30}
        self._joins.setdefault(self.shared.group.member_id, now)
        if self.settings.instance_id and len(self._joins) > 5:
            self._end(LeasestreamError(f"another worker has --instance-id {quoted(self.settings.instance_id)}"))

    def _new_lane(self, partition: Any) -> Lane:
        kind = DeciderLane if partition.topic == self.settings.kafka.topics.journal else RouterLane
        lane = kind(self.shared, Feed(self.shared.group, partition))
        lane.feed.on_ready = lambda: self._offer(lane)
        return lane

    async def _on_revoked(self) -> None:
        self.health.unready.setdefault("group", "the group is rebalancing")
        if self._closing is None or self._closing.done():
            self._closing = asyncio.ensure_future(self._close_lanes())
        await asyncio.shield(self._closing)

    async def _close_lanes(self) -> None:
        await asyncio.gather(*(lane.close() for lane in self.health.lanes))
        with suppress(TimeoutError):
            await asyncio.wait_for(self._report_offsets(), 1)
        self.health.lanes, self._reported = [], {}

    # Housekeeping

    async def _every(self, seconds: float, chore: Callable[[], Awaitable[None]]) -> None:
        while True:
            await chore()
            await asyncio.sleep(seconds)

    async def _report_offsets(self) -> None:
        done = {lane.partition: lane.done for lane in self.health.lanes if lane.done is not None}
        if moved := {
            partition: offset for partition, offset in done.items() if self._reported.get(partition) != offset
        }:
            with suppress(*KafkaTrouble):
                await self.shared.group.commit(moved)
                self._reported |= moved
                if any(offset and topic in self.settings.inputs for (topic, _), offset in moved.items()):
                    probes.reached("router.committed")
