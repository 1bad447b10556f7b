"""Finding out what became of the events that were sent."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import msgspec

from leasestream.contract.decode import CheckedArrival
from leasestream.contract.errors import LeasestreamError, Rejected
from leasestream.files.batches import Batch
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.rights import Denied
from leasestream.market.market import Market
from leasestream.store.layout import Layout

from .commands import load_markets
from .ledger import open_ledger
from .publishing import Publisher
from .rejections import read_rejections
from .waiting import Progress, await_decisions


async def settled_market(
    cluster: Cluster, layout: Layout, name: str, patience_s: float, on_progress: Progress
) -> tuple[Market | None, bool]:
    """The market if it can be read, and whether the workers had caught up by then."""
    market, caught_up = None, False
    with suppress(LeasestreamError, *Denied):
        await await_decisions(cluster, layout, patience_s, on_progress)
        caught_up = True
    with suppress(LeasestreamError, *Denied):
        (market,) = await load_markets(cluster, layout, name)
    return market, caught_up


class _Sent(NamedTuple):
    offset: int  # exact, unless another producer's records came in between
    line: int
    is_arrival: bool


class _Served(msgspec.Struct):
    arrival_id: str | None = None
    credits: str | None = None


class Receipt:
    """Sends events and remembers them, so that other producers' events do not count in the outcome."""

    def __init__(self, publisher: Publisher, markets: Iterable[Market]):
        self._publisher = publisher
        self._before = {market.name: market for market in markets}
        self._sent: dict[str, dict[str, list[_Sent]]] = defaultdict(lambda: defaultdict(list))  # by market and id
        self._offsets: dict[int, range] = {}  # by partition
        self.outcome: Counter[str] = Counter()  # of arrivals: served, repeated, rejected, undecided

    async def send(self, batch: Batch) -> None:
        offsets = await self._publisher.send(batch[1])
        ends = dict(offsets)
        for line, event in reversed(list(zip(*batch, strict=True))):
            partition = self._publisher.partition(event.market)
            offsets[partition] -= 1
            self._sent[event.market][event.id].append(
                _Sent(offsets[partition], line, isinstance(event, CheckedArrival))
            )
        for partition, end in ends.items():
            self._offsets[partition] = range(self._offsets.get(partition, range(offsets[partition], 0)).start, end)

    async def collect(self, cluster: Cluster, layout: Layout, on_rejected: Callable[[int, Rejected], None]) -> None:
        """Once the workers have decided them all."""
        waiting = {
            market: Counter({name: sum(each.is_arrival for each in copies) for name, copies in by_id.items()})
            for market, by_id in self._sent.items()
        }
        async for rejections in read_rejections(cluster, layout):
            for each in rejections:
                source, market, name = each.source, each.market or "", each.arrival_id or ""
                ours = source.topic == self._publisher.topic and source.offset in self._offsets.get(
                    source.partition, ()
                )
                if ours and (copies := self._sent[market].get(name)):
                    sent = min(copies, key=lambda copy: abs(copy.offset - source.offset))
                    waiting[market][name] -= sent.is_arrival
                    self.outcome["rejected"] += sent.is_arrival
                    on_rejected(sent.line, Rejected(each.code, each.message, name, market))
        after = {market.name: market for market in await load_markets(cluster, layout, None)}
        decode = msgspec.json.Decoder(_Served).decode
        for market, ids in waiting.items():
            before = self._before.get(market)
            async for lines in await open_ledger(cluster, market, before.books.seq if before else 0):
                for record in map(decode, lines):
                    if record.arrival_id and not record.credits and ids[record.arrival_id] > 0:
                        ids[record.arrival_id] -= 1
                        self.outcome["served"] += 1
            repeats = (after[market].repeats if market in after else 0) - (before.repeats if before else 0)
            self.outcome["repeated"] += min(ids.total(), repeats)
            self.outcome["undecided"] += max(0, ids.total() - repeats)
