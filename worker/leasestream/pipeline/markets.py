"""Step 1 of the decider: a batch of journal entries in, ledger records and table changes out. No I/O."""

import logging
import traceback
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import NamedTuple

from leasestream.contract.decode import Event
from leasestream.contract.errors import LeasestreamError, Rejected, quoted
from leasestream.contract.records import Rejection, Source
from leasestream.contract.times import SECOND_US
from leasestream.market.books import Record
from leasestream.market.market import Market
from leasestream.market.rows import TABLES, pack
from leasestream.market.saving import restore, take_rows
from leasestream.store.changelog import CURSOR, Changes
from leasestream.store.cursor import MAIN, Cursor, Cursors
from leasestream.store.journal import Command, Entry, Forget, Refused, Routed
from leasestream.store.layout import has_moved
from leasestream.store.tables import PartitionTables

from .replies import Requests

log = logging.getLogger(__name__)


class _Events(NamedTuple):
    """Consecutive events of one market, received within a second of each other."""

    received_us: int
    events: list[Event]
    entries: list[Routed]  # for each event, where it came from
    positions: list[int]  # and its position there


_Work = dict[str, list[_Events | Command]]  # by market, in journal order


@dataclass
class Outcome:
    records: dict[str, list[Record]] = field(default_factory=dict)  # by market
    rejections: list[Rejection] = field(default_factory=list)
    changes: Changes = field(default_factory=dict)


def _rejection(entry: Routed, refused: Refused) -> Rejection:
    origin = (entry.topic, entry.partition, *refused.stamp) + (refused.index,) * bool(refused.index)
    digest = blake2b(repr(origin).encode(), digest_size=16).hexdigest()
    source = Source(topic=entry.topic, partition=entry.partition, offset=refused.offset)
    named = {name: getattr(refused, name) for name in ("code", "message", "arrival_id", "market")}
    return Rejection.model_construct(type="rejection", id=f"r-{digest}", **named, source=source)


def _open_share(items: list[_Events | Command], received_us: int) -> _Events:
    if items and isinstance(items[-1], _Events) and abs(received_us - items[-1].received_us) < SECOND_US:
        return items[-1]
    items.append(share := _Events(received_us, [], [], []))
    return share


