"""One partition's rows at the old prefix, read from outside: from the changelog, or what survives of them in Redis."""

import asyncio
from contextlib import aclosing, closing
from typing import Self

from aiokafka import TopicPartition
from redis.exceptions import RedisError

from leasestream.kafka.cluster import Cluster
from leasestream.market.rows import pack
from leasestream.store.changelog import CURSOR, LAYOUT, TABLES, Changes, Key, fingerprint, own_key, read_changes
from leasestream.store.cursor import MAIN, Cursors, Moved, moved_key
from leasestream.store.layout import Layout, decode_layout
from leasestream.store.redis_rows import UNUSABLE, explain, redis_key
from leasestream.store.settings import Redis


class Snapshot:
    def __init__(self, cluster: Cluster, layout: Layout, number: int):
        self._cluster, self._layout, self.number = cluster, layout, number
        self.rows: dict[Key, bytes] = {}
        self._position = 0
        self.is_latest = True  # if not, the changelog cannot vouch that nothing was decided after these rows

    @classmethod
    async def read(cls, cluster: Cluster, layout: Layout, number: int, redis: Redis | None) -> Self | None:
        """None if the rows do not survive whole."""
        topic, found = cluster.kafka.topics.changelog, cls(cluster, layout, number)
        facts, recorded = (await cluster.describe([topic])).get(topic), layout.topic_ids.get(topic)
        ends = await cluster.ends(TopicPartition(topic, each) for each in range(facts.partitions if facts else 0))
        is_original = facts is not None and (facts.id == recorded if recorded else any(ends.values()))
        if end := ends.get(TopicPartition(topic, number), 0):
            await found.catch_up()
        found.is_latest = is_original
        if redis and not found._is_whole():
            position, found.rows = await asyncio.to_thread(_from_redis, redis, cluster.kafka.prefix, layout, number)
            found.is_latest = is_original and 0 <= position <= end
            found._position = position if found.is_latest else 0
            if end:
                await found.catch_up()
        is_unused = is_original and not end and not found.rows
        return found if found._is_whole() or is_unused else None

    async def catch_up(self) -> None:
        end = await self._cluster.stable_end(self._cluster.kafka.topics.changelog, self.number)
        async with aclosing(read_changes(self._cluster, self.number, self._position or None, end)) as batches:
            async for changes in batches:
                for key, value in changes.items():
                    if value is None:
                        self.rows.pop(key, None)
                    else:
                        self.rows[key] = value
        self._position = end

    def _is_whole(self) -> bool:
        return CURSOR in self.rows and self.cursors.checksum == sum(fingerprint(*row) for row in self.rows.items())

    @property
    def cursors(self) -> Cursors:
        return Cursors.decode(self.rows.get(CURSOR))

    @property
    def markets(self) -> set[str]:
        return {market for table, market, _ in self.rows if table == "markets"}

    @property
    def moved(self) -> dict[str, Moved]:
        return {key[1]: Moved.decode(value) for key, value in self.rows.items() if key == moved_key(key[1])}

    def leaving(self, market: str, prefix: str) -> Moved:
        """Where the market stands, or for MAIN the partition."""
        cursors, kept = self.cursors.cursors, decode_layout(self.rows.get(LAYOUT)) or self._layout
        journal_id = kept.topic_ids.get(self._cluster.kafka.topics.journal, "")
        is_lost = kept.journals_lost < self._layout.journals_lost
        return Moved(prefix, cursors.get(market, cursors[MAIN]), "lost" if is_lost else journal_id)

    def marked(self, markets: set[str], prefix: str) -> Changes:
        """The rows which say that these markets have moved."""
        marks = {moved_key(market): pack(self.leaving(market, prefix)) for market in sorted(markets)}
        cursors = self.cursors
        cursors.cursors = {name: cursor for name, cursor in cursors.cursors.items() if name not in markets}
        cursors.checksum += sum(fingerprint(*row) for row in marks.items())
        return {**marks, CURSOR: pack(cursors)}


def _from_redis(redis: Redis, prefix: str, layout: Layout, number: int) -> tuple[int, dict[Key, bytes]]:
    try:
        with closing(redis.client()) as client:
            request = client.holder(redis_key(prefix, number, "meta")).pipeline()
            for table in ("meta", *TABLES):
                request.hgetall(redis_key(prefix, number, table))
            meta, *tables = request.execute()
    except RedisError as error:
        raise explain(error, redis) from None
    if layout.id and meta.get(b"layout") != layout.id.encode():
        return UNUSABLE, {}
    rows = {key: value for table in tables for name, value in table.items() if (key := own_key(name))}
    return int(meta.get(b"position", UNUSABLE)), rows
