"""The ids that a repeat could still carry, at 26 bytes each.

An entry is 18 bytes: 96 bits of the hash of the market and id, a 32-bit digest of the content, and the day modulo 2^16.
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
_WIDE_ENTRY = np.dtype([("head", "<u8"), ("rest", "V8"), ("digest", "V4"), ("_", "V4"), ("day", "<i2"), ("__", "V2")])
_PREFIX = "ids/"  # of a row's name. One without it is from format 1, whose entries begin each field with the same bytes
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
        self._tail_number = 0
        self._tail_changed = False
        self._found: dict[bytes, Sighting] = {}
        self._unsaved: dict[int, bytes | None] = {}

    def prepare(self, keys: list[bytes]) -> None:
        """Must precede `digest_of` for these keys."""
        if len(self._tail) >= _LARGEST_BLOCK:
            self._close_tail()
        self._found = {}
        heads = np.frombuffer(b"".join(keys), "<u8")[::2] & _HEAD
        for run in self._index:
            places = run.searchsorted(heads)
            for hit in ((run.take(places, mode="clip") & _HEAD) == heads).nonzero()[0].tolist():
                place, head = places.item(hit), heads.item(hit)
                while place < len(run) and (number := run.item(place) - head) < _NUMBERS:
                    self._search(keys[hit], number)
                    place += 1

    def _search(self, key: bytes, remainder: int) -> None:
        for number in range(remainder, self._tail_number, _NUMBERS):
            block, size = self._blocks.get(number, b""), self._layout(number).itemsize
            at = -1
            while (at := block.find(key[:_KEY_BYTES], at + 1)) >= 0:
                if (len(block) - at) % size == 0:
                    entry = np.frombuffer(block, self._layout(number), 1, at)
                    if (day := self._last_day(entry)) >= self._oldest_day:
                        self._found[key] = entry["digest"].item(), day

    def digest_of(self, key: bytes) -> bytes | None:
        sighting = self._tail.get(key) or self._found.get(key)
        return sighting[0] if sighting and sighting[1] >= self._oldest_day else None

    def add(self, key: bytes, digest: bytes, day: int) -> None:
        self._tail[key] = digest, day
        self._tail_changed = True

    def forget_before(self, day: int) -> None:
        if self._tail and day >> 12 != self._oldest_day >> 12:  # so that a block's days differ by less than 2^15
            self._found |= self._tail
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

    def _last_day(self, entries: NDArray[np.void]) -> int:
        return self._oldest_day + int((entries["day"] - np.array(self._oldest_day).astype(np.int16)).max())

    def _write_tail(self) -> bytes:
        digests, days = zip(*self._tail.values(), strict=True)
        entries = np.empty(len(days), [("key", f"V{_KEY_BYTES}"), ("digest", "V4"), ("day", "<u2")])
        entries["key"] = np.frombuffer(b"".join(self._tail), "V16")
        entries["digest"], entries["day"] = np.frombuffer(b"".join(digests), "V4"), np.array(days)
        block = self._unsaved[self._tail_number] = pack(entries.tobytes())
        self._tail_changed = False
        return block

    def _close_tail(self) -> None:
        runs = [self._keep(self._tail_number, self._write_tail())]
        self._tail, self._tail_number = {}, self._tail_number + 1
        while self._index and len(self._index[-1]) <= _GROWTH * sum(map(len, runs)):
            runs.append(self._index.pop())
        self._add_run(runs)

    def _keep(self, number: int, block: bytes) -> NDArray[np.uint64]:
        """Gives the block's part of the index. The row's own header is shorter than an entry."""
        entries = np.frombuffer(block, layout := self._layout(number), offset=len(block) % layout.itemsize)
        self._blocks[number], self._last_days[number] = block, self._last_day(entries)
        return np.asarray(entries["head"] & _HEAD | np.uint64(number % _NUMBERS))

    def _add_run(self, parts: list[NDArray[np.uint64]]) -> None:
        self._index.append(np.concatenate(parts))
        self._index[-1].sort()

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
            self._add_run([self._keep(number, blocks[number]) for number in sorted(blocks)])
