"""Questions and orders to a Kafka cluster about topics and offsets."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import NamedTuple

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.coordinator.protocol import ConsumerProtocol

from leasestream.contract.errors import LeasestreamError

from .clients import check_connection, new_admin, new_producer, new_reader, running, shut, started
from .protocols import Producer, Reader
from .reading import Batches, read_until
from .settings import Kafka
from .topic_ids import Metadata, TopicFacts


class Wanted(NamedTuple):
    name: str
    partitions: int
    replication: int
    config: dict[str, str]


class Member(NamedTuple):
    topics: set[str]  # those it asks for
    partitions: list[TopicPartition]  # those it was given


class TopicReplaced(OSError):
    def __str__(self) -> str:
        return f"the topic {self.args[0]} has been deleted or made again"


class Cluster:
    def __init__(self, kafka: Kafka, admin: AIOKafkaAdminClient, reader: Reader):
        self.kafka, self._admin, self._reader = kafka, admin, reader
        self._metadata = Metadata(admin)
        self._asked: dict[str, tuple[float, asyncio.Task[dict[str, TopicFacts]]]] = {}  # the latest, with its time
        self._fenced: deque[str] = deque(maxlen=64)
        self._fencing = asyncio.Lock()

    def at(self, prefix: str) -> "Cluster":
        """Another Leasestream in this cluster, on the same connections."""
        return Cluster(replace(self.kafka, prefix=prefix), self._admin, self._reader)

    async def describe(self, topics: Iterable[str], patience_s: float = 0) -> dict[str, TopicFacts]:
        """Those that exist. With patience it asks again, since a broker may not yet have heard of a new topic."""
        names, clock = sorted(set(topics)), asyncio.get_running_loop().time
        deadline = clock() + patience_s
        while len(found := await self._metadata.describe(names)) < len(names) and clock() < deadline:
            await asyncio.sleep(0.05)
        return found

    async def partition_counts(self, topics: Iterable[str], patience_s: float = 0) -> dict[str, int]:
        return {name: facts.partitions for name, facts in (await self.describe(topics, patience_s)).items()}

    async def confirm(self, topic: str, topic_id: str, within_s: float = 0) -> None:
        """Raises unless the topic still has this id, so that all read from it until now came from that very topic.

        Callers share a request if it leaves after they called, or no more than `within_s` before.
        """
        if not topic_id:
            return
        called = asyncio.get_running_loop().time()
        await asyncio.sleep(0.001)  # the lanes that one fetch has fed then all wait here
        if topic not in self._asked or self._asked[topic][0] <= called - within_s:
            request = asyncio.create_task(self.describe([topic]))
            request.add_done_callback(lambda _: request.cancelled() or request.exception())  # its callers may be gone
            self._asked[topic] = asyncio.get_running_loop().time(), request
        found = await asyncio.shield(self._asked[topic][1])
        if topic not in found or found[topic].id != topic_id:
            raise TopicReplaced(topic)

    async def brokers(self) -> int:
        return len((await self._admin.describe_cluster())["brokers"])

    async def create(self, wanted: Iterable[Wanted]) -> None:
        """Waits until they can be seen. A topic that someone else has just made is no error."""
        topics = {each.name: NewTopic(*each[:3], topic_configs=each.config) for each in wanted}
        for name, code, *message in (await self._admin.create_topics(list(topics.values()))).topic_errors:
            if code == errors.TopicAuthorizationFailedError.errno:
                raise errors.TopicAuthorizationFailedError(name, "Create")
            if code not in (0, errors.TopicAlreadyExistsError.errno):
                cause = (message and message[0]) or errors.for_code(code)
                raise LeasestreamError(f"cannot create the topic {name}: {cause}")
        if unseen := topics.keys() - (await self.describe(topics, 30)).keys():
            raise LeasestreamError(f"the topic {min(unseen)} was created, and cannot be seen: check the ACLs")

    async def configs(self, topics: Iterable[str]) -> dict[str, dict[str, str]]:
        found, resources = {}, [ConfigResource(ConfigResourceType.TOPIC, topic) for topic in topics]
        for response in await self._admin.describe_configs(resources) if resources else ():
            for code, message, _, topic, entries in response.resources:
                if code == errors.TopicAuthorizationFailedError.errno:
                    raise errors.TopicAuthorizationFailedError(topic, "DescribeConfigs")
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

    async def stable_end(self, topic: str, number: int) -> int:
        """Short of any open transaction."""
        async with running(new_reader(self.kafka)) as reader:
            return (await reader.end_offsets([TopicPartition(topic, number)]))[TopicPartition(topic, number)]

    async def read(self, topic: str, number: int, start: int | None = None, end: int | None = None) -> Batches:
        """Committed records, by default from the beginning to the present end. Close it with `aclosing`."""
        end, partition = await self.end(topic, number) if end is None else end, TopicPartition(topic, number)
        if end > (start or 0):
            async with running(new_reader(self.kafka)) as reader:
                reader.assign([partition])
                if start is not None:
                    reader.seek(partition, start)
                async for records in read_until(reader, partition, end):
                    yield [record for record in records if record.offset < end]

    @asynccontextmanager
    async def producer(self, transactional_id: str | None = None) -> AsyncIterator[Producer]:
        """With an id, it fences every earlier producer of that id."""
        client = await started(new_producer(self.kafka, transactional_id))
        try:
            yield client
        finally:
            await shut(client, 0.5)

    async def fence(self, transactional_id: str) -> None:
        """For an id that no producer will take up again, so that once is enough."""
        async with self._fencing:
            if not self.has_fenced(transactional_id):
                async with self.producer(transactional_id):
                    self._fenced.append(transactional_id)

    def has_fenced(self, transactional_id: str) -> bool:
        return transactional_id in self._fenced

    async def members(self) -> list[Member]:
        """Of the workers' group. There are none while it rebalances."""
        (response,) = await self._admin.describe_consumer_groups([self.kafka.group])
        code, _, state, _, _, members, *_ = response.groups[0]
        if code:
            raise errors.for_code(code)(self.kafka.group)
        asked, given = ConsumerProtocol.METADATA.decode, ConsumerProtocol.ASSIGNMENT.decode
        if state != "Stable" or not all(topics and partitions for *_, topics, partitions in members):
            return []
        return [Member(set(asked(topics).subscription), given(own).partitions()) for *_, topics, own in members]

    async def group_offsets(
        self, partitions: list[TopicPartition], topic_ids: Mapping[str, str] | None = None
    ) -> dict[TopicPartition, int]:
        """Without those whose note ends in another id than the one given: they count in a topic since deleted."""
        found = await self._admin.list_consumer_group_offsets(self.kafka.group, partitions=partitions)
        return {
            partition: max(0, entry.offset)
            for partition, entry in found.items()
            if not topic_ids or (entry.metadata or "").rpartition("/")[2] in ("", topic_ids[partition.topic])
        }


@asynccontextmanager
async def open_cluster(kafka: Kafka, patience_s: float = 0) -> AsyncIterator[Cluster]:
    await check_connection(kafka, patience_s)
    async with running(new_admin(kafka)) as admin, running(new_reader(kafka, committed=False)) as reader:
        yield Cluster(kafka, admin, reader)
