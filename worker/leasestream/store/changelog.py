"""How table rows are named in the changelog and in Redis, and how a long row is cut to fit a Kafka record."""

import zlib
from collections.abc import AsyncGenerator, Iterator, Mapping
from contextlib import aclosing
from functools import lru_cache

import msgspec

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.protocols import Message
from leasestream.market.rows import TABLES as MARKET_TABLES

TABLES = (*MARKET_TABLES, "requests", "cursors", "moved")
PART_BYTES = 400_000
Key = tuple[str, str, str]  # table, market, name; the market is empty for a partition's own rows
Changes = dict[Key, bytes | None]  # None deletes the row
CURSOR: Key = ("cursors", "", "journal")
LAYOUT: Key = ("cursors", "", "layout")  # as in the layout topic
_decode_key = msgspec.json.Decoder(Key).decode

encode_key = msgspec.json.encode


@lru_cache(maxsize=16384)
def own_key(key: bytes | None) -> Key | None:
    """None for one that Leasestream did not write. A later format with other tables would show in the layout."""
    try:
        decoded: Key = _decode_key(key or b"")
    except (ValueError, TypeError, RecursionError):
        return None
    return decoded if decoded[0] in TABLES else None


def decode_key(key: bytes | str | None) -> Key:
    if decoded := own_key(key):
        return decoded
    raise LeasestreamError("the markets' state holds a row that Leasestream did not write")


def as_messages(changes: Changes) -> list[Message]:
    return [(encode_key(key), value, []) for key, value in changes.items()]


async def read_changes(
    cluster: Cluster, partition: int, start: int | None = None, end: int | None = None
) -> AsyncGenerator[Changes]:
    """The committed rows of a stretch of the changelog, some at a time."""
    async with aclosing(cluster.read(cluster.kafka.topics.changelog, partition, start, end)) as batches:
        async for records in batches:
            yield {key: record.value for record in records if (key := own_key(record.key))}


async def last_value(cluster: Cluster, partition: int, key: Key) -> bytes | None:
    """Of one short row. It is looked for from the end backwards, and no open transaction is waited for."""
    topic = cluster.kafka.topics.changelog
    first, end, span = await cluster.beginning(topic, partition), await cluster.stable_end(topic, partition), 1000
    while end > first:
        start = max(first, end - span)
        if values := [rows[key] async for rows in read_changes(cluster, partition, start, end) if key in rows]:
            return values[-1]
        end, span = start, span * 8
    return None


def fingerprint(key: Key, value: bytes | None) -> int:
    """The cursor holds the sum of these over all other rows, so a missing or stale row shows."""
    return 0 if value is None or key == CURSOR else zlib.crc32(value, zlib.crc32(encode_key(key))) + (1 << 32)


def parts(name: str, value: bytes | None, stored: Mapping[str, bytes]) -> Iterator[tuple[str, bytes | None]]:
    """The rows `name`, `name#1`, `name#2`... to write or delete, given those stored."""
    index = 0
    while True:
        part = f"{name}#{index}" if index else name
        piece = (value or b"")[index * PART_BYTES : (index + 1) * PART_BYTES] or None
        if piece is None and part not in stored:
            return
        if piece != stored.get(part):
            yield part, piece
        index += 1


def joined(stored: Mapping[str, bytes]) -> dict[str, bytes]:
    rows = {}
    for name, value in stored.items():
        if "#" not in name:
            pieces = [value]
            while (more := stored.get(f"{name}#{len(pieces)}")) is not None:
                pieces.append(more)
            rows[name] = b"".join(pieces)
    return rows