class Markets:
    """The markets of one journal partition. After `decide` they and the tables are ahead of Kafka until the commit."""

    def __init__(self, tables: PartitionTables, partitions: int):
        self.tables, stored = tables, tables.cursors()
        self._partitions, self._behind, self.writer = partitions, stored.cursors, stored.writer
        self.cursor = self._behind.pop(MAIN)
        self.running: dict[str, Market] = {}
        self.stopped: dict[str, Market | None] = {}  # each as it was last committed, if that can be read

    def restore(self, name: str) -> None:
        try:
            self.running[name] = self._stored(name)
        except LeasestreamError:
            raise
        except Exception as error:
            self._stop(name, self._behind.get(name, self.cursor).copy(), error)

    def _stored(self, name: str) -> Market:
        return restore({table: self.tables.rows(table, name) for table in TABLES})

    def _stop(self, name: str, cursor: Cursor, error: Exception) -> None:
        # Only the frames: an exception's text may quote an arrival.
        frames = "".join(traceback.format_tb(error.__traceback__)).rstrip()
        log.error(
            "market %s is stopped at journal offset %d by %s; it resumes there at the next start\n%s",
            *(quoted(name), cursor.offset, type(error).__name__, frames),
        )
        self.running.pop(name, None)
        self._behind[name] = cursor
        try:
            self.stopped[name] = self._stored(name)
        except Exception:
            self.stopped[name] = None

    def first_offset(self) -> int:
        return min([self.cursor.offset, *(cursor.offset for cursor in self._catching_up().values())])

    def _catching_up(self) -> dict[str, Cursor]:
        return {name: cursor for name, cursor in self._behind.items() if name not in self.stopped}

    def due(self, now_us: int) -> list[str]:
        return [name for name, market in self.running.items() if market.is_due(now_us)]

    def decide(self, entries: Sequence[tuple[int, Entry | None]], now_us: int) -> Outcome:
        outcome, catching_up = Outcome(), self._catching_up()
        before = {name: cursor.copy() for name, cursor in ((MAIN, self.cursor), *catching_up.items())}
        work: _Work = {name: [] for name in self.due(now_us)}
        for name, cursor in catching_up.items():
            work[name] = self._gather(entries, cursor, Outcome()).get(name, [])
        gathered = self._gather(entries, self.cursor, outcome)
        work |= {name: items for name, items in gathered.items() if name not in self._behind}
        for name, items in work.items():
            if moved := self.tables.moved(name):
                self._turn_away(name, items, moved.prefix, outcome)
                continue
            try:
                self._run(name, items, now_us, outcome)
            except Exception as error:
                self._stop(name, before.get(name, before[MAIN]).copy(), error)
        for name, cursor in self._catching_up().items():
            if cursor.offset >= self.cursor.offset:
                del self._behind[name]
        outcome.changes |= self.write_cursors()
        return outcome

    def move_cursors(self, to: Callable[[int], int]) -> None:
        for cursor in (self.cursor, *self._behind.values()):
            cursor.offset = to(cursor.offset)

    def write_cursors(self) -> Changes:
        """After every other row, since it holds their checksum."""
        cursors = Cursors({MAIN: self.cursor} | self._behind, self.tables.data.checksum, self._partitions, self.writer)
        return self.tables.write(CURSOR, pack(cursors))

    def _gather(self, entries: Sequence[tuple[int, Entry | None]], cursor: Cursor, outcome: Outcome) -> _Work:
        work: _Work = {}
        for offset, entry in entries:
            if offset < cursor.offset:
                continue
            cursor.offset = offset + 1
            if isinstance(entry, Routed):
                seen, refused = cursor.take_fresh(entry)
                outcome.rejections += [_rejection(entry, each) for each in refused]
                events, by_market = entry.events, defaultdict[str, list[int]](list)
                for position in range(seen, len(events)):
                    by_market[events[position].market].append(position)
                for name, positions in by_market.items():
                    share = _open_share(work.setdefault(name, []), entry.received_us)
                    share.events.extend(map(events.__getitem__, positions))
                    share.entries.extend([entry] * len(positions))
                    share.positions.extend(positions)
            elif entry is not None:
                work.setdefault(entry.market, []).append(entry)
        return work

    def _turn_away(self, name: str, items: list[_Events | Command], prefix: str, outcome: Outcome) -> None:
        """The market's events are served under its new prefix, whose workers read the same input."""
        for command in (item for item in items if not isinstance(item, _Events)):
            if isinstance(command, Forget):
                changes: Changes = {
                    (table, name, row): None for table in TABLES for row in self.tables.rows(table, name)
                }
            else:
                (requests := Requests(self.tables.rows("requests", name))).refuse(command, has_moved(name, prefix))
                changes = {("requests", name, row): value for row, value in requests.changes.items()}
            for key, value in changes.items():
                outcome.changes |= self.tables.write(key, value)

    def _run(self, name: str, items: list[_Events | Command], now_us: int, outcome: Outcome) -> None:
        """Touches the tables and the outcome only once nothing can fail."""
        market, requests, rejections = self.running.get(name), None, []
        for item in items:
            if market:
                market.tick(now_us)
            if not isinstance(item, _Events):
                requests = requests or Requests(self.tables.rows("requests", name))
                market = requests.carry_out(item, market, now_us)
                continue
            if market:
                refusals = market.serve(item.events, item.received_us)
            else:
                unknown = Rejected("unknown_market", f"market: {quoted(name)} has no catalog")
                refusals = [(number, unknown) for number in range(len(item.events))]
            for number, why in refusals:
                source, position = item.entries[number], item.positions[number]
                stamp = source.offsets[position], source.timestamps_ms[position]
                refused = Refused(
                    *stamp, why.code, why.message, item.events[number].id, name, source.indexes.get(position, 0)
                )
                rejections.append(_rejection(source, refused))
        rows = [("requests", *change) for change in requests.changes.items()] if requests else []
        if market:
            market.tick(now_us)
            rows += take_rows(market)
            self.running[name] = market
            outcome.records[name] = market.take_records()
        outcome.rejections += rejections
        for table, row, value in rows:
            outcome.changes |= self.tables.write((table, name, row), value)
