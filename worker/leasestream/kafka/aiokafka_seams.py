"""Every use of aiokafka's private parts, but for `topic_ids`.

A program that imports the client may use aiokafka for itself, so whatever is replaced here holds for our clients alone.
"""

import asyncio
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import chain, islice
from operator import attrgetter
from typing import NamedTuple, SupportsIndex

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka import client as client_module
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer import fetcher
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.default_records import DefaultRecordBatch, _DefaultRecordBatchPy
from aiokafka.record.memory_records import _MemoryRecordsPy

from .protocols import Batch, Message, Record

_GAP_S = 0.005  # for each partition that had records: each costs a turn of the router or a decider
_LONGEST_GAP_S = 0.025
_is_ours = ContextVar("is_ours", default=False)


@contextmanager
def _as_ours() -> Iterator[None]:
    """Around a client's start, since the tasks that it makes then inherit the mark."""
    token = _is_ours.set(True)
    try:
        yield
    finally:
        _is_ours.reset(token)


def _replace(module: object, name: str, ours: Callable[..., object]) -> None:
    theirs = getattr(module, name)
    setattr(module, name, lambda *args, **named: (ours if _is_ours.get() else theirs)(*args, **named))


# Or asking about a deleted topic would make it again, with the broker's defaults in place of its configs.
_replace(client_module, "MetadataRequest", partial(MetadataRequest, allow_auto_topic_creation=False))


class KafkaProducer(AIOKafkaProducer):  # type: ignore[misc]
    async def start(self) -> None:
        with _as_ours():
            await super().start()


class Consumer(AIOKafkaConsumer):  # type: ignore[misc]
    async def start(self) -> None:
        """Spaces the fetches. aiokafka asks again the moment it has an answer, which makes tiny batches of a steady
        stream, and a busy loop of the embedded broker's instant empty answers."""
        with _as_ours():
            await super().start()
        fetch = self._fetcher._proc_fetch_request
        due: dict[int, float] = {}

        async def paced(assignment: object, node: int, request: object) -> object:
            if (early := due.get(node, 0) - time.monotonic()) > 0:
                try:
                    await asyncio.sleep(early)
                except asyncio.CancelledError:  # aiokafka expects a fetch that it cancels to end quietly
                    return False
            began = time.monotonic()
            found = await fetch(assignment, node, request)
            due[node] = began + min(_LONGEST_GAP_S, _GAP_S * (1 + len(self._fetcher._records) if found else 5))
            return found

        self._fetcher._proc_fetch_request = paced
        retrieve = self._fetcher._retrieve_offsets

        async def informed(times: dict[TopicPartition, int], timeout_ms: int) -> object:
            """aiokafka would learn of the topics one by one, and sleep for 100 ms after each."""
            if unknown := {partition.topic for partition in times} - self._client._topics:
                await asyncio.wait([self._client.add_topic(topic) for topic in unknown], timeout=1)
            return await retrieve(times, timeout_ms)

        self._fetcher._retrieve_offsets = informed
        # A returning member gets its old assignment back, and aiokafka fails if that names a topic no longer wanted.
        state, assign = self._subscription, self._subscription.assign_from_subscribed
        state.assign_from_subscribed = lambda given: assign({p for p in given if p.topic in state.subscription.topics})

    async def getmany(
        self, *partitions: TopicPartition, timeout_ms: int, most_batches: int | None = None
    ) -> dict[TopicPartition, list[Record]]:
        fetched = await super().getmany(*partitions, timeout_ms=timeout_ms, max_records=most_batches)
        return {partition: list(chain.from_iterable(batches)) for partition, batches in fetched.items()}

    async def rejoin(self) -> None:
        await self._client.force_metadata_update()
        self._coordinator.request_rejoin()

    async def committed_with_note(self, partition: TopicPartition) -> tuple[int, str] | None:
        found = (await self._coordinator.fetch_committed_offsets([partition])).get(partition)
        return (found.offset, found.metadata or "") if found and found.offset >= 0 else None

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


# A fetch. aiokafka is shown each batch as one record, since it would spend more on a record than parsing it costs.


class _Parsed(NamedTuple):
    offset: int  # of the last record
    records: list[Record]


class _Lenient(bytearray):
    """Kafka stores any bytes as a header's name, and aiokafka fails the whole fetch unless they are UTF-8."""

    def __getitem__(self, index: SupportsIndex | slice) -> object:  # type: ignore[override]
        return _Lenient(super().__getitem__(index)) if isinstance(index, slice) else super().__getitem__(index)

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _Batch:
    """Parsed in C, or if that meets such a name, in Python."""

    def __init__(self, fast: DefaultRecordBatch, data: memoryview):
        self._fast, self._data = fast, data

    def __getattr__(self, name: str) -> object:
        return getattr(self._fast, name)

    def __iter__(self) -> Iterator[_Parsed]:
        try:
            records = list(self._fast)
        except UnicodeDecodeError:
            slow = _DefaultRecordBatchPy(self._data)
            slow._maybe_uncompress()
            slow._buffer = _Lenient(slow._buffer)
            records = list(slow)
        if records:
            yield _Parsed(records[-1].offset, records)


class _Batches(_MemoryRecordsPy):  # type: ignore[misc]
    def next_batch(self) -> object:
        data, batch = self._next_slice, super().next_batch()
        return _Batch(batch, data) if isinstance(batch, DefaultRecordBatch) and not batch.is_control_batch else batch


class _Fetched(fetcher.PartitionRecords):  # type: ignore[misc]
    def _consumer_record(self, _partition: TopicPartition, parsed: _Parsed | Record) -> list[Record]:
        """A batch may begin before the offset that was asked for. Records from before Kafka 0.11 come one by one."""
        records = parsed.records if isinstance(parsed, _Parsed) else [parsed]
        return records[bisect_left(records, self.next_fetch_offset, key=attrgetter("offset")) :]


_replace(fetcher, "MemoryRecords", _Batches)
_replace(fetcher, "PartitionRecords", _Fetched)


def fill(batch: Batch, messages: Sequence[Message], start: int, timestamp_ms: int) -> int:
    """Appends messages from `start` on to an empty batch, as its `append` would at twice the cost. Gives how many."""
    append, count = batch._builder.append, 0  # type: ignore[attr-defined]
    for key, value, headers in islice(messages, start, None):
        if append(count, timestamp_ms, key, value, headers) is None:
            break
        count += 1
    batch._relative_offset = count  # type: ignore[attr-defined]
    return count


def is_unexplained(error: errors.KafkaError) -> bool:
    """A broker's own fault, or a code that aiokafka does not know. It calls both fatal, and may wrap them as text."""
    return isinstance(error, errors.UnknownError) or error.args == (repr(errors.UnknownError()),)


def transaction_error(producer: AIOKafkaProducer) -> BaseException | None:
    """What has doomed its transaction. aiokafka tells only at the commit, and until then blames other things."""
    waiter = getattr(getattr(producer, "_txn_manager", None), "_transaction_waiter", None)
    return waiter.exception() if waiter and waiter.done() and not waiter.cancelled() else None


async def abandon(client: AIOKafkaConsumer | AIOKafkaProducer | AIOKafkaAdminClient) -> None:
    """Ends a client's background tasks and connections without waiting for the broker."""
    client._closed = True
    for owner, name in (("_sender", "_sender_task"), ("_fetcher", "_fetch_task")):
        if task := getattr(getattr(client, owner, None), name, None):
            task.cancel()
    await (getattr(client, "client", None) or client._client).close()
