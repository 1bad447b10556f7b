"""A running worker: a Faust app with two agents, the router and the decider, and a lane for each assigned partition."""

import asyncio
import logging
from collections.abc import AsyncIterable, Awaitable, Callable
from contextlib import suppress
from itertools import islice

from aiokafka import TopicPartition
from faust.types import ChannelT
from mode import CrashingSupervisor
from redis.exceptions import RedisError

from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.kafka.clients import KafkaTrouble
from leasestream.kafka.connected import kafka_error
from leasestream.store.checks import journal_grown, verify
from leasestream.store.redis_rows import explain, ping

from . import probes
from .decider import open_decider
from .faust_seams import App
from .feed import Feed, Progress
from .lane import Lane, Opener, Shared
from .router import open_router

log = logging.getLogger(__name__)
_STAGES: dict[str, Opener] = {"router": open_router, "decider": open_decider}
_LANES_AT_ONCE = 32
_REJOIN_GAP_S = 10


class Worker:
    def __init__(self, app: App, shared: Shared):
        self._app, self._shared, self._settings, self._unready = app, shared, shared.settings, shared.health.unready
        inherited = shared.layout.inherited.keys() & set(shared.layout.inputs)  # less those that have been deleted
        self._subscribed = sorted({*shared.settings.plan.inputs, *inherited, shared.settings.kafka.topics.journal})
        self._redis = shared.settings.redis.async_client()
        self._may_rejoin_at = 0.0
        for topic in self._subscribed:
            shared.metrics.unread.labels(topic)
        self._channels = {name: self._agent(name) for name in _STAGES}
        self._lanes: list[Lane] = []
        self._queued: dict[Lane, asyncio.Future[None]] = {}
        self._reported: dict[TopicPartition, Progress] = {}
        self._joins: dict[str, float] = {}
        self._closing = asyncio.Lock()
        app.assigned, app.revoked = self._on_assigned, self._on_revoked

    async def run(self) -> None:
        """Once the app has started, and until cancelled."""
        await self._app.consumer.subscribe(self._subscribed)
        await asyncio.gather(
            self._app.group.pump(),
            _every(0.25, self._report_offsets),
            _every(3, self._check_kafka),
            _every(3, self._check_redis),
            _every(1, self._show_health),
            self._watch_faust(),
        )

    def has_backlog(self) -> bool:
        """Any thread may ask."""
        return any(lane.stage is not None and lane.feed.waiting for lane in self._lanes)

    async def stop(self) -> None:
        self._unready.report("group", "stopping")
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
        elif self._unready.about("group") != "stopping":
            self._lanes = [self._new_lane(partition) for partition in partitions]
            self._unready.report("group", None)
            log.info("assigned %d partitions", len(partitions))

    def _has_twin(self) -> bool:
        """Two workers with one instance id drop each other from the group for ever, and aiokafka does not say why."""
        now = asyncio.get_running_loop().time()
        self._joins = {member: at for member, at in self._joins.items() if at > now - 30}
        self._joins.setdefault(self._app.group.member_id, now)
        return bool(self._settings.instance_id) and len(self._joins) > 5

    def _new_lane(self, partition: TopicPartition) -> Lane:
        name = "decider" if partition.topic == self._settings.kafka.topics.journal else "router"
        lane = Lane(self._shared, Feed(self._shared.group, partition, lambda: self._offer(lane)), name, _STAGES[name])
        return lane

    async def _on_revoked(self) -> None:
        self._unready.report("group", self._unready.about("group") or "the group is rebalancing")
        await asyncio.shield(self._close_lanes())

    async def _close_lanes(self) -> None:
        async with self._closing:
            await asyncio.gather(*(lane.close() for lane in self._lanes))
            self._shared.writers.retire()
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
                if any(done.offset and topic in self._settings.plan.inputs for (topic, _), done in moved.items()):
                    probes.reached("router.committed")

    async def _check_kafka(self) -> None:
        """Raises a refusal if the topics have become unsafe."""
        shared, lanes = self._shared, self._lanes
        try:
            async with asyncio.timeout(8):
                await verify(shared.cluster, shared.layout)
                existing = await self._check_readers()
                ends = await shared.cluster.ends(lane.partition for lane in lanes if lane.partition in existing)
        except KafkaTrouble as error:
            self._unready.report("kafka", str(kafka_error(self._settings.kafka, error)))
        else:
            self._unready.report("kafka", None)
            for name in _STAGES:
                done = {lane.partition: lane.done.offset if lane.done else 0 for lane in lanes if lane.name == name}
                waiting = (max(0, ends.get(partition, 0) - offset) for partition, offset in done.items())
                shared.metrics.lag.labels(name).set(sum(waiting))
        shared.metrics.kafka_up.set(not self._unready.about("kafka"))

    async def _check_readers(self) -> set[TopicPartition]:
        """Kafka hands a returning member its old partitions, whatever has been added since, and says nothing.

        Gives the partitions that exist.
        """
        members = await self._shared.cluster.members()
        topics = sorted({*self._subscribed, *(topic for member in members for topic in member.topics)})
        counts = await self._shared.cluster.partition_counts(topics)
        existing = {TopicPartition(topic, number) for topic, count in counts.items() for number in range(count)}
        if not members:
            return existing
        read = {each for member in members for each in member.partitions if each.topic in member.topics}
        unread = sorted(existing - read | {TopicPartition(topic, 0) for topic in topics if topic not in counts})
        for topic in topics:
            self._shared.metrics.unread.labels(topic).set(sum(each.topic == topic for each in unread))
        named = (f"{topic} partition {n}" if topic in counts else f"{topic}, which is deleted" for topic, n in unread)
        trouble = f"no worker reads {', '.join(islice(named, 8))}" if unread else None
        if trouble and trouble != self._unready.about("readers"):
            log.warning("%s", trouble)
        self._unready.report("readers", trouble)
        now = asyncio.get_running_loop().time()
        if read != existing and now > self._may_rejoin_at:
            self._may_rejoin_at = now + _REJOIN_GAP_S
            await self._app.group.rejoin()
        return existing

    async def _check_redis(self) -> None:
        """The deciders report on their own writes. A worker that has none must still know."""
        try:
            await ping(self._redis)
            self._shared.health.stale.report("redis", None)
        except RedisError as error:
            self._shared.health.stale.report("redis", str(explain(error, self._settings.redis)))

    async def _show_health(self) -> None:
        metrics = self._shared.metrics
        metrics.redis_up.set(not self._shared.health.stale.texts())
        for name in _STAGES:
            ready = [lane.stage is not None for lane in self._lanes if lane.name == name]
            metrics.partitions.labels(name, "ready").set(sum(ready))
            metrics.partitions.labels(name, "waiting").set(len(ready) - sum(ready))


async def _every(seconds: float, chore: Callable[[], Awaitable[None]]) -> None:
    while True:
        await chore()
        await asyncio.sleep(seconds)
