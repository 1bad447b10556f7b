"""The arrival ids that a repeat could still carry.

An entry is 28 bytes: a 128-bit hash of the market and id, a 64-bit digest of the content, and the arrival's day.
New entries wait in a dict; older ones lie in a few sorted arrays. Stored rows are blocks of entries in arrival order.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

_ENTRY = np.dtype([("head", "<u8"), ("rest", "V16"), ("day", "<i4")])
_RECENT = 2048
_SMALLEST_BLOCK = 128 * _ENTRY.itemsize  # the last block is written again until it is this long
_LARGEST_BLOCK = 4096 * _ENTRY.itemsize


class _Run:
    def __init__(self, entries: NDArray[np.void]):
        self.entries = entries
        self.heads = entries["head"].copy()
        self.first_day = int(entries["day"].min())


def _sorted(parts: list[NDArray[np.void]]) -> NDArray[np.void]:
    entries = np.concatenate([part.view("V28") for part in parts])  # plain bytes are copied far faster than fields
    return entries[np.argsort(entries.view(_ENTRY)["head"])].view(_ENTRY)


class SeenIds:
    def __init__(self) -> None:
        self.format_1_until = 0  # LATE_DAYS after the last day that an entry which format 1 wrote may have
        self._recent: dict[bytes, bytes] = {}
        self._found: dict[bytes, bytes] = {}
        self._runs: list[_Run] = []
        self._oldest_day = 0
        self._tail: list[bytes] = []
        self._tail_changed = False
        self._next_block = 0
        self._last_days: dict[int, int] = {}  # by block
        self._unsaved: dict[int, bytes | None] = {}

    def prepare(self, keys: list[bytes]) -> None:
        """Must precede `digest_of` for these keys."""
        if len(self._recent) >= _RECENT:
            parts = [np.frombuffer(b"".join([key + value for key, value in self._recent.items()]), _ENTRY)]
            while self._runs and len(self._runs[-1].heads) <= 2 * sum(map(len, parts)):
                parts.append(self._runs.pop().entries)
            self._runs.append(_Run(_sorted(parts)))
            self._recent = {}
        if len(self._tail) * _ENTRY.itemsize >= _LARGEST_BLOCK:
            self._write_tail()
        self._found = {}
        heads = np.frombuffer(b"".join(keys), "<u8")[::2]
        for run in self._runs:
            places = np.minimum(run.heads.searchsorted(heads), len(run.heads) - 1)
            for place in places[run.heads[places] == heads].tolist():
                for entry in run.entries[place : run.heads.searchsorted(run.heads[place], "right")]:
                    self._found[entry.tobytes()[:16]] = entry.tobytes()[16:]

    def digest_of(self, key: bytes) -> bytes | None:
        value = self._recent.get(key) or self._found.get(key)
        return value[:8] if value and int.from_bytes(value[8:], "little") >= self._oldest_day else None

    def add(self, key: bytes, digest: bytes, day: int) -> None:
        self._recent[key] = value = digest + day.to_bytes(4, "little")
        self._tail.append(key + value)
        self._tail_changed = True

    def forget_before(self, day: int) -> None:
        self._oldest_day = day
        runs, self._runs = self._runs, []
        for run in runs:
            if run.first_day >= day:
                self._runs.append(run)
            elif len(kept := run.entries.view("V28")[run.entries["day"] >= day]):
                self._runs.append(_Run(kept.view(_ENTRY)))
        for block in [block for block, last_day in self._last_days.items() if last_day < day]:
            if block != self._next_block:
                del self._last_days[block]
                self._unsaved[block] = None

    def _write_tail(self) -> None:
        block = self._unsaved[self._next_block] = b"".join(self._tail)
        self._last_days[self._next_block] = int(np.frombuffer(block, _ENTRY)["day"].max())
        self._tail_changed = False
        if len(block) >= _SMALLEST_BLOCK:
            self._next_block, self._tail = self._next_block + 1, []

    def take_rows(self) -> Iterator[tuple[str, bytes | None]]:
        if self._tail_changed:
            self._write_tail()
        unsaved, self._unsaved = self._unsaved, {}
        return ((str(block), entries) for block, entries in unsaved.items())

    def load(self, blocks: dict[str, bytes]) -> None:
        """`forget_before` must follow."""
        parts = {int(name): np.frombuffer(block, _ENTRY) for name, block in blocks.items()}
        if parts:
            self._last_days = {block: int(entries["day"].max()) for block, entries in parts.items()}
            self._next_block = max(parts) + 1
            self._runs = [_Run(_sorted(list(parts.values())))]
