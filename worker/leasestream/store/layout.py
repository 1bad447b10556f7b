"""The layout: which topics an installation began with, and which changes to them an operator has accepted.

A market lives in the partition that its name hashes to, and its cursor is an offset. With another partition count, or
in a topic that was made again under the same name, both would point at the wrong place. So the counts and Kafka's ids
of the topics are written down, in the layout topic and again in each partition of the changelog.
"""

import asyncio
from contextlib import aclosing, suppress

import msgspec
from msgspec.structs import replace

from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.kafka.clients import partition_of
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.sending import deliver

VERSION = 2


class Refusal(LeasestreamError):
    """Going on could lose or double a charge."""


class Home(msgspec.Struct, frozen=True):
    """A prefix that markets have moved from. It has the beginning of their ledgers."""

    prefix: str
    ends: dict[str, tuple[int, ...]]  # of each partition of the ledger's topics, once the move has finished
    markets: tuple[str, ...]
    took_all: bool = False


class Inherited(msgspec.Struct, frozen=True):
    """An input topic of an earlier prefix, which is read on from where that left off."""

    topic_id: str
    cuts: tuple[int, ...]  # by partition
    only: tuple[str, ...] | None = None  # the markets whose events are taken; or None, for all but `others`
    others: tuple[str, ...] = ()

    def takes(self, market: str | None) -> bool:
        return market not in self.others if self.only is None else market in self.only


class Layout(msgspec.Struct, frozen=True):
    version: int
    id: str  # tells this installation from any other with the same topic names
    partitions: dict[str, int]
    inputs: tuple[str, ...]  # as the latest worker to start has them
    # Format 2 adds the rest.
    revision: int = 0
    topic_ids: dict[str, str] = {}  # each empty where Kafka gives topics no id
    journals_lost: int = 0  # with each, the cursors start again from offset 0
    expiring: tuple[str, ...] = ()  # the ledger topics whose retention is short on purpose
    ledger_lost: dict[str, int] = {}  # by topic, how many offsets are known to be gone from its beginning
    earlier: tuple[Home, ...] = ()  # oldest first, if it began with a move
    inherited: dict[str, Inherited] = {}  # by topic
    is_arriving: bool = False  # until that move has finished
    moved: dict[str, str] = {}  # the markets that have left, or did not come along, each with its prefix then

    def partition(self, topic: str, market: str) -> int:
        return partition_of(market, self.partitions[topic])

    def first_offset(self, topic: str, number: int, topic_id: str, end: int) -> int:
        """What an input partition holds before this was for an earlier prefix, unless the topic has been made again."""
        inherited = self.inherited.get(topic)
        cuts = inherited.cuts[number:] if inherited and inherited.topic_id == topic_id else ()
        return cuts[0] if cuts and cuts[0] <= end else 0

    def require_here(self, market: str) -> None:
        if market in self.moved:
            raise has_moved(market, self.moved[market])


def has_moved(market: str, prefix: str) -> LeasestreamError:
    return LeasestreamError(f"market {quoted(market)} is under another prefix: give --prefix {prefix}")


def unfinished_move(layout: Layout, prefix: str) -> Refusal:
    origin = layout.earlier[-1].prefix
    return Refusal(f"the move from {origin!r} to {prefix!r} has not finished: wait for it, or run it again")


encode_layout = msgspec.json.encode


class _Versioned(msgspec.Struct):
    version: int


def decode_layout(value: bytes | None) -> Layout | None:
    """None for a record that Leasestream did not write."""
    with suppress(ValueError, RecursionError, msgspec.DecodeError):
        if (version := msgspec.json.decode(value or b"", type=_Versioned).version) > VERSION:
            raise Refusal(f"the layout has format {version}, and this release reads up to format {VERSION}: upgrade")
        return msgspec.json.decode(value or b"", type=Layout)
    return None


async def read_layout(cluster: Cluster) -> Layout | None:
    """Of workers that start together for the first time, the first to write wins. Then the latest revision holds."""
    topic = cluster.kafka.topics.layout
    if not await cluster.partition_counts([topic]):
        return None
    async with aclosing(cluster.read(topic, 0)) as batches:
        found = [layout async for records in batches for record in records if (layout := decode_layout(record.value))]
    if not (ours := [layout for layout in reversed(found) if layout.id == found[0].id]):
        return None
    moved = {market: prefix for layout in ours for market, prefix in layout.moved.items()}  # two may write at once
    return replace(max(ours, key=lambda layout: layout.revision), moved=moved)


async def write_layout(cluster: Cluster, layout: Layout) -> None:
    async with cluster.producer() as producer, asyncio.timeout(60):
        await deliver(producer, cluster.kafka.topics.layout, 0, [(None, encode_layout(layout), [])])


async def require_layout(cluster: Cluster, patience_s: float = 3) -> Layout:
    for _ in range(int(patience_s * 4) + 1):  # a worker may be starting
        if layout := await read_layout(cluster):
            return layout
        await asyncio.sleep(0.25)
    kafka = cluster.kafka
    raise LeasestreamError(f"no worker has run at {kafka.servers} with the prefix {kafka.prefix!r}: start one first")


async def present_home(cluster: Cluster, layout: Layout, market: str) -> tuple[Cluster, Layout]:
    """After any moves."""
    while prefix := layout.moved.get(market):
        layout = await require_layout(cluster := cluster.at(prefix))
    return cluster, layout
