"""Whether a worker is ready, and the checks that it repeats to find out."""

import asyncio
from typing import Any

from redis import BusyLoadingError, RedisError

from leasestream.kafka.clients import KafkaTrouble
from leasestream.kafka.settings import Redis
from leasestream.pipeline.lane import STAGES, Lane, Shared
from leasestream.store.layout import verify
from leasestream.store.redis_rows import explain


async def check_redis_at_start(client: Any, settings: Redis, patience_s: int) -> None:
    """Waits a little for a server that is still starting, and not at all for a wrong password."""
    for attempts_left in reversed(range(patience_s * 2)):
        try:
            await client.ping()
            return
        except (RedisError, OSError) as error:
            starting = isinstance(error, BusyLoadingError) or isinstance(error.__context__, ConnectionRefusedError)
            if not (attempts_left and starting):
                raise explain(error, settings) from None
            await asyncio.sleep(0.5)


class Health:
    def __init__(self) -> None:
        self.lanes: list[Lane] = []
        self.unready = {"group": "starting"}

    def problems(self) -> list[str]:
        """Called from the HTTP thread too."""
        lanes = ["{} partition {}: {}".format(*lane.partition, lane.trouble) for lane in self.lanes if lane.trouble]
        return [*self.unready.copy().values(), *lanes]

    async def check_kafka(self, shared: Shared) -> None:
        """Raises a refusal if the topics have become unsafe."""
        lanes = self.lanes
        try:
            async with asyncio.timeout(8):
                await verify(shared.cluster, shared.layout)
                ends = await shared.cluster.ends(lane.partition for lane in lanes)
        except KafkaTrouble as error:
            self.unready["kafka"] = f"Kafka: {type(error).__name__}"
        else:
            self.unready.pop("kafka", None)
            for stage in STAGES:
                waiting = (max(0, ends[lane.partition] - (lane.done or 0)) for lane in lanes if lane.stage == stage)
                shared.metrics.lag.labels(stage).set(sum(waiting))
        shared.metrics.kafka_up.set("kafka" not in self.unready)

    async def check_redis(self, shared: Shared) -> None:
        try:
            await shared.redis.ping()
            self.unready.pop("redis", None)
        except RedisError as error:
            self.unready["redis"] = str(explain(error, shared.settings.redis))
        shared.metrics.redis_up.set(not any("Redis at" in problem for problem in self.problems()))
        for stage in STAGES:
            ready = [lane.trouble is None for lane in self.lanes if lane.stage == stage]
            shared.metrics.partitions.labels(stage, "ready").set(sum(ready))
            shared.metrics.partitions.labels(stage, "waiting").set(len(ready) - sum(ready))
