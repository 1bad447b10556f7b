"""Sending commands through the journal, and reading a market's state from the changelog."""

import asyncio
import logging
import secrets
import time
import zlib
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import aclosing
from datetime import date
from typing import TypeVar
from zoneinfo import ZoneInfo

from aiokafka import TopicPartition

from leasestream.contract.catalog import Catalog
from leasestream.contract.decode import Event
from leasestream.contract.errors import LeasestreamError, quoted, suggestion
from leasestream.contract.times import day_at
from leasestream.kafka.clients import new_reader, running
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.connected import connected
from leasestream.kafka.protocols import Message
from leasestream.kafka.sending import deliver
from leasestream.kafka.settings import Kafka
from leasestream.market.market import Market
from leasestream.market.rows import unpack
from leasestream.market.saving import restore
from leasestream.market.summary import SUMMARY_TABLES
from leasestream.store import journal as entries
from leasestream.store.changelog import PART_BYTES, encode_key, joined, read_changes
from leasestream.store.cursor import Moved
from leasestream.store.journal import CatalogPart, Close, Command, Reply, SetCatalog
from leasestream.store.layout import Layout, has_moved, require_layout

from .waiting import await_routing

log = logging.getLogger(__name__)
_T = TypeVar("_T")


def run_on(kafka: Kafka, work: Callable[[Cluster, Layout], Awaitable[_T]]) -> _T:
    """Connects, does one command's work on the Leasestream that runs there, and disconnects."""

    async def run() -> _T:
        async with connected(kafka) as cluster:
            return await work(cluster, await require_layout(cluster))

    return asyncio.run(run())


