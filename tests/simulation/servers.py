"""Kafka and Redis in memory, on a clock that jumps to the next event."""

import asyncio
import copy
import itertools
from collections import defaultdict
from dataclasses import dataclass, field
from types import SimpleNamespace

import redis.exceptions
from aiokafka import TopicPartition, errors

from leasestream.store import redis_rows


class JumpingLoop(asyncio.BaseEventLoop):
    def __init__(self):
        super().__init__()
        self._now, self._selector = 0.0, self

    def time(self):
        return self._now

    def select(self, timeout):
        assert timeout is not None, "nothing more can happen"
        self._now += timeout

    def _process_events(self, events):
        pass

    def _write_to_self(self):
        pass


@dataclass(eq=False)
class Transaction:
    state: str = "open"
    logs: dict = field(default_factory=dict)  # those written to, with the first offset in each
    records: list = field(default_factory=list)


@dataclass(slots=True)
class Record:
    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    transaction: Transaction | None = None
    headers: tuple = ()


class Log:
    """One partition. A transaction's marker takes an offset, as in Kafka."""

    def __init__(self):
        self.slots, self.first, self.open = [], 0, []

    @property
    def end(self):
        return len(self.slots)

    @property
    def stable_end(self):
        return min((transaction.logs[self] for transaction in self.open), default=self.end)

    def committed(self, start=0, end=None):
        records = self.slots[max(start, self.first) : end]
        return [r for r in records if r and (not r.transaction or r.transaction.state == "committed")]

    def compact(self):
        """Keeps the last record of each key, and drops the tombstones."""
        kept = {record.key: record for record in self.committed(0, self.stable_end)}
        for offset in range(self.stable_end):
            if (record := self.slots[offset]) and (kept.get(record.key) is not record or record.value is None):
                self.slots[offset] = None


class Kafka:
    def __init__(self):
        self.topics, self.offsets = {}, {}
        self.ever_committed = defaultdict(list)  # by topic name: what a consumer that misses nothing has seen
        self.waiting = defaultdict(list)  # futures, by partition
        self._producers, self._ids = {}, itertools.count(1)

    def create(self, name, partitions, config):
        logs = [Log() for _ in range(partitions)]
        self.topics.setdefault(name, SimpleNamespace(id=f"id{next(self._ids)}", logs=logs, config=config))

    def delete(self, name):
        for number in range(len(self.topics.pop(name).logs)):
            self.offsets.pop((name, number), None)
            self._wake(name, number)

    def log(self, topic, number):
        if topic not in self.topics or number >= len(self.topics[topic].logs):
            raise errors.UnknownTopicOrPartitionError(topic)
        return self.topics[topic].logs[number]

    def append(self, topic, number, rows, transaction=None):
        """Each row is a timestamp, a key and a value."""
        log = self.log(topic, number)
        records = [Record(topic, number, offset, *row, transaction) for offset, row in enumerate(rows, log.end)]
        if transaction:
            if transaction.state != "open":
                raise errors.ProducerFenced
            if log not in transaction.logs:
                transaction.logs[log] = log.end
                log.open.append(transaction)
            transaction.records += records
        log.slots += records
        self._wake(topic, number)
        return records[0]

    def _wake(self, topic, number):
        for future in self.waiting.pop(TopicPartition(topic, number), ()):
            future.done() or future.set_result(None)

    def fence(self, name, producer):
        if (last := self._producers.get(name)) and last.transaction and last.transaction.state == "open":
            self.end(last.transaction, "aborted")
        if last:
            last.fenced = True
        self._producers[name] = producer

    def end(self, transaction, state):
        if transaction.state != "open":
            raise errors.ProducerFenced
        transaction.state = state
        for log in transaction.logs:
            log.open.remove(transaction)
            log.slots.append(None)
        for record in transaction.records * (state == "committed"):
            self.ever_committed[record.topic].append(record)


class Redis:
    """It knows the store's scripts by their text, and does in Python what they do in Lua."""

    def __init__(self):
        self.hashes, self.snapshot = defaultdict(dict), defaultdict(dict)
        self.error = None  # what every request meets

    def save(self):
        self.snapshot = copy.deepcopy(self.hashes)

    def roll_back(self):
        self.hashes = copy.deepcopy(self.snapshot)

    def check(self):
        if self.error:
            raise self.error()

    def run(self, script, keys, arguments):
        self.check()
        meta, tables = self.hashes[keys[0]], [self.hashes[key] for key in keys[1:]]
        if script is redis_rows._CLAIM:
            layout, _, owner, *at_most = arguments
            position = meta.get("position", -1)
            if meta.get("layout", layout) != layout:
                return "foreign"
            if at_most and position > at_most[0]:
                return "overtaken"
            meta.update(layout=layout, owner=owner, position=position)
            return str(position)
        if script is redis_rows._SCAN:
            return meta.get("owner") == arguments[0] and [b"0", [part for row in tables[0].items() for part in row]]
        if meta.get("owner") != arguments[0]:
            return "has another owner, or was flushed"
        if script is redis_rows._RESET:
            meta["position"] = -1
            for table in tables:
                table.clear()
            return "ok"
        assert script is redis_rows._WRITE
        _, expected, position, size, *rows = arguments
        if meta["position"] != expected or sum(map(len, tables)) != size:
            return "is out of step"
        meta["position"] = position
        for number, name, value in zip(rows[::3], rows[1::3], rows[2::3], strict=True):
            tables[number - 2].update({name: value}) if value else tables[number - 2].pop(name, None)
        return "ok"

    def rows(self, partition):
        tables = (rows for key, rows in self.hashes.items() if f"{{{partition}}}" in key and not key.endswith(":meta"))
        return {name: value for rows in tables for name, value in rows.items()}


REDIS_ERRORS = redis.exceptions.ConnectionError, redis.exceptions.ReadOnlyError, redis.exceptions.OutOfMemoryError
