"""A journal partition's state as a Faust table: held in memory, logged in the decider's transaction, kept in Redis."""

from collections.abc import Iterable, Iterator
from itertools import islice

import faust
from faust.stores.base import Store
from redis.exceptions import ResponseError

from .changelog import CURSOR, TABLES, Changes, Key, decode_key, fingerprint, joined, parts
from .cursor import Cursors
from .layout import Refusal
from .redis_rows import UNUSABLE, RedisHashes

_ROWS_PER_WRITE = 200


class RedisStore(Store[Key, bytes]):
    """Faust's `redis://` store. Reads and writes touch memory only; `load` and `save` go to Redis."""

    def __post_init__(self) -> None:
        self.reset_state()

    def reset_state(self) -> None:
        self.rows: dict[str, dict[str, dict[str, bytes]]] = {table: {} for table in TABLES}  # then by market and name
        self.checksum = self._size = 0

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

    async def load(self, redis: RedisHashes) -> None:
        """Shuts out the last owner, and takes the rows that it left."""
        self.reset_state()
        await redis.claim()
        try:
            async for key, value in redis.scan():
                self[decode_key(key)] = value
        except Refusal:
            redis.position = UNUSABLE
        except ResponseError as error:
            if "WRONGTYPE" not in str(error):
                raise
            redis.position = UNUSABLE
        redis.size = len(self)

    async def save(self, redis: RedisHashes, changes: Changes, position: int) -> None:
        await redis.write(changes, position, len(self))

    async def save_all(self, redis: RedisHashes, position: int) -> None:
        await redis.reset()
        rows = ((key, self[key]) for key in self)
        while some := dict(islice(rows, _ROWS_PER_WRITE)):
            await redis.write(some, UNUSABLE, redis.size + len(some))
        await redis.write({}, position, redis.size)

    async def backup_partition(self, *_: object, **__: object) -> None:
        """Faust asks for this method and the next. They have nothing to do: the changelog is the backup."""

    def restore_backup(self, *_: object, **__: object) -> None: ...


class PartitionTables(faust.Table[Key, bytes]):
    """The rows of all TABLES for one partition. They are one Faust table, since they change in one step."""

    data: RedisStore

    def on_key_set(self, key: Key, value: bytes) -> None:
        """A stock table would send the write to its changelog at once, outside the decider's transaction."""

    def on_key_del(self, key: Key) -> None: ...

    def markets(self) -> list[str]:
        return sorted(self.data.rows["markets"])

    def rows(self, table: str, market: str) -> dict[str, bytes]:
        """With long rows put together."""
        return joined(self.data.rows[table].get(market, {}))

    def cursors(self) -> Cursors:
        return Cursors.decode(self.rows(*CURSOR[:2]).get(CURSOR[2]))

    def write(self, key: Key, value: bytes | None) -> Changes:
        """A whole row. Gives the stored parts that changed."""
        table, market, name = key
        stored = self.data.rows[table].get(market, {})
        changes = {(table, market, part): piece for part, piece in parts(name, value, stored)}
        self.data.apply_changelog_batch(changes.items())
        return changes
