"""Faust's `redis://` store: one partition's rows, held whole in memory, loaded from Redis and written behind.

Redis is only a cache of the changelog, so no decision waits for it. Once a write has failed, changes are no longer
queued: when Redis returns it is given all the rows. What is held for Redis is thus never more than the rows themselves.
"""

import asyncio
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from faust.stores.base import Store
from redis.exceptions import RedisError

from .changelog import TABLES, Changes, Key, fingerprint, own_key
from .redis_rows import UNUSABLE, RedisHashes

_ROWS_PER_WRITE = 200


@dataclass
class _Unsaved:
    changes: Changes
    replaces_all: bool = False


class RedisStore(Store[Key, bytes]):
    def __post_init__(self) -> None:
        self.in_use = asyncio.Lock()  # a decider that is slow to close must not clear its successor's rows
        self.reset_state()

    @property
    def redis(self) -> RedisHashes:
        hashes: RedisHashes = (self.options or {})["hashes"]
        return hashes

    def reset_state(self) -> None:
        self.rows: dict[str, dict[str, dict[str, bytes]]] = {table: {} for table in TABLES}  # then by market and name
        self.checksum = self._size = 0
        self._unsaved: _Unsaved | None = None  # None while Redis is out of step
        self._committed = 0, 0  # the changelog position, and the number of rows there

    # Memory

    def __getitem__(self, key: Key) -> bytes:
        return self.rows[key[0]][key[1]][key[2]]

    def __setitem__(self, key: Key, value: bytes) -> None:
        rows = self.rows[key[0]].setdefault(key[1], {})
        self.checksum += fingerprint(key, value) - fingerprint(key, rows.get(key[2]))
        self._size += key[2] not in rows
        rows[key[2]] = value

    def __delitem__(self, key: Key) -> None:
        markets = self.rows[key[0]]
        self.checksum -= fingerprint(key, markets[key[1]].pop(key[2]))
        self._size -= 1
        if not markets[key[1]]:
            del markets[key[1]]

    def __iter__(self) -> Iterator[Key]:
        for table, markets in self.rows.items():
            yield from ((table, market, name) for market, rows in markets.items() for name in rows)

    def __contains__(self, key: object) -> bool:
        return isinstance(key, tuple) and key[2] in self.rows[key[0]].get(key[1], ())

    def __len__(self) -> int:
        return self._size

    def apply_changelog_batch(self, batch: Iterable[tuple[Key, bytes | None]], *_: object) -> None:  # type: ignore[override]
        for key, value in batch:
            if value is None:
                self.pop(key, None)
            else:
                self[key] = value

    # Redis

    async def load(self) -> int:
        """Shuts out the last owner, and takes the rows that it left. Gives their changelog position, or UNUSABLE."""
        self.reset_state()
        try:
            await self.redis.claim()
            async for key, value in self.redis.scan():
                if not (decoded := own_key(key)):
                    return UNUSABLE
                self[decoded] = value
        except RedisError:
            return UNUSABLE
        self.redis.size, self._unsaved = len(self), _Unsaved({})
        return self.redis.position

    def committed(self, changes: Changes, position: int | None = None) -> None:
        """Says that memory now equals the changelog, and what has changed since it last did."""
        self._committed = self._committed[0] if position is None else position, len(self)
        if self._unsaved:
            self._unsaved.changes |= changes
        elif self.redis.claimed:
            self._unsaved = _Unsaved({key: self[key] for key in self}, replaces_all=True)

    async def save(self) -> bool:
        """Writes what is committed, and says whether Redis is now in step. If it is not, the next commit or idle moment
        prepares the next attempt. With nothing to write, this checks that Redis still holds what it was given."""
        redis, unsaved, (position, size) = self.redis, self._unsaved, self._committed
        try:
            if unsaved is None:
                await redis.claim(at_most=position)
                return False
            self._unsaved = _Unsaved({})
            if unsaved.replaces_all:
                await redis.reset()
                rows = iter(unsaved.changes.items())
                while some := dict(islice(rows, _ROWS_PER_WRITE)):
                    await redis.write(some, UNUSABLE, redis.size + len(some))
            await redis.write({} if unsaved.replaces_all else unsaved.changes, position, size)
        except RedisError:
            self._unsaved = None
            await redis.release()
            raise
        return True

    async def backup_partition(self, *_: object, **__: object) -> None:
        """Faust asks for this method and the next. They have nothing to do: the changelog is the backup."""

    def restore_backup(self, *_: object, **__: object) -> None: ...
