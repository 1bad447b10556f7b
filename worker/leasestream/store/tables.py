"""A journal partition's state as a Faust table: held in memory, logged in the decider's transaction, kept in Redis."""

from typing import cast

import faust

from leasestream.contract.topics import Topics

from .changelog import CURSOR, LAYOUT, Changes, Key, joined, parts
from .cursor import Cursors, Moved, moved_key
from .layout import Layout, decode_layout
from .redis_rows import RedisHashes
from .redis_store import RedisStore
from .settings import Redis


class PartitionTables(faust.Table[Key, bytes]):
    """The rows of all TABLES for one partition. They are one Faust table, since they change in one step."""

    data: RedisStore

    def on_key_set(self, key: Key, value: bytes) -> None:
        """A stock table would send the write to its changelog at once, outside the decider's transaction."""

    def on_key_del(self, key: Key) -> None: ...

    def markets(self) -> list[str]:
        return sorted(self.data.rows["markets"].keys() - self.data.rows["moved"].keys())

    def moved(self, market: str) -> Moved | None:
        return Moved.decode(self.data[key]) if (key := moved_key(market)) in self.data else None

    def rows(self, table: str, market: str) -> dict[str, bytes]:
        """With long rows put together."""
        return joined(self.data.rows[table].get(market, {}))

    def cursors(self) -> Cursors:
        return Cursors.decode(self.rows(*CURSOR[:2]).get(CURSOR[2]))

    def layout(self) -> Layout | None:
        """The partition's copy."""
        return decode_layout(self.rows(*LAYOUT[:2]).get(LAYOUT[2]))

    def write(self, key: Key, value: bytes | None) -> Changes:
        """A whole row. Gives the stored parts that changed."""
        table, market, name = key
        stored = self.data.rows[table].get(market, {})
        changes = {(table, market, part): piece for part, piece in parts(name, value, stored)}
        self.data.apply_changelog_batch(changes.items())
        return changes


def declare_tables(app: faust.App, redis: Redis, topics: Topics, layout: Layout) -> list[PartitionTables]:
    """By journal partition. Each has a connection of its own, so that it can follow a failover by itself."""
    tables = []
    for number in range(layout.partitions[topics.journal]):
        hashes = RedisHashes(redis.async_client(), topics.prefix, number, layout.id)
        tables.append(cast(PartitionTables, app.Table(f"partition-{number}", options={"hashes": hashes})))
        tables[-1].data.reset_state()  # Faust makes a store at its first use, which is not safe between threads
    return tables
