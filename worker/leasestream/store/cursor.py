"""How far a partition has got in its journal, and which input it has already seen."""

from bisect import bisect_left

import msgspec

from leasestream.market.rows import unpack

from .journal import Refused, Routed

MAIN = ""  # the name of the partition's own cursor


class Cursor(msgspec.Struct, array_like=True):
    """The router may send a stretch of input again. It never skips any, so a high mark for each source is enough.

    A mark is an offset and the latest timestamp up to it. An input topic that was deleted and made again has low
    offsets with later timestamps, and is not mistaken for a redelivery.
    """

    offset: int = 0
    marks: dict[str, tuple[int, int]] = {}

    def copy(self) -> "Cursor":
        return Cursor(self.offset, dict(self.marks))

    def take_fresh(self, entry: Routed) -> tuple[int, list[Refused]]:
        """How many of its first events have been seen before, and the refused input that has not."""
        source = f"{entry.topic}/{entry.partition}"
        mark, latest = self.marks.get(source, (-1, -1))
        stamps = [*zip(entry.offsets, entry.timestamps_ms, strict=True), *(r.stamp for r in entry.refused)]
        first = min((offset for offset, time in stamps if offset > mark or time > latest), default=None)
        if first is None:
            return len(entry.offsets), []
        self.marks[source] = max(stamps)[0], max(latest, *(time for _, time in stamps))
        return bisect_left(entry.offsets, first), [r for r in entry.refused if r.offset >= first]


class Cursors(msgspec.Struct):
    """The cursor's row. A stopped market keeps a cursor of its own, under its name, until it has caught up."""

    cursors: dict[str, Cursor] = msgspec.field(default_factory=lambda: {MAIN: Cursor()})
    checksum: int = 0
    partitions: int = 0

    @classmethod
    def decode(cls, stored: bytes | None) -> "Cursors":
        return cls() if stored is None else msgspec.convert(unpack(stored), cls)
