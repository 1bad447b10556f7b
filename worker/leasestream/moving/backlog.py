"""What the old prefix had been sent for the markets that leave, and had not decided.

That is the end of its journal, and then the input up to a cut. Workers at the new prefix read the input from that cut.
"""

from collections.abc import AsyncGenerator, Callable, Mapping
from contextlib import aclosing
from itertools import product

from aiokafka import TopicPartition
from msgspec.structs import replace

from leasestream.kafka.cluster import Cluster
from leasestream.market.rows import pack
from leasestream.pipeline import probes
from leasestream.pipeline.router import route
from leasestream.store.cursor import MAIN, Cursor, Moved, source_name
from leasestream.store.journal import Entry, Forget, Routed, decode_entry
from leasestream.store.layout import Inherited, Layout


async def journal_from(cluster: Cluster, number: int, stood: Moved) -> AsyncGenerator[Entry]:
    topic = cluster.kafka.topics.journal
    async with aclosing(cluster.read(topic, number, stood.cursor.offset)) as batches:
        async for records in batches:
            for record in records:
                if entry := decode_entry(record.value, f"{topic} partition {number} offset {record.offset}"):
                    yield entry


async def journal_holds(cluster: Cluster, number: int, stood: Moved) -> bool:
    """Whether it is still the journal that the cursor counts in, with all that comes after the cursor."""
    topic = cluster.kafka.topics.journal
    found = (await cluster.describe([topic])).get(topic)
    if not found or number >= found.partitions or stood.journal_id not in ("", found.id):
        return False
    return await cluster.beginning(topic, number) <= stood.cursor.offset <= await cluster.end(topic, number)


class Backlog:
    """`stood` is by old partition and market. Under MAIN it has the input that is for no known market, if that moves
    too. `others` are the markets that do not move, and `place` gives a market's new partition."""

    def __init__(
        self,
        cluster: Cluster,
        layout: Layout,
        stood: Mapping[int, Mapping[str, Moved]],
        others: set[str],
        place: Callable[[str], int],
    ):
        self._cluster, self._layout, self._others, self._place = cluster, layout, others, place
        self._moving = {market for markets in stood.values() for market in markets}
        self._groups: dict[int, list[tuple[Moved, set[str]]]] = {}  # markets that stood at the same point
        for number, markets in stood.items():
            alike: dict[bytes, tuple[Moved, set[str]]] = {}
            for market, moved in markets.items():
                alike.setdefault(pack(moved), (replace(moved, cursor=moved.cursor.copy()), set()))[1].add(market)
            self._groups[number] = list(alike.values())
        self.entries: dict[int, list[Entry]] = {}  # by new partition
        self.inherited: dict[str, Inherited] = {}
        self.journal_is_whole = True

    async def gather(self) -> None:
        cluster, inputs = self._cluster, await self._cluster.describe(self._layout.inputs)
        partitions = [TopicPartition(topic, n) for topic, facts in inputs.items() for n in range(facts.partitions)]
        # Before the journal is read, so that all the input below these offsets is in it.
        routed = await cluster.group_offsets(partitions, {topic: facts.id for topic, facts in inputs.items()})
        for number, groups in self._groups.items():
            for stood, markets in groups:
                if not await journal_holds(cluster, number, stood):
                    self.journal_is_whole = False
                    continue
                async for entry in journal_from(cluster, number, stood):
                    if isinstance(entry, Routed):
                        self._carry(entry, stood.cursor, markets)
                    elif entry.market in markets and not isinstance(entry, Forget):
                        self.entries.setdefault(self._place(entry.market), []).append(entry)
        for topic, facts in inputs.items():
            cuts = []
            for partition in (each for each in partitions if each.topic == topic):
                start = routed.get(partition, 0) if self.journal_is_whole else 0
                cuts.append(await self._route_to_cut(partition, facts.id, start))
            self.inherited[topic] = self._inherit(topic, facts.id, cuts)

    async def _route_to_cut(self, partition: TopicPartition, topic_id: str, start: int) -> int:
        """Markets have got to different points in it. This brings them all to the furthest."""
        cluster, layout, (topic, number) = self._cluster, self._layout, partition
        first, end = await cluster.beginning(topic, number), await cluster.end(topic, number)
        start = max(start if start <= end else 0, layout.first_offset(topic, number, topic_id, end))
        sources = [source_name(topic, number, each) for each in (topic_id, "")]
        marks = (stood.cursor.marks for groups in self._groups.values() for stood, _ in groups)
        cut = min(end, max([start, *(each[source][0] + 1 for each in marks for source in sources if source in each)]))
        if cut > max(start, first):
            async with aclosing(cluster.read(topic, number, max(start, first), cut)) as batches:
                async for records in batches:
                    entries = route(records, partition, topic_id, probes.now_us(), layout, cluster.kafka.topics)
                    for place, routed in entries.items():
                        for entry, (stood, markets) in product(routed, self._groups.get(place, ())):
                            self._carry(entry, stood.cursor, markets)
        return cut

    def _carry(self, entry: Routed, cursor: Cursor, markets: set[str]) -> None:
        seen, refused = cursor.take_fresh(entry)
        carried: dict[int, Routed] = {}

        def share(market: str | None) -> Routed | None:
            is_stray = market not in self._moving and market not in self._others
            if market not in markets and not (is_stray and MAIN in markets):
                return None
            new = Routed(entry.topic, entry.partition, entry.received_us, topic_id=entry.topic_id, is_carried=True)
            return carried.setdefault(self._place(market or MAIN), new)

        for position, event in enumerate(entry.events[seen:], seen):
            if into := share(event.market):
                into.add(event, entry.offsets[position], entry.timestamps_ms[position], entry.indexes.get(position, 0))
        for each in refused:
            if into := share(each.market):
                into.refused.append(each)
        for number, into in carried.items():
            self.entries.setdefault(number, []).append(into)

    def _inherit(self, topic: str, topic_id: str, cuts: list[int]) -> Inherited:
        before = self._layout.inherited.get(topic, Inherited("", ()))
        if MAIN in self._moving and before.only is None:
            return Inherited(topic_id, tuple(cuts), others=tuple(sorted(self._others.union(before.others))))
        return Inherited(topic_id, tuple(cuts), only=tuple(filter(before.takes, sorted(self._moving - {MAIN}))))
