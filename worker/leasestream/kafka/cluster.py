"""Questions and orders to a Kafka cluster about topics and offsets."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from leasestream.contract.errors import LeasestreamError

from .aiokafka_seams import count_partitions
from .clients import check_connection, new_admin, new_producer, new_reader, running, shut, started
from .protocols import Producer, Reader
from .reading import Batches, read_until
from .settings import Kafka


class Cluster:
    def __init__(self, kafka: Kafka, admin: AIOKafkaAdminClient, reader: Reader):
        self.kafka, self._admin, self._reader = kafka, admin, reader

    async def partition_counts(self, topics: Iterable[str], patience_s: float = 0) -> dict[str, int]:
        """Of those that exist. With patience it asks again, since a broker may not yet have heard of a new topic."""
        names, deadline = sorted(set(topics)), time.monotonic() + patience_s
        while True:
            counts = await count_partitions(self._admin, names)
            if len(counts) == len(names) or time.monotonic() >= deadline:
                return counts
            await asyncio.sleep(0.05)

    async def brokers(self) -> int:
        return len((await self._admin.describe_cluster())["brokers"])

    async def create(self, configs: dict[str, dict[str, str]], partitions: dict[str, int], replication: int) -> None:
        """Waits until they can be seen. A topic that someone else has just made is no error."""
        if not configs:
            return
        topics = [NewTopic(name, partitions[name], replication, topic_configs=configs[name]) for name in configs]
        for name, code, *message in (await self._admin.create_topics(topics)).topic_errors:
            if code not in (0, errors.TopicAlreadyExistsError.errno):
                cause = (message and message[0]) or errors.for_code(code)
                raise LeasestreamError(f"cannot create the topic {name}: {cause}")
        if unseen := configs.keys() - (await self.partition_counts(configs, 30)).keys():
            raise LeasestreamError(f"the topic {min(unseen)} was created, and cannot be seen: check the ACLs")

    async def configs(self, topics: Iterable[str]) -> dict[str, dict[str, str]]:
        found, resources = {}, [ConfigResource(ConfigResourceType.TOPIC, topic) for topic in topics]
        for response in await self._admin.describe_configs(resources):
            for code, message, _, topic, entries in response.resources:
                if code:
                    raise errors.for_code(code)(message or topic)
                found[topic] = {entry[0]: entry[1] for entry in entries}
        return found

    async def ends(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """Open transactions included."""
        return dict(await self._reader.end_offsets(wanted)) if (wanted := list(partitions)) else {}

    async def beginnings(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return dict(await self._reader.beginning_offsets(wanted)) if (wanted := list(partitions)) else {}

    async def end(self, topic: str, number: int) -> int:
        return (await self.ends([TopicPartition(topic, number)]))[TopicPartition(topic, number)]

    async def beginning(self, topic: str, number: int) -> int:
        return (await self.beginnings([TopicPartition(topic, number)]))[TopicPartition(topic, number)]

    async def read(self, topic: str, number: int, start: int | None = None, end: int | None = None) -> Batches:
        """Committed records, by default from the beginning to the present end. Close it with `aclosing`."""
        end, partition = await self.end(topic, number) if end is None else end, TopicPartition(topic, number)
        if end > (start or 0):
            async with running(new_reader(self.kafka)) as reader:
                reader.assign([partition])
                if start is not None:
                    reader.seek(partition, start)
                async for records in read_until(reader, partition, end):
                    yield records

    @asynccontextmanager
    async def producer(self, transactional_id: str | None = None) -> AsyncIterator[Producer]:
        """With an id, it fences every earlier producer of that id."""
        client = await started(new_producer(self.kafka, transactional_id))
        try:
            yield client
        finally:
            await shut(client, 0.5)

    async def group_offsets(self, partitions: list[TopicPartition]) -> dict[TopicPartition, int]:
        found = await self._admin.list_consumer_group_offsets(self.kafka.group, partitions=partitions)
        return {partition: max(0, entry.offset) for partition, entry in found.items()}


@asynccontextmanager
async def open_cluster(kafka: Kafka, patience_s: float = 0) -> AsyncIterator[Cluster]:
    await check_connection(kafka, patience_s)
    async with running(new_admin(kafka)) as admin, running(new_reader(kafka, committed=False)) as reader:
        yield Cluster(kafka, admin, reader)
