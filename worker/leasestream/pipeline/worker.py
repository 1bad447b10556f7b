"""A running worker: a Faust app with two agents, the router and the decider, and a lane for each assigned partition."""

import asyncio
import logging
import time
from collections.abc import AsyncIterable, Awaitable, Callable
from contextlib import suppress

from aiokafka import TopicPartition
from faust.types import ChannelT
from mode import CrashingSupervisor
from redis.exceptions import RedisError

from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.kafka.clients import KafkaTrouble
from leasestream.store.layout import journal_grown, verify
from leasestream.store.redis_rows import explain

from . import probes
from .decider import open_decider
from .faust_seams import App, Feed
from .lane import Lane, Opener, Shared
from .router import open_router

log = logging.getLogger(__name__)
_STAGES: dict[str, Opener] = {"router": open_router, "decider": open_decider}
_LANES_AT_ONCE = 32


class Worker:
    def __init__(self, app: App, shared: Shared):
        self._app, self._shared, self._settings, self._health = app, shared, shared.settings, shared.health
        self._channels = {name: self._agent(name) for name in _STAGES}
        self._lanes: list[Lane] = []
        self._queued: dict[Lane, asyncio.Future[None]] = {}
        self._reported: dict[TopicPartition, int] = {}
        self._joins: dict[str, float] = {}
        self._closing = asyncio.Lock()
        app.assigned, app.revoked = self._on_assigned, self._on_revoked

    async def run(self) -> None:
        """Once the app has started, and until cancelled."""
        await self._app.consumer.subscribe([*self._settings.inputs, self._settings.kafka.topics.journal])
        await asyncio.gather(
            self._app.group.pump(),
            _every(0.25, self._report_offsets),
            _every(3, self._check_kafka),
            _every(1, self._check_redis),
            self._watch_faust(),
        )

    async def stop(self) -> None:
        self._health.report("group", "stopping")
        await self._on_revoked()
        await asyncio.wait([asyncio.ensure_future(self._app.stop())], timeout=1.5)

    # The agents. A lane with records waiting is put on its stage's channel, and is there at most once.

    def _agent(self, name: str) -> ChannelT[Lane]:
        channel = self._app.channel(maxsize=0)

        async def agent(lanes: AsyncIterable[Lane]) -> None:
            async for lane in lanes:
                await lane.take_turn()
                del self._queued[lane]
                self._offer(lane)

        self._app.agent(channel, name=name, concurrency=_LANES_AT_ONCE, supervisor_strategy=CrashingSupervisor)(agent)
        return channel

    def _offer(self, lane: Lane) -> None:
        if lane.feed.waiting and lane not in self._queued:
            self._queued[lane] = asyncio.ensure_future(self._channels[lane.name].put(lane))  # type: ignore[arg-type]

    async def _watch_faust(self) -> None:
        await self._app.wait_until_stopped()
        if self._app.crash_reason:
            raise self._app.crash_reason

    # The group

    async def _on_assigned(self, partitions: list[TopicPartition]) -> None:
        journal, layout = self._settings.kafka.topics.journal, self._shared.layout
        highest = max((number for topic, number in partitions if topic == journal), default=0)
        if highest >= layout.partitions[journal]:
            self._shared.fail(journal_grown(journal, highest + 1, layout))
        elif self._has_twin():
            self._shared.fail(
                LeasestreamError(f"another worker has --instance-id {quoted(self._settings.instance_id)}")
            )
        elif self._health.trouble("group") != "stopping":
            self._lanes = [self._new_lane(partition) for partition in partitions]
            self._health.report("group", None)
            log.info("assigned %d partitions", len(partitions))

    def _has_twin(self) -> bool:
        """Two workers with one instance id drop each other from the group for ever, and aiokafka does not say why."""
        now = time.monotonic()
        self._joins = {member: at for member, at in self._joins.items() if at > now - 30}
        self._joins.setdefault(self._shared.group.member_id, now)
        return bool(self._settings.instance_id) and len(self._joins) > 5

    def _new_lane(self, partition: TopicPartition) -> Lane:
        name = "decider" if partition.topic == self._settings.kafka.topics.journal else "router"
        lane = Lane(self._shared, Feed(self._shared.group, partition, lambda: self._offer(lane)), name, _STAGES[name])
        return lane

    async def _on_revoked(self) -> None:
        self._health.report("group", self._health.trouble("group") or "the group is rebalancing")
        await asyncio.shield(self._close_lanes())

    async def _close_lanes(self) -> None:
        async with self._closing:
            await asyncio.gather(*(lane.close() for lane in self._lanes))
            with suppress(TimeoutError):
                await asyncio.wait_for(self._report_offsets(), 1)
            self._lanes, self._reported = [], {}

    # Housekeeping

    async def _report_offsets(self) -> None:
        done = {lane.partition: lane.done for lane in self._lanes if lane.done is not None}
        if moved := dict(done.items() - self._reported.items()):
            with suppress(*KafkaTrouble):
                await self._shared.group.commit(moved)
                self._reported |= moved
                if any(offset and topic in self._settings.inputs for (topic, _), offset in moved.items()):
                    probes.reached("router.committed")

    async def _check_kafka(self) -> None:
        """Raises a refusal if the topics have become unsafe."""
        shared, lanes = self._shared, self._lanes
        try:
            async with asyncio.timeout(8):
                await verify(shared.cluster, shared.layout)
                ends = await shared.cluster.ends(lane.partition for lane in lanes)
        except KafkaTrouble as error:
            self._health.report("kafka", f"Kafka: {type(error).__name__}")
        else:
            self._health.report("kafka", None)
            for name in _STAGES:
                waiting = (max(0, ends[lane.partition] - (lane.done or 0)) for lane in lanes if lane.name == name)
                shared.metrics.lag.labels(name).set(sum(waiting))
        shared.metrics.kafka_up.set(not self._health.trouble("kafka"))

    async def _check_redis(self) -> None:
        shared = self._shared
        try:
            await shared.redis.ping()
            self._health.report("redis", None)
        except RedisError as error:
            self._health.report("redis", str(explain(error, self._settings.redis)))
        shared.metrics.redis_up.set(not any("Redis at" in problem for problem in self._health.problems()))
        for name in _STAGES:
            ready = [lane.stage is not None for lane in self._lanes if lane.name == name]
            shared.metrics.partitions.labels(name, "ready").set(sum(ready))
            shared.metrics.partitions.labels(name, "waiting").set(len(ready) - sum(ready))


async def _every(seconds: float, chore: Callable[[], Awaitable[None]]) -> None:
    while True:
        await chore()
        await asyncio.sleep(seconds)
