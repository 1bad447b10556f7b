"""The journal's records, each a version byte and then MessagePack, and the replies to its commands."""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from typing import TypedDict

import msgspec

from leasestream.contract.decode import CheckedArrival, CheckedDeparture, Event
from leasestream.contract.errors import RejectionCode

from .layout import Refusal

VERSION = 2


class Refused(msgspec.Struct, array_like=True):
    """Input that the router could not read."""

    offset: int
    timestamp_ms: int
    code: RejectionCode
    message: str
    arrival_id: str | None
    market: str | None
    index: int = 0  # among the events of its message

    @property
    def stamp(self) -> tuple[int, int]:
        return self.offset, self.timestamp_ms


class Routed(msgspec.Struct, tag="routed"):
    """A stretch of one input partition, as far as it concerns one journal partition."""

    topic: str
    partition: int
    received_us: int
    offsets: list[int] = []  # this and the next have an item for each event
    timestamps_ms: list[int] = []
    arrivals: list[CheckedArrival] = []
    refused: list[Refused] = []
    departures: dict[int, CheckedDeparture] = {}  # by position among the events
    indexes: dict[int, int] = {}  # by position, for each that is not the first of its message
    topic_id: str = ""  # empty in format 1, and where Kafka gives topics no id
    is_carried: bool = False  # here by a move, so that it is new whatever its offsets

    def add(self, event: Event, offset: int, timestamp_ms: int, index: int) -> None:
        if index:
            self.indexes[len(self.offsets)] = index
        if isinstance(event, CheckedArrival):
            self.arrivals.append(event)
        else:
            self.departures[len(self.offsets)] = event
        self.offsets.append(offset)
        self.timestamps_ms.append(timestamp_ms)

    @property
    def events(self) -> list[Event]:
        if not self.departures:
            return [*self.arrivals]
        arrivals = iter(self.arrivals)
        return [self.departures.get(position) or next(arrivals) for position in range(len(self.offsets))]


class Close(msgspec.Struct, tag="close"):
    market: str
    request: str
    through: int


class CatalogPart(msgspec.Struct, tag="catalog_part"):
    """A piece of a compressed catalog, or of the history that follows it, ahead of their `SetCatalog`."""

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
    history_parts: int = 0  # of `history_bytes`, numbered on from the catalog's parts


class GiveCredit(msgspec.Struct, tag="credit"):
    market: str
    request: str
    credit: bytes  # a `Credit`, as JSON
    charge: bytes  # the ledger record that it names


class Forget(msgspec.Struct, tag="forget"):
    """A market's move has finished, so its rows here can go."""

    market: str
    request: str


class Reply(TypedDict, total=False):
    """A row of the table `requests`, which the sender of a command watches for in the changelog."""

    error: str
    closed_through: str  # this and the next two answer a `Close`
    ended: bool
    seq: int
    new: bool  # this and the next four answer a `SetCatalog`
    first_day: str
    changes: list[str]
    count: int
    learnt: int  # arrivals, from a history
    record: bytes  # answers a `GiveCredit`: the credit as the ledger has it


class _Tagged(msgspec.Struct):
    """What the entries of every format have in common."""

    type: str


Command = Close | CatalogPart | SetCatalog | GiveCredit | Forget
Entry = Routed | Command
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Entry).decode


def new_request_id(now_us: int, random: str) -> str:
    return f"{now_us:020}-{random}"


def reply_name(request: str) -> str:
    return f"{request}/reply"


def encode_entry(entry: Entry) -> bytes:
    """A command that format 1 can hold is written in it, so that it does not stop a worker yet to be upgraded."""
    fits = isinstance(entry, Close | CatalogPart) or (isinstance(entry, SetCatalog) and not entry.history_parts)
    return bytes([1 if fits else VERSION]) + _encode(entry)


def history_bytes(events: Sequence[Event]) -> bytes:
    """Each is a pair with one side empty, since msgspec cannot tell the two kinds apart in a union."""
    pairs = [(event, None) if isinstance(event, CheckedArrival) else (None, event) for event in events]
    return zlib.compress(_encode(pairs))


def history_events(data: bytes) -> list[Event]:
    kind = list[tuple[CheckedArrival | None, CheckedDeparture | None]]
    return [event for pair in msgspec.msgpack.decode(zlib.decompress(data), type=kind) for event in pair if event]


def decode_entry(value: bytes | None, where: str) -> Entry | None:
    """None for a record that Leasestream did not write."""
    version, body = (value[0], memoryview(value)[1:]) if value else (0, b"")
    with suppress(ValueError, RecursionError, msgspec.DecodeError):
        if 1 <= version <= VERSION:
            entry: Entry = _decode(body)
            return entry
        if version and msgspec.msgpack.decode(body, type=_Tagged):
            raise Refusal(f"{where} has format {version}, and this release reads up to format {VERSION}: upgrade")
    return None