def request_id() -> str:
    return entries.new_request_id(time.time_ns() // 1000, secrets.token_hex(8))


def _catalog_commands(
    catalog: Catalog, history: Sequence[Event], first_day: int | None = None, **flags: bool
) -> list[Command]:
    def cut(data: bytes) -> list[bytes]:
        return [data[start : start + PART_BYTES] for start in range(0, len(data), PART_BYTES)]

    own, past = cut(zlib.compress(catalog.to_json())), cut(entries.history_bytes(history) if history else b"")
    market, request, seed = catalog.market, request_id(), secrets.randbits(62)
    parts: list[Command] = [CatalogPart(market, request, *piece) for piece in enumerate(own + past)]
    return [*parts, SetCatalog(market, request, len(own), seed, first_day, history_parts=len(past), **flags)]


async def append(cluster: Cluster, layout: Layout, commands: Iterable[Command]) -> None:
    journal = cluster.kafka.topics.journal
    by_partition: dict[int, list[Message]] = defaultdict(list)
    for command in commands:
        by_partition[layout.partition(journal, command.market)].append((None, entries.encode_entry(command), []))
    async with cluster.producer() as producer, asyncio.timeout(120):
        for partition, messages in by_partition.items():
            await deliver(producer, journal, partition, messages)


async def ask(
    cluster: Cluster, layout: Layout, commands: list[Command], patience_s: float, on_progress: Callable[[str], None]
) -> Reply:
    """Waits for the decider's reply, for as long as it keeps committing."""
    topics, last = cluster.kafka.topics, commands[-1]
    changelog = TopicPartition(topics.changelog, layout.partition(topics.journal, last.market))
    wanted = encode_key(("requests", last.market, entries.reply_name(last.request)))
    async with running(new_reader(cluster.kafka)) as reader:
        reader.assign([changelog])
        reader.seek(changelog, await cluster.end(*changelog))
        await append(cluster, layout, commands)
        journal = TopicPartition(topics.journal, changelog.partition)
        appended, deadline = await cluster.end(*journal), time.monotonic() + patience_s
        while time.monotonic() < deadline:
            records = (await reader.getmany(timeout_ms=500)).get(changelog, [])
            for record in records:
                if record.key == wanted and record.value:
                    reply: Reply = unpack(record.value)
                    if "error" in reply:
                        raise LeasestreamError(reply["error"])
                    return reply
            if records and (waiting := appended - (await cluster.group_offsets([journal])).get(journal, 0)) > 0:
                on_progress(f"{waiting:,} journal records are waiting for the decider")
                deadline = time.monotonic() + patience_s
    raise LeasestreamError(
        f"no answer in {patience_s:g} s: no worker is running, or the market is stopped. "
        "The request is in the journal, and will be carried out when the market runs"
    )


async def close_days(
    cluster: Cluster,
    layout: Layout,
    market: str,
    through: date,
    patience_s: float,
    on_progress: Callable[[str], None] = lambda _: None,
) -> Reply:
    layout.require_here(market)
    await await_routing(cluster, layout, patience_s, on_progress)
    return await ask(cluster, layout, [Close(market, request_id(), through.toordinal())], patience_s, on_progress)


async def _check_backfill(cluster: Cluster, layout: Layout, catalog: Catalog) -> None:
    missed = day_at(time.time_ns() // 1000, ZoneInfo(catalog.timezone)) - catalog.start.toordinal()
    if catalog.clock == "wall" and missed > 0 and not await _exists(cluster, layout, catalog.market):
        raise LeasestreamError(
            f"market {quoted(catalog.market)} starts on {catalog.start}, so the dormant fees of {missed:,} past days "
            'would be billed at once: give --backfill if that is meant, or clock = "event" for a replay'
        )


async def register(
    cluster: Cluster, layout: Layout, catalogs: Sequence[Catalog], backfill: bool, history: Sequence[Event] = ()
) -> None:
    """A market that exists is left as it is, and its history is not sent again."""
    for market in sorted(layout.moved.keys() & {catalog.market for catalog in catalogs}):
        log.warning("a --catalog is passed over: %s", has_moved(market, layout.moved[market]))
    catalogs = [catalog for catalog in catalogs if catalog.market not in layout.moved]
    for catalog in () if backfill else catalogs:
        await _check_backfill(cluster, layout, catalog)
    commands = []
    for catalog in catalogs:
        past = [event for event in history if event.market == catalog.market]
        if past and await _exists(cluster, layout, catalog.market):
            past = []
        commands += _catalog_commands(catalog, past, only_if_new=True)
    if commands:
        await append(cluster, layout, commands)


async def apply_catalog(
    cluster: Cluster,
    layout: Layout,
    catalog: Catalog,
    first_day: date | None,
    history: Sequence[Event] = (),
    *,
    backfill: bool,
    dry_run: bool,
    patience_s: float,
    on_progress: Callable[[str], None] = lambda _: None,
) -> Reply:
    """It comes after every arrival published before it."""
    layout.require_here(catalog.market)
    if not backfill:
        await _check_backfill(cluster, layout, catalog)
    await await_routing(cluster, layout, patience_s, on_progress)
    commands = _catalog_commands(catalog, history, first_day.toordinal() if first_day else None, dry_run=dry_run)
    return await ask(cluster, layout, commands, patience_s, on_progress)


async def _exists(cluster: Cluster, layout: Layout, market: str) -> bool:
    async with aclosing(read_changes(cluster, layout.partition(cluster.kafka.topics.journal, market))) as batches:
        async for changes in batches:
            if ("catalogs", market, "current") in changes:
                return True
    return False


async def require_market(cluster: Cluster, layout: Layout, name: str) -> None:
    """Raises unless it is registered, or its registration is waiting in the journal."""
    layout.require_here(name)
    topic = cluster.kafka.topics.journal
    journal = TopicPartition(topic, layout.partition(topic, name))
    decided = (await cluster.group_offsets([journal])).get(journal, 0)
    if await _exists(cluster, layout, name):
        return
    start = max(decided, await cluster.beginning(*journal))
    async with aclosing(cluster.read(topic, journal.partition, start)) as batches:
        async for records in batches:
            for entry in (entries.decode_entry(record.value, topic) for record in records):
                if isinstance(entry, SetCatalog) and entry.market == name and not entry.dry_run:
                    return
    await load_markets(cluster, layout, name)


async def load_markets(cluster: Cluster, layout: Layout, name: str | None) -> list[Market]:
    """The one named, or all, without what only their policies need."""
    journal = cluster.kafka.topics.journal
    stored: dict[str, dict[str, dict[str, bytes]]] = {}
    layout.require_here(name or "")
    for partition in [layout.partition(journal, name)] if name else range(layout.partitions[journal]):
        async for changes in read_changes(cluster, partition):
            for (table, market, row), value in changes.items():
                if table in (*SUMMARY_TABLES, "moved") or (table == "edge_values" and market == name):
                    rows = stored.setdefault(market, {}).setdefault(table, {})
                    if value is None:
                        rows.pop(row, None)
                    else:
                        rows[row] = value
    if name and (mark := stored.get(name, {}).get("moved")):
        raise has_moved(name, Moved.decode(*mark.values()).prefix)
    stored = {market: tables for market, tables in stored.items() if "moved" not in tables}
    if name and name not in stored:
        known = [market.name for market in await load_markets(cluster, layout, None)]
        raise LeasestreamError(f"there is no market {quoted(name)}{suggestion(name, known)}")
    names = [name] if name else sorted(stored)
    return [restore({table: joined(rows) for table, rows in stored[each].items()}) for each in names]
