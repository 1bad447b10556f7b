"""The stored form of a market's state: named rows in a few tables, each a version byte and then MessagePack."""

from typing import Any

import msgspec

from leasestream.contract.errors import LeasestreamError

VERSION = 2  # format 1 lacks the tables after "days", and fields that are given defaults where they are read
POLICY_TABLES = ("edge_values", "planner")
TABLES = ("markets", "catalogs", "leases", *POLICY_TABLES, "seen", "days", "rests", "use", "stays", "credits", "usage")
StoredRow = tuple[str, str, bytes | None]  # table, name, value; None deletes the row

_VERSION_BYTE = bytes([VERSION])
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder().decode


def pack(value: object) -> bytes:
    return _VERSION_BYTE + _encode(value)


def unpack(stored: bytes) -> Any:
    if not 1 <= stored[0] <= VERSION:
        raise LeasestreamError(f"a stored row has format {stored[0]}, and this release reads format {VERSION}: upgrade")
    return _decode(memoryview(stored)[1:])
