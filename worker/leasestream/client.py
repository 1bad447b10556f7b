"""The public Python API: publish arrivals, and read committed decisions. docs/python.md describes it."""

import asyncio
import threading
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, aclosing, suppress
from decimal import Decimal
from typing import Self, TypeVar

from pydantic import TypeAdapter

from leasestream.contract.arrival import Arrival, Departure, Location
from leasestream.contract.decode import Event, check_arrival
from leasestream.contract.errors import LeasestreamError, Rejected
from leasestream.contract.records import (
    Assignment,
    Charge,
    DormantFee,
    LeasePurchase,
    LedgerRecord,
    Rejection,
    Statement,
)
from leasestream.kafka.clients import KafkaTrouble, check_connection
from leasestream.kafka.cluster import Cluster, open_cluster
from leasestream.kafka.connected import kafka_error
from leasestream.kafka.settings import Kafka
from leasestream.remote.credits import checked_credit, give_credit
from leasestream.remote.ledger import open_ledger
from leasestream.remote.publishing import Publisher, open_publisher
from leasestream.remote.rejections import read_rejections
from leasestream.store.layout import require_layout

__all__ = [
    "Arrival",
    "Assignment",
    "Client",
    "Departure",
    "DormantFee",
    "Kafka",
    "LeasePurchase",
    "LeasestreamError",
    "LedgerRecord",
    "Location",
    "Rejection",
    "Statement",
]
_T = TypeVar("_T")
_AT_ONCE = 5000


class Client:
    """A blocking connection to Leasestream's topics. Use it as a context manager, from one thread at a time.

    Each reading, and each topic that is published to, has connections of its own. Those that meet an error are
    dropped, so no failed call spoils a later one.
    """

    def __init__(self, kafka: Kafka | str = "127.0.0.1:9092"):
        self._kafka = Kafka(servers=kafka) if isinstance(kafka, str) else kafka
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._readings: set[AsyncGenerator[object]] = set()
        self._publishers: dict[str | None, tuple[Publisher, AsyncExitStack]] = {}
        try:
            self._run(check_connection(self._kafka))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._loop.is_closed():
            self._run(self._release())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    async def _release(self) -> None:
        for batches in list(self._readings):
            await self._end(batches)
        for _, connections in self._publishers.values():
            await connections.aclose()
        if closing := asyncio.all_tasks() - {asyncio.current_task()}:  # what an interrupted call left to clean up
            await asyncio.wait(closing, timeout=1)

    def publish(
        self, arrivals: Iterable[Arrival | Departure | Mapping[str, object]], *, topic: str | None = None
    ) -> int:
        """Arrivals and departures, in order. Gives their number once Kafka has them all.

        If one is not valid, it raises and sends none. After any other error, send them again: a repeat is dropped.
        """
        checked = [_checked(position, arrival) for position, arrival in enumerate(arrivals)]
        self._run(self._send(checked, topic))
        return len(checked)

    async def _send(self, arrivals: Sequence[Event], topic: str | None) -> None:
        publisher, connections = self._publishers.pop(topic, (None, AsyncExitStack()))
        async with connections:
            if publisher is None:
                cluster = await connections.enter_async_context(open_cluster(self._kafka))
                publisher = await connections.enter_async_context(open_publisher(cluster, topic))
            for start in range(0, len(arrivals), _AT_ONCE):
                await publisher.send(arrivals[start : start + _AT_ONCE])
            self._publishers[topic] = publisher, connections.pop_all()  # kept open only after a success

    def credit(
        self,
        market: str,
        record: str,
        *,
        id: str,
        amount: Decimal | int | str | None = None,
        reason: str | None = None,
        timeout: float = 60,
    ) -> LeasePurchase | DormantFee | Assignment:
        """Takes back all or part of the charge whose id is `record`, and gives the credit's own record.

        `id` is your name for the credit. It counts once, so after any error it is safe to ask again.
        """
        asked = checked_credit(market=market, record=record, id=id, amount=amount, reason=reason)

        async def send() -> bytes:
            async with open_cluster(self._kafka) as cluster:
                return await give_credit(cluster, await require_layout(cluster), asked, timeout)

        return TypeAdapter[Charge](Charge).validate_json(self._run(send()))

    def ledger(self, market: str, *, after_seq: int = 0, follow: bool = False) -> Iterator[LedgerRecord]:
        """The committed records in `seq` order. With `follow` it waits for more, for ever."""
        parse = TypeAdapter[LedgerRecord](LedgerRecord).validate_json
        return map(parse, self._read(lambda cluster: open_ledger(cluster, market, after_seq, follow)))

    def rejections(self) -> Iterator[Rejection]:
        async def open_rejections(cluster: Cluster) -> AsyncGenerator[list[Rejection]]:
            return read_rejections(cluster, await require_layout(cluster))

        return self._read(open_rejections)

    def _read(self, opener: Callable[[Cluster], Coroutine[object, object, AsyncGenerator[list[_T]]]]) -> Iterator[_T]:
        """It connects at once, so that a wrong setting is raised by the call and not by the first iteration."""

        async def read() -> AsyncGenerator[list[_T]]:
            async with open_cluster(self._kafka) as cluster, aclosing(await opener(cluster)) as opened:
                yield []
                async for batch in opened:
                    yield batch

        async def more() -> list[_T] | None:
            return await anext(batches, None)

        def each() -> Iterator[_T]:
            try:
                while (batch := self._run(more())) is not None:
                    yield from batch
            finally:
                if not self._loop.is_closed():  # without waiting: the garbage collector may call this from any thread
                    self._loop.call_soon_threadsafe(lambda: self._loop.create_task(self._end(batches)))

        batches = read()
        self._run(more())
        self._readings.add(batches)
        return each()

    async def _end(self, batches: AsyncGenerator[object]) -> None:
        with suppress(RuntimeError):  # it was interrupted, and is closing itself
            await batches.aclose()
        self._readings.discard(batches)

    def _run(self, work: Coroutine[object, object, _T]) -> _T:
        if self._loop.is_closed():
            work.close()
            raise LeasestreamError("the client is closed")
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result()
        except KafkaTrouble as error:
            raise kafka_error(self._kafka, error) from error
        finally:
            future.cancel()


def _checked(position: int, arrival: Arrival | Departure | Mapping[str, object]) -> Event:
    try:
        return check_arrival(dict(arrival))
    except Rejected as refusal:
        raise LeasestreamError(f"arrival {position}: {refusal.message}") from None
