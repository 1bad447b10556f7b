"""The first step of a move, which changes nothing: which markets are at the old prefix, and whether they can leave."""

from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec import convert

from leasestream.contract.errors import LeasestreamError, quoted, suggestion
from leasestream.kafka.cluster import Cluster
from leasestream.market.rows import unpack
from leasestream.remote.ledger import goes_past
from leasestream.remote.status import Header
from leasestream.store.checks import copied_layout
from leasestream.store.cursor import MAIN
from leasestream.store.journal import SetCatalog
from leasestream.store.layout import VERSION, Layout, read_layout, unfinished_move
from leasestream.store.settings import Redis
from leasestream.store.topics import topic_configs

from .backlog import journal_from, journal_holds
from .snapshot import Snapshot


async def surviving_layout(cluster: Cluster, inputs: tuple[str, ...]) -> Layout:
    """If no copy survives, it has no id, and describes the topics as they are now."""
    topics = cluster.kafka.topics
    if layout := await read_layout(cluster) or await copied_layout(cluster):
        if layout.is_arriving:
            raise unfinished_move(layout, topics.prefix)
        return layout
    counts = await cluster.partition_counts(topic_configs(topics))
    if not (count := counts.get(topics.journal) or counts.get(topics.changelog)):
        raise LeasestreamError(f"no worker has run at {cluster.kafka.servers} with the prefix {topics.prefix!r}")
    return Layout(VERSION, "", dict.fromkeys(topic_configs(topics), count) | counts, inputs)


@dataclass
class Survey:
    here: set[str] = field(default_factory=set)  # with those whose registration waits in the journal
    gone: dict[str, str] = field(default_factory=dict)  # the prefix of each that has moved, or begun to
    faults: dict[str, str] = field(default_factory=dict)  # why each cannot move; under MAIN, why not all can

    def choose(self, named: set[str], prefix: str) -> set[str]:
        """With none named, all. Raises unless each can move to that prefix."""
        movable = self.here - self.gone.keys() | {market for market, to in self.gone.items() if to == prefix}
        for market in sorted(named - movable):
            if market in self.gone:
                raise LeasestreamError(f"market {quoted(market)} is under the prefix {self.gone[market]!r}")
            unknown = f"there is no market {quoted(market)}{suggestion(market, movable)}"
            raise LeasestreamError(self.faults.get(MAIN, unknown))
        for market in sorted(self.faults.keys() & (named or {MAIN, *movable})):
            raise LeasestreamError(self.faults[market])
        if not (named or movable):
            raise LeasestreamError("there is no market to move")
        return named or movable


async def survey(cluster: Cluster, layout: Layout, redis: Redis | None, on_progress: Callable[[str], None]) -> Survey:
    topics, found = cluster.kafka.topics, Survey(gone=dict(layout.moved))
    for number in range(layout.partitions[topics.journal]):
        on_progress(f"checking partition {number}")
        if (snapshot := await Snapshot.read(cluster, layout, number, redis)) is None:
            elsewhere = "nor is it in Redis" if redis else "give the workers' --redis, which may still have it"
            found.faults[MAIN] = (
                f"the state of the markets in partition {number} is not whole in {topics.changelog}: {elsewhere}. "
                "Markets in other partitions can be moved by name, with --market"
            )
            continue
        found.here |= snapshot.markets
        found.gone |= {market: moved.prefix for market, moved in snapshot.moved.items()}
        if await journal_holds(cluster, number, stood := snapshot.leaving(MAIN, "")):
            waiting = [entry async for entry in journal_from(cluster, number, stood) if type(entry) is SetCatalog]
            found.here.update(entry.market for entry in waiting if not entry.dry_run)
        if snapshot.markets and not snapshot.is_latest:  # or a frozen worker could add to the ledger after the check
            for writer in filter(None, (f"{cluster.kafka.transactional_prefix}{number}", snapshot.cursors.writer)):
                await cluster.fence(writer)
        for market in snapshot.markets:
            seq = convert(unpack(snapshot.rows["markets", market, "header"]), Header).books.seq
            if layout.partition(topics.journal, market) != number:
                found.faults[market] = f"{topics.journal} has another number of partitions than it began with"
            elif not snapshot.is_latest and await goes_past(cluster, market, seq):
                found.faults[market] = (
                    f"what survives of market {quoted(market)} ends at seq {seq}, and its ledger goes further: "
                    "going on from there would bill those records again"
                )
    return found
