"""What `leasestream publish` does. It reads the whole file first, so that a faulty one sends nothing."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from leasestream.contract.catalog import Catalog
from leasestream.contract.decode import CheckedArrival
from leasestream.contract.errors import LeasestreamError, Rejected, quoted, suggestion
from leasestream.files.batches import Batch, Spool, in_batches
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.rights import Denied
from leasestream.market.market import Market
from leasestream.remote.commands import load_markets, require_market
from leasestream.remote.publishing import open_publisher, usual_input
from leasestream.remote.receipts import Receipt
from leasestream.remote.waiting import await_decisions
from leasestream.store.layout import Layout, present_home, read_layout, require_layout

from .reading import Reading
from .terminal import progress, say, warn

_MOST_ASKED = 20  # each question reads part of the journal


@dataclass
class Publication:
    cluster: Cluster
    reading: Reading
    topic: str | None
    force: bool
    wait_s: float | None
    _known: dict[str, Market] = field(default_factory=dict)

    async def run(self, path: Path, catalog: Catalog | None, market: str | None) -> None:
        if self.wait_s is not None:  # so that what was published earlier does not count
            await await_decisions(self.cluster, await require_layout(self.cluster), self.wait_s, progress)
        layout = await self._look_around()
        if market and await self._unknown({market}, layout):
            raise self._refusal(market)
        if layout and market and market in layout.moved:
            catalog = (
                catalog or (await load_markets(*await present_home(self.cluster, layout, market), market))[0].catalog
            )
        if not catalog and market and market in self._known:
            catalog = self._known[market].catalog
        with Spool(self.reading.batches(path, catalog, market, replay=False)) as spool:
            unknown = await self._unknown(spool.markets - {market}, layout)
            if unknown and unknown == spool.markets:
                raise self._refusal(min(unknown))
            await self._send(self._without(unknown, iter(spool)) if unknown else iter(spool))

    async def _look_around(self) -> Layout | None:
        """A producer needs no right but to write."""
        try:
            if layout := await read_layout(self.cluster):
                self._known = {each.name: each for each in await load_markets(self.cluster, layout, None)}
        except Denied:
            if self.wait_s is not None:
                raise
            warn("the market's name is not checked: that needs the right to read the workers' state")
            layout, self.force = None, True
        return layout

    async def _unknown(self, names: set[str], layout: Layout | None) -> set[str]:
        """Before any worker has run, every name is only doubtful: events may be sent ahead of it."""
        if layout:
            for name in sorted(names & layout.moved.keys()):
                _, home = await present_home(self.cluster, layout, name)
                if self.wait_s is not None or (self.topic or usual_input(self.cluster, layout)) not in home.inputs:
                    layout.require_here(name)  # its workers do not read this topic, or cannot be waited for here
        doubtful = set() if self.force else names - self._known.keys() - (layout.moved.keys() if layout else set())
        if not layout:
            if doubtful:
                warn(f"{self._no_such(min(doubtful))}, as no worker has run here yet: the events will wait for one")
            return set()
        for name in sorted(doubtful)[:_MOST_ASKED]:
            with suppress(LeasestreamError, *Denied):
                await require_market(self.cluster, layout, name)  # its registration may be on its way
                doubtful.remove(name)
        return doubtful

    def _no_such(self, name: str) -> str:
        known = self._known
        listed = f" (known: {', '.join(map(quoted, known))})" * (0 < len(known) <= 5)
        return f"no such market is known: {quoted(name)}{suggestion(name, known) or listed}"

    def _refusal(self, name: str) -> LeasestreamError:
        return LeasestreamError(
            f"{self._no_such(name)}. Nothing was sent: `catalog apply` registers a market, and --force sends anyway"
        )

    def _without(self, unknown: set[str], batches: Iterator[Batch]) -> Iterator[Batch]:
        problems = {name: f"market: {self._no_such(name)}" for name in unknown}
        for batch in batches:
            rows = list(zip(*batch, strict=True))
            for line, event in (row for row in rows if row[1].market in unknown):
                self.reading.bad_row(line, Rejected("unknown_market", problems[event.market], event.id, event.market))
            yield from in_batches(row for row in rows if row[1].market not in unknown)

    async def _send(self, batches: Iterator[Batch]) -> None:
        arrivals: Counter[bool] = Counter()
        async with open_publisher(self.cluster, self.topic) as publisher:
            if self.wait_s is not None and publisher.topic not in (await require_layout(self.cluster)).inputs:
                raise LeasestreamError(f"--wait: the workers do not read the topic {publisher.topic}")
            receipt = Receipt(publisher, self._known.values())
            for batch in batches:
                await (publisher.send(batch[1]) if self.wait_s is None else receipt.send(batch))
                arrivals.update(isinstance(event, CheckedArrival) for event in batch[1])
                progress(f"{arrivals.total():,} events sent")
        departures = f" and {arrivals[False]:,} departures" * bool(arrivals[False])
        say(f"published {arrivals[True]:,} arrivals{departures} to {publisher.topic}")
        if self.wait_s is not None:
            layout = await require_layout(self.cluster)
            await await_decisions(self.cluster, layout, self.wait_s, progress)
            await receipt.collect(self.cluster, layout, self.reading.bad_row)
            say(", ".join(f"{receipt.outcome[kind]:,} {kind}" for kind in ("served", "repeated", "rejected")))
            if count := receipt.outcome["undecided"]:
                self.reading.report()
                raise LeasestreamError(
                    f"{count:,} arrivals are not decided: the workers' log says why their market stopped"
                )
