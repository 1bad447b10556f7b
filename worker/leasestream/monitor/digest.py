"""Keeps one journal partition's digested ledgers in Redis, from the ledger and rejection topics.

The rows, and how far each topic has been read, are one hash and change in one step. So after a flush it starts from the
beginning, and of two workers at one partition only one gets to write. It never reads past the `seq` that a market's
own rows in Redis have reached, since it needs those for the same days.
"""

import time
import uuid
from collections import deque
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from math import gcd

import msgspec
from aiokafka import TopicPartition
from redis.exceptions import WatchError

from leasestream.kafka.clients import new_reader, shut, started
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.protocols import Reader, Record
from leasestream.kafka.rights import Denied
from leasestream.remote.status import VIEWS_TABLE, Header, StatusReader, view_field, whose
from leasestream.store.layout import Layout
from leasestream.views.fold import Fold, Line, read_line
from leasestream.views.rejections import Example, Rejections
from leasestream.views.rows import VERSION, pack

_PROGRESS = "progress"
_TURN_S = 0.2  # of CPU time, after which what is done is saved
_SILENCE_S = 2
_BATCHES_AT_ONCE = 2  # a whole fetch of each topic would take far more memory than the folds do
_UNREADABLE = (ValueError, TypeError, RecursionError, msgspec.DecodeError)


class _Progress(msgspec.Struct):
    version: int
    layout: str
    attempt: str  # tells one digest from the next after a flush
    offsets: dict[str, int] = {}


class _Rejection(msgspec.Struct):
    code: str
    message: str
    arrival_id: str | None
    market: str | None


_read_rejection = msgspec.json.Decoder(_Rejection).decode


class _Strand:
    """One partition of one topic. Under an earlier prefix only some of its markets are ours, and only up to `end`."""

    def __init__(
        self, partition: TopicPartition, offsets: dict[str, int], markets: Collection[str] = (), end: int | None = None
    ):
        self.partition, self.name = partition, "{}/{}".format(*partition)
        self.markets, self.end = frozenset(markets), end
        self.fetched = offsets.get(self.name, 0)
        self.waiting: deque[tuple[str, Line, Record]] = deque()

    @property
    def done(self) -> int:
        return self.waiting[0][2].offset if self.waiting else self.fetched


