"""How table rows are named in the changelog and in Redis, and how a long row is cut to fit a Kafka record."""

import zlib
from collections.abc import Iterator, Mapping
from functools import lru_cache

import msgspec

from leasestream.market.rows import TABLES as MARKET_TABLES

from .layout import Refusal

TABLES = (*MARKET_TABLES, "requests", "cursors")
PART_BYTES = 400_000
Key = tuple[str, str, str]  # table, market, name; the market is empty for a partition's own rows
Changes = dict[Key, bytes | None]  # None deletes the row
CURSOR: Key = ("cursors", "", "journal")
_decode_key = msgspec.json.Decoder(Key).decode

encode_key = msgspec.json.encode


@lru_cache(maxsize=16384)
def decode_key(key: bytes | None) -> Key:
    try:
        decoded: Key = _decode_key(key or b"")
    except (ValueError, TypeError):
        raise Refusal("the changelog holds a record that Leasestream did not write") from None
    if decoded[0] not in TABLES:
        raise Refusal(f"the changelog has a table {decoded[0]!r} that this release does not know: upgrade")
    return decoded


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
