"""The journal's records, each a version byte and then MessagePack, and the replies to its commands."""

from typing import TypedDict

import msgspec

from leasestream.contract.decode import CheckedArrival
from leasestream.contract.errors import RejectionCode

from .layout import Refusal

VERSION = 1


class Refused(msgspec.Struct, array_like=True):
    """Input that the router could not read."""

    offset: int
    timestamp_ms: int
    code: RejectionCode
    message: str
    arrival_id: str | None
    market: str | None

    @property
    def stamp(self) -> tuple[int, int]:
        return self.offset, self.timestamp_ms


class Routed(msgspec.Struct, tag="routed"):
    """A stretch of one input partition, as far as it concerns one journal partition."""

    topic: str
    partition: int
    received_us: int
    offsets: list[int] = []
    timestamps_ms: list[int] = []
    arrivals: list[CheckedArrival] = []
    refused: list[Refused] = []


class Close(msgspec.Struct, tag="close"):
    market: str
    request: str
    through: int


class CatalogPart(msgspec.Struct, tag="catalog_part"):
    """A piece of a compressed catalog, ahead of its `SetCatalog`."""

    market: str
    request: str
    index: int
    data: bytes


class SetCatalog(msgspec.Struct, tag="set_catalog"):
    market: str
    request: str
    parts: int
    seed: int  # for a new market whose catalog has none
    first_day: int | None = None
    only_if_new: bool = False
    dry_run: bool = False


class Reply(TypedDict, total=False):
    """A row of the table `requests`, which the sender of a command watches for in the changelog."""

    error: str
    closed_through: str  # this and the next two answer a `Close`
    ended: bool
    seq: int
    new: bool  # this and the rest answer a `SetCatalog`
    first_day: str
    changes: list[str]
    count: int


Command = Close | CatalogPart | SetCatalog
Entry = Routed | Command
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Entry).decode


def new_request_id(now_us: int, random: str) -> str:
    return f"{now_us:020}-{random}"


def reply_name(request: str) -> str:
    return f"{request}/reply"


def encode_entry(entry: Entry) -> bytes:
    return bytes([VERSION]) + _encode(entry)


def decode_entry(value: bytes | None, where: str) -> Entry | None:
    """None for a record that Leasestream did not write."""
    if value and VERSION < value[0] < 9 and value[1:2] >= b"\x80":
        raise Refusal(f"{where} has format {value[0]}, and this release reads format {VERSION}: upgrade")
    try:
        entry: Entry | None = _decode(memoryview(value)[1:]) if value and value[0] == VERSION else None
    except (ValueError, msgspec.DecodeError):
        return None
    return entry