class Digest:
    """After any exception, `close` it and make a new one."""

    def __init__(self, cluster: Cluster, layout: Layout, number: int, status: StatusReader):
        self._cluster, self._layout, self._number, self._status = cluster, layout, number, status
        self._key, self._topics = status.key(number, VIEWS_TABLE), cluster.kafka.topics
        self._saved: bytes | str | None = status.server(number).hget(self._key, _PROGRESS)
        self._progress = _Progress(VERSION, layout.id, uuid.uuid4().hex)
        with suppress(*_UNREADABLE):
            stored = msgspec.json.decode(self._saved or b"", type=_Progress)
            if (stored.version, stored.layout) == (VERSION, layout.id):
                self._progress = stored
        # A topic with another number of partitions than the journal spreads these markets over several.
        journal = layout.partitions[self._topics.journal]

        def spread(topic: str, count: int) -> list[TopicPartition]:
            return [TopicPartition(topic, each) for each in range(count) if (each - number) % gcd(count, journal) == 0]

        self._strands = [
            _Strand(partition, self._progress.offsets)
            for topic in self._topics.outputs.values()
            for partition in spread(topic, layout.partitions[topic])
        ] + [
            _Strand(partition, self._progress.offsets, home.markets, ends[partition.partition])
            for home in layout.earlier
            for topic, ends in home.ends.items()
            for partition in spread(topic, len(ends))
        ]
        self._moved: Collection[str] = ()
        self._reader: Reader | None = None
        self._wanted: list[_Strand] = []  # less the earlier ones that are finished with
        self._assigned: list[_Strand] = []
        self._level_at: bytes | None = None  # the changelog position up to which all is digested
        self._headers: dict[str, Header] = {}
        self._folds: dict[str, Fold] = {}
        self._touched: dict[str, Fold] = {}
        self._rejections: dict[str, Rejections] = {}

    async def close(self) -> None:
        if self._reader:
            await shut(self._reader, 0.2)

    async def turn(self) -> bool:
        """Digests what is new, or some of it. Says whether there is more."""
        request = self._status.server(self._number).pipeline()
        request.hmget(self._status.key(self._number, "meta"), ["layout", "position"])
        request.hget(self._key, _PROGRESS)
        (layout, position), saved = request.execute()
        if saved != self._saved:
            raise WatchError("the digest was flushed, or has another writer")
        if layout != self._layout.id.encode() or not position.isdigit() or position == self._level_at:
            return False
        if saved is None or self._progress.attempt.encode() not in saved:
            self._save({}, afresh=True)
        before, self._headers = self._headers, self._status.headers([str(self._number)])
        self._moved = self._status.moved([str(self._number)])
        more = await self._read()
        for market, header in self._headers.items():
            if header != before.get(market):
                self._fold(market)
        changed = {(m, name): row for m, fold in self._touched.items() for name, row in fold.take_rows().items()}
        self._save(changed | {(market, "rejections"): pack(each) for market, each in self._rejections.items()})
        self._touched, self._rejections, self._level_at = {}, {}, None if more else position
        return more

    def _save(self, rows: dict[tuple[str, str], bytes], afresh: bool = False) -> None:
        self._progress.offsets = {strand.name: strand.done for strand in self._strands}
        progress = msgspec.json.encode(self._progress)
        with self._status.server(self._number).pipeline() as request:
            request.watch(self._key)  # type: ignore[no-untyped-call]
            if request.hget(self._key, _PROGRESS) != self._saved:
                raise WatchError("the digest was flushed, or has another writer")
            request.multi()
            if afresh:
                request.unlink(self._key)
            request.hset(self._key, _PROGRESS, progress, {view_field(*name): row for name, row in rows.items()})
            request.execute()
        self._saved = progress

    # Reading. The four ledger topics were written in one order, so the next record is always at the head of one.

    async def _ends(self) -> dict[TopicPartition, int]:
        ends = await self._cluster.ends(strand.partition for strand in self._strands if strand.end is None)
        for strand in self._strands:
            if strand.end is not None:
                ends[strand.partition] = 0
                with suppress(*Denied):  # an earlier topic may be forbidden, or gone
                    topic, number = strand.partition
                    if strand.fetched < strand.end and await self._cluster.partition_counts([topic]):
                        ends[strand.partition] = min(strand.end, await self._cluster.end(topic, number))
            elif strand.fetched > ends[strand.partition]:  # the topic was made again
                strand.fetched = 0
        return ends

    async def _read(self) -> bool:
        ends = await self._ends()
        self._wanted = [strand for strand in self._strands if strand.end is None or ends[strand.partition]]
        began, heard = time.thread_time(), time.monotonic()
        try:
            while time.thread_time() - began < _TURN_S and time.monotonic() - heard < _SILENCE_S:
                self._apply()
                if hungry := [s for s in self._strands if not s.waiting and s.fetched < ends[s.partition]]:
                    if await self._fetch(hungry):
                        heard = time.monotonic()
                elif not self._pass_a_gap():
                    return False
            return True
        finally:
            if self._reader:  # or it would ask the broker all the time
                self._reader.pause(*(s.partition for s in self._assigned if s.fetched >= ends[s.partition]))

    async def _fetch(self, strands: list[_Strand]) -> bool:
        self._reader = self._reader or await started(new_reader(self._cluster.kafka))
        if self._assigned != self._wanted:
            self._assigned = self._wanted
            self._reader.assign([strand.partition for strand in self._assigned])
            for strand in self._assigned:
                self._reader.seek(strand.partition, strand.fetched)
        partitions, moved = [strand.partition for strand in strands], False
        self._reader.resume(*partitions)
        found = await self._reader.getmany(*partitions, timeout_ms=50, most_batches=_BATCHES_AT_ONCE)
        for strand in strands:
            is_ledger = strand.partition.topic != self._topics.outputs["rejection"]
            for record in found.get(strand.partition, ()):
                try:
                    market = (record.key or b"").decode()
                    if market not in self._headers and not self._is_ours(market, strand.partition):
                        continue
                    if strand.end is not None and market not in strand.markets:
                        continue
                    if is_ledger:
                        strand.waiting.append((market, read_line(record.value), record))
                    else:
                        self._reject(_read_rejection(record.value), record)
                except _UNREADABLE:
                    continue  # a stranger wrote it
            position = await self._reader.position(strand.partition)
            moved, strand.fetched = moved or position != strand.fetched, position
        return moved

    def _is_ours(self, market: str, partition: TopicPartition) -> bool:
        journal = self._topics.journal
        if not market:
            return bool(partition.partition % self._layout.partitions[journal] == self._number)
        return self._layout.partition(journal, market) == self._number

    def _fold(self, market: str) -> Fold:
        if market not in self._touched:
            facts = self._status.facts(market, str(self._number), self._headers[market].day)
            if market not in self._folds:
                self._folds[market] = Fold(facts, partial(self._status.fetch, market, str(self._number)))
            self._touched[market], self._folds[market].facts = self._folds[market], facts
        return self._touched[market]

    def _is_due(self, market: str, line: Line) -> bool:
        return market in self._headers and line.seq <= self._headers[market].books.seq

    def _apply(self) -> None:
        moved = True
        while moved:
            moved = False
            for waiting in [strand.waiting for strand in self._strands if strand.waiting]:
                while waiting:
                    market, line, _ = waiting[0]
                    if market in self._moved:  # its header may be gone, and the line would then never be due
                        moved = bool(waiting.popleft())
                        continue
                    if not self._is_due(market, line) or line.seq > (fold := self._fold(market)).seq + 1:
                        break
                    if line.seq > fold.seq:
                        fold.add(line)
                    moved = bool(waiting.popleft())

    def _pass_a_gap(self) -> bool:
        """With every topic read as far as it can be, a record that is due and cannot follow comes after lost ones."""
        due = [strand.waiting for strand in self._strands if strand.waiting and self._is_due(*strand.waiting[0][:2])]
        if due:
            market = min(due, key=lambda waiting: waiting[0][2].timestamp)[0][0]
            earliest = min((each for each in due if each[0][0] == market), key=lambda waiting: waiting[0][1].seq)
            self._fold(market).add(earliest.popleft()[1])
        return bool(due)

    def _reject(self, rejection: _Rejection, record: Record) -> None:
        market = whose(rejection.market, rejection.code, self._headers)
        if market not in self._rejections:
            self._rejections[market] = self._status.rejections(market, str(self._number))
        at = datetime.fromtimestamp(max(0, record.timestamp) // 1000, UTC)
        rejected = Example(f"{at:%Y-%m-%d %H:%M:%S} UTC", rejection.arrival_id, rejection.message)
        self._rejections[market].add(rejection.code, rejected, at.toordinal())
