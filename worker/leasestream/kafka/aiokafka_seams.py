"""Every use of aiokafka's private parts."""

import asyncio
import time

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.metadata import MetadataRequest

_GAP_S = 0.005  # for each partition that had records: each costs a request or a transaction
_LONGEST_GAP_S = 0.04


class Consumer(AIOKafkaConsumer):  # type: ignore[misc]
    async def start(self) -> None:
        """Spaces the fetches. aiokafka asks again the moment it has an answer, which makes tiny batches of a steady
        stream, and a busy loop of the embedded broker's instant empty answers."""
        await super().start()
        fetch = self._fetcher._proc_fetch_request
        due: dict[int, float] = {}

        async def paced(assignment: object, node: int, request: object) -> object:
            if (early := due.get(node, 0) - time.monotonic()) > 0:
                await asyncio.sleep(early)
            began = time.monotonic()
            found = await fetch(assignment, node, request)
            due[node] = began + min(_LONGEST_GAP_S, _GAP_S * (1 + len(self._fetcher._records) if found else 5))
            return found

        self._fetcher._proc_fetch_request = paced

    def set_fetch_wait(self, milliseconds: int) -> None:
        self._fetcher._fetch_max_wait_ms = milliseconds

    @property
    def member_id(self) -> str:
        return str(self._coordinator.member_id)

    def known_position(self, partition: TopicPartition) -> int | None:
        """`position`, without a chance of waiting."""
        assignment = self._subscription.subscription.assignment
        state = assignment and assignment.state_value(partition)
        return state.position if state and state.has_valid_position else None


async def count_partitions(admin: AIOKafkaAdminClient, topics: list[str]) -> dict[str, int]:
    """Of those that exist. `describe_topics` would create the others, on a broker that allows that."""
    found = (await admin._send_request(MetadataRequest(topics, False))).to_object()["topics"] if topics else []
    return {topic["topic"]: len(topic["partitions"]) for topic in found if topic["partitions"]}


async def abandon(client: AIOKafkaConsumer | AIOKafkaProducer | AIOKafkaAdminClient) -> None:
    """Ends a client's background tasks and connections without waiting for the broker."""
    client._closed = True
    for owner, name in (("_sender", "_sender_task"), ("_fetcher", "_fetch_task")):
        if task := getattr(getattr(client, owner, None), name, None):
            task.cancel()
    await (getattr(client, "client", None) or client._client).close()
