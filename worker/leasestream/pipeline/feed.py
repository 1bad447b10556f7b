"""The records of one assigned partition, on their way from the group's consumer to the router or the decider."""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from itertools import accumulate
from typing import NamedTuple, Protocol

from aiokafka import TopicPartition

from leasestream.kafka.protocols import Record

AHEAD_BYTES = 2**20  # a partition is paused once this much has been fetched and not taken
_RECORD_OVERHEAD = 50


def sizes_of(records: list[Record]) -> list[int]:
    return [len(record.value or b"") + len(record.key or b"") + _RECORD_OVERHEAD for record in records]


class Run:
    """The reading of one partition from one seek on. Each counter is written by one thread only."""

    def __init__(self, feed: "Feed", position: int):
        self.feed = feed
        self.records: list[Record] = []
        self.sizes: list[int] = []
        self.position = self.fetched_position = position
        self.fetched_bytes = self.taken_bytes = 0
        self.error: Exception | None = None

    @property
    def has_room(self) -> bool:
        return self.fetched_bytes - self.taken_bytes < AHEAD_BYTES


class Progress(NamedTuple):
    """What the group keeps for a partition."""

    offset: int  # the first that is not finished with
    note: str = ""  # says which topic of that name the offset counts in


class Membership(Protocol):
    """A worker's place in the consumer group."""

    async def committed(self, partition: TopicPartition) -> Progress | None: ...

    async def commit(self, offsets: Mapping[TopicPartition, Progress]) -> object:
        """Raises unless this worker is in the group's present generation."""

    def follow(self, partition: TopicPartition, run: Run | None) -> None:
        """Hands the records from the run's position on to its feed, or stops."""

    def made_room(self, partition: TopicPartition) -> None: ...


class Feed:
    """The fetched records of one partition. `on_ready` is called while there is something to take."""

    def __init__(self, group: Membership, partition: TopicPartition, on_ready: Callable[[], None]):
        self._group, self.partition, self._on_ready = group, partition, on_ready
        self._run: Run | None = None
        self._taken_position = 0

    def start(self, offset: int) -> None:
        self._run, self._taken_position = Run(self, offset), offset
        self._group.follow(self.partition, self._run)

    def stop(self) -> None:
        self._run = None
        self._group.follow(self.partition, None)

    @property
    def waiting(self) -> bool:
        return (run := self._run) is not None and bool(run.error or run.position != self._taken_position)

    def receive(
        self, run: Run, records: list[Record], sizes: list[int], position: int, error: Exception | None
    ) -> None:
        if run is self._run:
            run.records += records
            run.sizes += sizes
            run.position, run.error = position, error
            self._on_ready()

    def take(self, most_bytes: int, most_records: int) -> tuple[list[Record], int]:
        """At least one record if there is any, and the offset to go on from, which is past transaction markers."""
        if (run := self._run) is None:
            return [], self._taken_position
        if run.error and not run.records:
            raise run.error
        count = max(1, bisect_right(list(accumulate(run.sizes[:most_records])), most_bytes))
        taken, size = run.records[:count], sum(run.sizes[:count])
        del run.records[:count], run.sizes[:count]
        run.taken_bytes += size
        if run.fetched_bytes - run.taken_bytes + size >= AHEAD_BYTES:
            self._group.made_room(self.partition)
        self._taken_position = run.records[0].offset if run.records else run.position
        return taken, self._taken_position
