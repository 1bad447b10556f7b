"""Sending arrivals."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress

from leasestream.contract.decode import Event, encode_arrival
from leasestream.kafka.clients import partition_of
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.protocols import Message, Producer
from leasestream.kafka.rights import Denied
from leasestream.kafka.sending import all_of, deliver
from leasestream.kafka.settings import check_topic_name
from leasestream.store.layout import Layout, read_layout
from leasestream.store.topics import create_input


class Publisher:
    """A market's arrivals all go to one partition, so they keep their order."""

    def __init__(self, producer: Producer, topic: str, partitions: int):
        self._producer, self.topic, self._partitions = producer, topic, partitions

    def partition(self, market: str) -> int:
        return partition_of(market, self._partitions)

    async def send(self, arrivals: Iterable[Event]) -> dict[int, int]:
        """Returns once Kafka has them all, with the offset after the last in each partition."""
        messages: dict[int, list[Message]] = {}
        for arrival in arrivals:
            message: Message = arrival.market.encode(), encode_arrival(arrival), []
            messages.setdefault(self.partition(arrival.market), []).append(message)
        async with asyncio.timeout(120):
            ends = await all_of(*(deliver(self._producer, self.topic, *batch) for batch in messages.items()))
        return dict(zip(messages, ends, strict=True))


def usual_input(cluster: Cluster, layout: Layout | None) -> str:
    """The arrivals topic, or the workers' first input topic if they do not read that one."""
    arrivals = cluster.kafka.topics.arrivals
    return layout.inputs[0] if layout and arrivals not in layout.inputs else arrivals


@asynccontextmanager
async def open_publisher(cluster: Cluster, topic: str | None = None) -> AsyncIterator[Publisher]:
    if topic is None:
        topic = cluster.kafka.topics.arrivals
        with suppress(*Denied):  # a producer needs no right but Write on its topic
            topic = usual_input(cluster, await read_layout(cluster))
    check_topic_name(topic, "--topic")
    await create_input(cluster, topic)
    async with cluster.producer() as producer:
        yield Publisher(producer, topic, (await cluster.partition_counts([topic], 30))[topic])
