"""The public Python API: publish arrivals, and read committed decisions. docs/python.md describes it."""

import asyncio
import threading
from collections.abc import AsyncGenerator, Coroutine, Iterable, Iterator, Mapping
from contextlib import AsyncExitStack, suppress
from itertools import islice
from typing import Self, TypeVar

from pydantic import TypeAdapter

from leasestream.contract.arrival import Arrival, Location
from leasestream.contract.decode import Event, check_arrival
from leasestream.contract.errors import LeasestreamError, Rejected
from leasestream.contract.records import Assignment, DormantFee, LeasePurchase, LedgerRecord, Rejection, Statement
from leasestream.kafka.clients import KafkaTrouble
from leasestream.kafka.cluster import open_cluster
from leasestream.kafka.connected import kafka_error
from leasestream.kafka.settings import Kafka
from leasestream.remote.outputs import read_ledger, read_rejections
from leasestream.remote.publishing import Publisher, open_publisher
from leasestream.store.layout import require_layout

__all__ = [
    "Arrival",
    "Assignment",
    "Client",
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


class Client:
    """A blocking connection to Leasestream's topics. Use it as a context manager, from one thread at a time."""

    def __init__(self, kafka: Kafka | str = "127.0.0.1:9092"):
        self._kafka = Kafka(servers=kafka) if isinstance(kafka, str) else kafka
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._open = AsyncExitStack()
        self._reading: set[AsyncGenerator[object]] = set()
        self._publishers: dict[str | None, Publisher] = {}
        try:
            self._cluster = self._run(self._open.enter_async_context(open_cluster(self._kafka)))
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
        for batches in self._reading:
            with suppress(RuntimeError):  # it was interrupted, and is closing itself
                await batches.aclose()
        await self._open.aclose()

    def publish(self, arrivals: Iterable[Arrival | Mapping[str, object]], *, topic: str | None = None) -> int:
        """Gives their number once Kafka has them all. If one is not valid, it raises and sends none.

        After any other error, send them again: a repeat is dropped.
        """
        checked = [_checked(position, arrival) for position, arrival in enumerate(arrivals)]
        if topic not in self._publishers:
            self._publishers[topic] = self._run(self._open.enter_async_context(open_publisher(self._cluster, topic)))
        rest = iter(checked)
        while batch := list(islice(rest, 5000)):
            self._run(self._publishers[topic].send(batch))
        return len(checked)

    def ledger(self, market: str, *, after_seq: int = 0, follow: bool = False) -> Iterator[LedgerRecord]:
        """The committed records in `seq` order. With `follow` it waits for more, for ever."""
        parse = TypeAdapter[LedgerRecord](LedgerRecord).validate_json
        layout = self._run(require_layout(self._cluster))
        return map(parse, self._each(read_ledger(self._cluster, layout, market, after_seq, follow)))

    def rejections(self) -> Iterator[Rejection]:
        layout = self._run(require_layout(self._cluster))
        return self._each(read_rejections(self._cluster, layout))

    def _each(self, batches: AsyncGenerator[list[_T]]) -> Iterator[_T]:
        async def more() -> list[_T] | None:
            return await anext(batches, None)

        self._reading.add(batches)
        while (batch := self._run(more())) is not None:
            yield from batch
        self._reading.discard(batches)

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


def _checked(position: int, arrival: Arrival | Mapping[str, object]) -> Event:
    try:
        return check_arrival(dict(arrival))
    except Rejected as refusal:
        raise LeasestreamError(f"arrival {position}: {refusal.message}") from None
