"""Faust tables on the `redis://` store: cached in memory, logged in the decider's transaction, written behind."""

from collections.abc import Iterator, Mapping
from typing import Any

import faust
from faust.stores.base import Store

from .changelog import TABLES, Key, fingerprint, joined, parts

TableKey = tuple[int, str, str]  # partition, market, name


class RedisStore(Store[TableKey, bytes]):
    """The memory side of one table. Its Redis side is written for all tables at once: see `redis_rows`."""

    def __init__(self, *args: Any, **kwargs: Any):
        super().__init__(*args, **kwargs)
        self.partitions: dict[int, dict[str, dict[str, bytes]]] = {}

    def __getitem__(self, key: TableKey) -> bytes:
        return self.partitions[key[0]][key[1]][key[2]]

    def __setitem__(self, key: TableKey, value: bytes) -> None:
        self.partitions.setdefault(key[0], {}).setdefault(key[1], {})[key[2]] = value

    def __delitem__(self, key: TableKey) -> None:
        markets = self.partitions[key[0]]
        del markets[key[1]][key[2]]
        if not markets[key[1]]:
            del markets[key[1]]

    def __iter__(self) -> Iterator[TableKey]:
        for partition, markets in self.partitions.items():
            yield from ((partition, market, name) for market, rows in markets.items() for name in rows)

    def __len__(self) -> int:
        return sum(len(rows) for markets in self.partitions.values() for rows in markets.values())

    def apply_changelog_batch(self, batch: Any, to_key: Any, to_value: Any) -> None:
        raise NotImplementedError("the decider replays the changelog itself, after fencing")

    async def backup_partition(self, *args: Any, **kwargs: Any) -> None:
        raise NotImplementedError("the changelog is the backup")

    def restore_backup(self, *args: Any, **kwargs: Any) -> None:
        raise NotImplementedError("the changelog is the backup")

    def reset_state(self) -> None:
        self.partitions.clear()


class JournaledTable(faust.Table[TableKey, bytes]):
    """A stock table sends each write to its changelog at once, outside any transaction of ours."""

    def on_key_set(self, key: TableKey, value: bytes) -> None:
        pass

    def on_key_del(self, key: TableKey) -> None:
        pass


class PartitionTables:
    """One partition's share of all the tables."""

    def __init__(self, tables: Mapping[str, Any], partition: int):
        self._tables, self._partition = tables, partition
        self.checksum = 0
        self.size = 0
        self.clear()

    def clear(self) -> None:
        for name in TABLES:
            self._tables[name].data.partitions.pop(self._partition, None)
        self.checksum = self.size = 0

    def _markets(self, table: str) -> dict[str, dict[str, bytes]]:
        markets: dict[str, dict[str, bytes]] = self._tables[table].data.partitions.get(self._partition, {})
        return markets

    def markets(self) -> list[str]:
        return sorted(self._markets("markets"))

    def rows(self, table: str, market: str) -> dict[str, bytes]:
        """With long rows put together."""
        return joined(self._markets(table).get(market, {}))

    def items(self) -> Iterator[tuple[Key, bytes]]:
        for table in TABLES:
            for market, rows in self._markets(table).items():
                yield from (((table, market, name), value) for name, value in rows.items())

    def put(self, key: Key, value: bytes | None) -> None:
        """One stored part."""
        table, market, name = key
        old = self._markets(table).get(market, {}).get(name)
        self.checksum += fingerprint(key, value) - fingerprint(key, old)
        self.size += (value is not None) - (old is not None)
        if value is not None:
            self._tables[table][self._partition, market, name] = value
        elif old is not None:
            del self._tables[table][self._partition, market, name]

    def write(self, key: Key, value: bytes | None) -> dict[Key, bytes | None]:
        """A whole row. Gives the stored parts that changed."""
        table, market, name = key
        changes = {
            (table, market, part): piece for part, piece in parts(name, value, self._markets(table).get(market, {}))
        }
        for part, piece in changes.items():
            self.put(part, piece)
        return changes
