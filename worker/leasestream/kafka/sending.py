"""Sending messages in large batches, alone or as one transaction."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import TypeVar

from aiokafka import errors

from .aiokafka_seams import fill, transaction_error
from .protocols import Batch, Message, Producer

Place = tuple[str, int]  # topic and partition
Messages = dict[Place, list[Message]]
Packed = dict[Place, list[Batch]]  # the same as Kafka takes them, in half the memory
Ends = dict[Place, int]  # the offset after the last message in each
_SILENCE_S = 25  # without an answer for this long, plus a little for each record, the outcome counts as unknown
_T = TypeVar("_T")


def _batches(producer: Producer, topic: str, messages: Sequence[Message]) -> Iterable[Batch]:
    packed, timestamp = 0, time.time_ns() // 1_000_000
    while packed < len(messages):
        if not (count := fill(batch := producer.create_batch(), messages, packed, timestamp)):
            raise errors.MessageSizeTooLargeError(f"a record for {topic} does not fit in an empty batch")
        packed += count
        yield batch


def pack_messages(producer: Producer, messages: Messages) -> Packed:
    """What one transactional producer has packed, any other can send."""
    return {place: list(_batches(producer, place[0], each)) for place, each in messages.items()}


def count_messages(packed: Packed) -> int:
    return sum(batch.record_count() for batches in packed.values() for batch in batches)


async def _send(producer: Producer, topic: str, partition: int, batches: Iterable[Batch]) -> int:
    end = 0
    for batch in batches:
        try:
            end = (await (await producer.send_batch(batch, topic, partition=partition))).offset + batch.record_count()
        except errors.MessageSizeTooLargeError:
            raise errors.MessageSizeTooLargeError(f"raise max.message.bytes on the topic {topic}") from None
        except errors.KafkaError as error:
            cause = transaction_error(producer) or error
            if isinstance(cause, errors.TopicAuthorizationFailedError):  # a transaction's may name other topics
                raise errors.TopicAuthorizationFailedError(cause.args[0] if cause.args else topic, "Write") from None
            raise
    return end


async def deliver(producer: Producer, topic: str, partition: int, messages: Sequence[Message]) -> int:
    """Sends in order, and waits for every acknowledgement. Gives the offset after the last."""
    return await _send(producer, topic, partition, _batches(producer, topic, messages))


async def transact(producer: Producer, packed: Packed, on_sent: Callable[[], None] = lambda: None) -> Ends:
    """All or none. After any exception, nothing is known about which."""
    async with asyncio.timeout(_SILENCE_S + count_messages(packed) / 5000):
        await producer.begin_transaction()
        # aiokafka would commit a transaction some of whose batches failed, so each is awaited first.
        ends = await all_of(*(_send(producer, *place, batches) for place, batches in packed.items()))
        on_sent()
        await producer.commit_transaction()
    return dict(zip(packed, ends, strict=True))


async def all_of(*work: Awaitable[_T]) -> list[_T]:
    """Like `gather`, but a failure leaves nothing running."""
    tasks = [asyncio.ensure_future(part) for part in work]
    try:
        return list(await asyncio.gather(*tasks))
    finally:
        for task in tasks:
            task.cancel()
