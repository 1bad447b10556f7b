"""How far a partition has got in its journal, and which input it has already seen."""

from bisect import bisect_left
from dataclasses import dataclass, field

from leasestream.market.rows import pack, unpack

from .journal import Refused, Routed


@dataclass
class Cursor:
    """The router may send a stretch of input again. It never skips any, so a high mark for each source is enough.

    A mark is an offset and the latest timestamp up to it. An input topic that was deleted and made again has low
    offsets with later timestamps, and is not mistaken for a redelivery.
    """

    offset: int = 0
    marks: dict[str, tuple[int, int]] = field(default_factory=dict)

    def copy(self) -> "Cursor":
        return Cursor(self.offset, dict(self.marks))

    def take_fresh(self, entry: Routed) -> tuple[int, list[Refused]]:
        """How many of its first arrivals have been seen before, and the refused input that has not."""
        source = f"{entry.topic}/{entry.partition}"
        mark, latest = self.marks.get(source, (-1, -1))
        stamps = [*zip(entry.offsets, entry.timestamps_ms, strict=True), *(r.stamp for r in entry.refused)]
        first = min((offset for offset, time in stamps if offset > mark or time > latest), default=None)
        if first is None:
            return len(entry.arrivals), []
        self.marks[source] = max(stamps)[0], max(latest, *(time for _, time in stamps))
        return bisect_left(entry.offsets, first), [r for r in entry.refused if r.offset >= first]


@dataclass
class Cursors:
    """A stopped market keeps a cursor of its own until it has caught up."""

    main: Cursor = field(default_factory=Cursor)
    behind: dict[str, Cursor] = field(default_factory=dict)
    checksum: int = 0
    partitions: int = 0

    def encode(self) -> bytes:
        cursors = {name: [c.offset, c.marks] for name, c in (("", self.main), *self.behind.items())}
        return pack({"cursors": cursors, "checksum": self.checksum, "partitions": self.partitions})

    @classmethod
    def decode(cls, stored: bytes | None) -> "Cursors":
        if stored is None:
            return cls()
        row = unpack(stored)
        cursors = {
            name: Cursor(offset, {source: (mark[0], mark[1]) for source, mark in marks.items()})
            for name, (offset, marks) in row["cursors"].items()
        }
        return cls(cursors.pop(""), cursors, row["checksum"], row["partitions"])
