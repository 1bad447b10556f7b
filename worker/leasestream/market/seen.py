"""The ids that a repeat could still carry, at 26 bytes each.

An entry is 18 bytes: 96 bits of the hash of the market and id, a CRC-32 of the content, and the day modulo 2^16.
Entries lie in blocks, in order of arrival. A block is its stored row, the very object that the worker's table holds.
The index takes 8 more: a few sorted arrays, in which 40 bits of each hash lead to the number of its block.

A new id is mistaken for one of n others with odds of n in 2^96. For a market that takes a billion a day and keeps them
for 36 days, that is once in six million years; the arrival is then rejected as a conflict. An id that is used again for
other content passes for a repeat, and is dropped without a rejection, with odds of 1 in 2^32.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from .rows import pack

_KEY_BYTES = 12
_ENTRY = np.dtype([("head", "<u8"), ("rest", "V4"), ("digest", "V4"), ("day", "<i2")])
_NEW_ENTRY = np.dtype([("key", "V12"), ("digest", "V4"), ("day", "<u2")])  # the same, as it is written
_WIDE_ENTRY = np.dtype([("head", "<u8"), ("rest", "V8"), ("digest", "V8"), ("day", "<i2"), ("_", "V2")])
_PREFIX = "ids/"  # of a row's name. One without it is from format 1, and holds wide entries
_SMALLEST_BLOCK = 128  # the last block is written again until it has so many entries
_LARGEST_BLOCK = 1024  # or up to one batch more
_NUMBERS = 1 << 24  # the index holds a block's number modulo this
_NUMBER, _HEAD = np.uint64(_NUMBERS - 1), ~np.uint64(_NUMBERS - 1)
_GROWTH = 8  # from one array of the index to the next

Sighting = tuple[bytes, int]  # digest and day


class SeenIds:
    def __init__(self) -> None:
        self.format_1_until = 0  # LATE_DAYS after the last day that an entry which format 1 wrote may have
        self._oldest_day = 0
        self._blocks: dict[int, bytes] = {}  # by number, lowest first
        self._last_days: dict[int, int] = {}
        self._wide_below = 0  # the blocks before this one are from format 1
        self._index: list[NDArray[np.uint64]] = []
        self._tail: dict[bytes, Sighting] = {}  # the block that is being filled, by whole key
        self._tail_entries = bytearray()
        self._tail_number = 0
        self._tail_changed = False
        self._indexed: set[bytes] = set()  # the prepared keys that the index may lead to
        self._unsaved: dict[int, bytes | None] = {}

    def prepare(self, keys: list[bytes]) -> None:
        """Must precede `digest_of` for these keys."""
        if len(self._tail) >= _LARGEST_BLOCK:
            self._close_tail()
        heads = np.frombuffer(b"".join(keys), "<u8")[::2] & _HEAD
        self._indexed = set()
        for run in self._index:
            hits = (run.take(run.searchsorted(heads), mode="clip") & _HEAD) == heads
            self._indexed.update(map(keys.__getitem__, hits.nonzero()[0].tolist()))

    def digest_of(self, key: bytes) -> bytes | None:
        if sighting := self._tail.get(key):
            return sighting[0] if sighting[1] >= self._oldest_day else None
        return self._search(key) if key in self._indexed else None

    def _search(self, key: bytes) -> bytes | None:
        for number in self._blocks_for(key):
            block, layout, at = self._blocks.get(number, b""), self._layout(number), 0
            while (at := block.find(key[:_KEY_BYTES], at + 1)) >= 0:
                if (len(block) - at) % layout.itemsize == 0:
                    entry = np.frombuffer(block, layout, 1, at)[0]
                    if (int(entry["day"]) - self._oldest_day) & 0xFFFF < 0x8000:
                        return bytes(entry["digest"])
        return None

    def _blocks_for(self, key: bytes) -> Iterator[int]:
        head = int.from_bytes(key[:8], "little") & -_NUMBERS
        for run in self._index:
            place = run.searchsorted(np.uint64(head))
            while place < len(run) and (remainder := run.item(place) - head) < _NUMBERS:
                yield from range(remainder, self._tail_number, _NUMBERS)
                place += 1

    def add(self, key: bytes, digest: bytes, day: int) -> None:
        self._tail[key] = digest, day
        self._tail_entries += key[:_KEY_BYTES] + digest + (day & 0xFFFF).to_bytes(2, "little")
        self._tail_changed = True

    def doubtful(self, keys: list[bytes]) -> list[int]:
        """The positions of the prepared keys that may be known, or that come earlier in the list."""
        known = {*self._indexed, *self._tail.keys() & keys}
        if not known and len(set(keys)) == len(keys):
            return []
        firsts = dict(zip(reversed(keys), reversed(range(len(keys))), strict=True))
        return [position for position, key in enumerate(keys) if key in known or firsts[key] < position]

    def add_all(self, keys: list[bytes], digests: list[bytes], days: list[int]) -> None:
        self._tail.update(zip(keys, zip(digests, days, strict=True), strict=True))
        entries = np.empty(len(keys), _NEW_ENTRY)
        entries["key"], entries["digest"] = np.frombuffer(b"".join(keys), "V16"), np.frombuffer(b"".join(digests), "V4")
        entries["day"] = days[0] & 0xFFFF if days.count(days[0]) == len(days) else np.array(days)
        self._tail_entries += entries.tobytes()
        self._tail_changed = True

    def forget_before(self, day: int) -> None:
        if self._tail and day >> 12 != self._oldest_day >> 12:  # so that a block's days differ by less than 2^15
            self._indexed.update(self._tail)
            self._close_tail()
        self._oldest_day = day
        if expired := [number for number, last_day in self._last_days.items() if last_day < day]:
            for number in expired:
                del self._blocks[number], self._last_days[number]
                self._unsaved[number] = None
            first = next(iter(self._blocks), self._tail_number)
            kept = (run[(run - np.uint64(first) & _NUMBER) < self._tail_number - first] for run in self._index)
            self._index = [run for run in kept if len(run)]

    def _layout(self, number: int) -> np.dtype[np.void]:
        return _WIDE_ENTRY if number < self._wide_below else _ENTRY

    def _write_tail(self) -> bytes:
        block = self._unsaved[self._tail_number] = pack(self._tail_entries)
        self._tail_changed = False
        return block

    def _close_tail(self) -> None:
        runs = [np.sort(self._keep(self._tail_number, self._write_tail()))]
        self._tail, self._tail_entries, self._tail_number = {}, bytearray(), self._tail_number + 1
        while self._index and len(self._index[-1]) <= _GROWTH * sum(map(len, runs)):
            runs.append(self._index.pop())
        self._index.append(np.concatenate(runs))
        self._index[-1].sort(kind="stable")  # which merges what is sorted already

    def _keep(self, number: int, block: bytes) -> NDArray[np.uint64]:
        """Gives the block's part of the index. The row's own header is shorter than an entry."""
        entries = np.frombuffer(block, layout := self._layout(number), offset=len(block) % layout.itemsize)
        ahead = entries["day"] - np.array(self._oldest_day).astype(np.int16)
        self._blocks[number], self._last_days[number] = block, self._oldest_day + int(ahead.max())
        return np.asarray(entries["head"] & _HEAD | np.uint64(number % _NUMBERS))

    def take_rows(self) -> Iterator[tuple[str, bytes | None]]:
        """They are packed already."""
        if len(self._tail) >= _SMALLEST_BLOCK:
            self._close_tail()
        elif self._tail_changed:
            self._write_tail()
        unsaved, self._unsaved = self._unsaved, {}
        return ((f"{_PREFIX * (number >= self._wide_below)}{number}", block) for number, block in unsaved.items())

    def load(self, rows: Mapping[str, bytes], oldest_day: int) -> None:
        """Takes packed rows. `forget_before` must follow."""
        blocks = {int(name.removeprefix(_PREFIX)): block for name, block in rows.items()}
        self._oldest_day = oldest_day
        self._wide_below = max((int(name) + 1 for name in rows if not name.startswith(_PREFIX)), default=0)
        if blocks:
            self._tail_number = max(blocks) + 1
            self._index = [np.concatenate([self._keep(number, blocks[number]) for number in sorted(blocks)])]
            self._index[0].sort()
