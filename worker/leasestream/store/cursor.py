"""How far a partition has got in its journal, and which input it has already seen."""

from bisect import bisect_left

import msgspec

from leasestream.market.rows import unpack

from .changelog import Key
from .journal import Refused, Routed

MAIN = ""  # the name of the partition's own cursor


def source_name(topic: str, partition: int, topic_id: str) -> str:
    return f"{topic}/{partition}/{topic_id}".removesuffix("/")


class Cursor(msgspec.Struct, array_like=True):
    """The router may send a stretch of input again. It never skips any, so a high mark for each source is enough.

    A source is a partition and its topic's id, so a topic that was made again is a new source. Where there is no id,
    such a topic shows by low offsets with later timestamps: a mark is an offset and the latest timestamp up to it.
    """

    offset: int = 0
    marks: dict[str, tuple[int, int]] = {}

    def copy(self) -> "Cursor":
        return Cursor(self.offset, dict(self.marks))

    def take_fresh(self, entry: Routed) -> tuple[int, list[Refused]]:
        """How many of its first events have been seen before, and the refused input that has not."""
        if entry.is_carried:
            return 0, entry.refused
        source, bare = (source_name(entry.topic, entry.partition, topic_id) for topic_id in (entry.topic_id, ""))
        kept = source if source in self.marks else bare  # format 1 kept the mark under the name alone
        (mark, latest), by_time = self.marks.get(kept, (-1, -1)), kept == bare
        offsets = entry.offsets + [each.offset for each in entry.refused]
        times = entry.timestamps_ms + [each.timestamp_ms for each in entry.refused]
        fresh = offsets
        if min(offsets, default=0) <= mark:
            fresh = [at for at, time in zip(offsets, times, strict=True) if at > mark or (by_time and time > latest)]
        if not fresh:
            return len(entry.offsets), []
        first = min(fresh)
        self.marks.pop(kept, None)
        self.marks[source] = max(offsets), max(latest, max(times))
        return bisect_left(entry.offsets, first), [r for r in entry.refused if r.offset >= first]


class Cursors(msgspec.Struct):
    """The cursor's row. A stopped market keeps a cursor of its own, under its name, until it has caught up."""

    cursors: dict[str, Cursor] = msgspec.field(default_factory=lambda: {MAIN: Cursor()})
    checksum: int = 0
    partitions: int = 0
    writer: str = ""  # a transactional id: see `fencing`

    @classmethod
    def decode(cls, stored: bytes | None) -> "Cursors":
        return cls() if stored is None else msgspec.convert(unpack(stored), cls)


class Moved(msgspec.Struct):
    """The row that stays when a market has moved. Nothing more is decided for it here."""

    prefix: str
    cursor: Cursor  # where it stood
    journal_id: str  # of the topic that the cursor counts in

    @classmethod
    def decode(cls, stored: bytes) -> "Moved":
        return msgspec.convert(unpack(stored), cls)


def moved_key(market: str) -> Key:
    return "moved", market, "to"
