"""A move. Each step is one or more Kafka transactions, and is skipped or done over if the move is run again.

1. Survey the old prefix. A move that could not finish changes nothing.
2. Reserve the new prefix, with a layout that makes workers refuse to start there.
3. Mark the markets as moved in the old changelog, as the partition's owner. Their rows then never change again.
4. Copy those rows to the new changelog.
5. Commit the backlog, the cursors and the finished layout together. From here on the new prefix decides.
6. Tell the old prefix's readers where the markets are, and its workers to drop their rows.
"""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace

from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.kafka.clients import KafkaTrouble
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.protocols import Producer
from leasestream.kafka.rights import right_lacked
from leasestream.kafka.sending import Messages, pack_messages, transact
from leasestream.market.rows import pack
from leasestream.pipeline import probes
from leasestream.remote.commands import append, request_id
from leasestream.store.changelog import CURSOR, LAYOUT, Changes, as_messages, fingerprint
from leasestream.store.checks import Accepted, establish, used_topics, verify
from leasestream.store.cursor import MAIN, Cursors, Moved
from leasestream.store.fencing import take_over
from leasestream.store.journal import Forget, encode_entry
from leasestream.store.layout import Home, Layout, encode_layout, read_layout, write_layout
from leasestream.store.settings import Redis
from leasestream.store.topics import TopicPlan, create_missing, ledger_topics

from .backlog import Backlog
from .snapshot import Snapshot
from .survey import survey, surviving_layout

_TRANSACTION_BYTES = 2**25
_ATTEMPTS = 40


class Result(NamedTuple):
    layout: Layout  # of the new prefix
    was_done: bool  # by an earlier run
    journal_was_whole: bool


@dataclass
class Move:
    old: Cluster
    plan: TopicPlan  # of the new prefix
    named: set[str]  # or none, for all
    old_inputs: tuple[str, ...]  # they count only if the old layout is lost
    redis: Redis | None
    on_progress: Callable[[str], None]

    def __post_init__(self) -> None:
        self._prefix = self.plan.topics.prefix
        self._new = self.old.at(self._prefix)

    async def run(self) -> Result:
        if self._prefix == self.old.kafka.prefix:
            raise LeasestreamError("--to: must be another prefix than the one that the markets are under")
        # First, since it shuts out any other run of this move, and aborts the transaction of one that was killed.
        async with self._new.producer(f"{self._new.kafka.transactional_prefix}move") as producer:
            target = await read_layout(self._new)
            await self._check_target(target)
            result = (
                Result(target, True, True) if target and not target.is_arriving else await self._go(producer, target)
            )
        probes.reached("move.finished")
        await self._leave(result.layout.earlier[-1])
        return result

    async def _go(self, producer: Producer, target: Layout | None) -> Result:
        source = await surviving_layout(self.old, self.old_inputs)
        if not target and (left := sorted(name for name, prefix in source.moved.items() if prefix == self._prefix)):
            raise LeasestreamError(f"--to: {quoted(left[0])} has moved there before, and those topics are gone")
        found = await survey(self.old, source, self.redis, self.on_progress)
        markets = found.choose(set(target.earlier[-1].markets) if target else self.named, self._prefix)
        await verify(self._new, target := target or await self._reserve(source, markets))
        probes.reached("move.reserved")
        homes = dict.fromkeys(found.here, self.old.kafka.prefix) | found.gone
        return await self._transfer(producer, source, target, {m: homes[m] for m in sorted(homes.keys() - markets)})

    async def _check_target(self, target: Layout | None) -> None:
        home = target.earlier[-1] if target and target.earlier else None
        if home and home.prefix == self.old.kafka.prefix:
            if self.named != (set() if home.took_all else set(home.markets)):
                flags = "no --market" if home.took_all else " ".join(f"--market {name}" for name in home.markets)
                raise LeasestreamError(f"--to: {self._prefix!r} is taken by another move, which was given {flags}")
        elif target or await used_topics(self._new):
            raise LeasestreamError(f"--to: the prefix {self._prefix!r} is in use, and markets move only to a new one")

    async def _reserve(self, source: Layout, markets: set[str]) -> Layout:
        earlier = [replace(home, markets=tuple(sorted(markets.intersection(home.markets)))) for home in source.earlier]
        ends = {topic: (0,) * source.partitions[topic] for topic in ledger_topics(self.old.kafka.topics)}
        earlier.append(Home(self.old.kafka.prefix, ends, tuple(sorted(markets)), took_all=not self.named))
        homes = tuple(home for home in earlier if home.markets)
        target = await establish(self._new, self.plan, Accepted(), arriving_from=homes)
        if target.earlier != homes:
            raise LeasestreamError(f"--to: a worker or another move has just taken the prefix {self._prefix!r}")
        return target

    async def _transfer(self, producer: Producer, source: Layout, target: Layout, others: dict[str, str]) -> Result:
        """`others` has the prefix of each market that does not come along."""
        topics, home = self.plan.topics, target.earlier[-1]
        stood: dict[int, dict[str, Moved]] = {}
        checksums = Counter[int]()
        for number in range(source.partitions[self.old.kafka.topics.journal]):
            markets = {m for m in home.markets if source.partition(self.old.kafka.topics.journal, m) == number}
            if markets or home.took_all:
                self.on_progress(f"moving partition {number}")
                snapshot = await self._mark(source, number, markets)
                probes.reached("move.marked")
                stood[number] = {m: moved for m, moved in snapshot.moved.items() if m in markets}
                stood[number] |= {MAIN: snapshot.leaving(MAIN, self._prefix)} if home.took_all else {}
                checksums += await self._copy(producer, target, snapshot, markets)
                probes.reached("move.copied")
        self.on_progress("moving what is waiting to be decided")
        backlog = Backlog(self.old, source, stood, set(others), lambda name: target.partition(topics.journal, name))
        await backlog.gather()
        finished = replace(
            target,
            revision=target.revision + 1,
            is_arriving=False,
            moved=others,  # so that a copied list of catalogs does not start them a second time
            earlier=(*target.earlier[:-1], await self._with_ends(home)),
            inherited=backlog.inherited,
            inputs=(*target.inputs, *sorted(backlog.inherited.keys() - set(target.inputs))),
        )
        last = pack_messages(producer, self._last(finished, checksums, backlog))
        await transact(producer, last, lambda: probes.reached("move.sent"))
        return Result(finished, False, backlog.journal_is_whole)

    async def _with_ends(self, home: Home) -> Home:
        ends = dict(home.ends)
        for topic, count in (await self.old.partition_counts(ends)).items():
            ends[topic] = tuple([await self.old.end(topic, n) if n < count else 0 for n in range(len(ends[topic]))])
        return replace(home, ends=ends)

    async def _mark(self, source: Layout, number: int, markets: set[str]) -> Snapshot:
        """A running worker takes the partition back as soon as it notices, so this may take several attempts."""
        topics = self.old.kafka.topics
        if (snapshot := await Snapshot.read(self.old, source, number, self.redis)) is None:
            raise LeasestreamError(f"the state in partition {number} could not be read again: run the move again")
        attempts = 0
        while unmarked := self._unmarked(snapshot, markets):
            await create_missing(
                self.old, TopicPlan(topics, ()), {topics.changelog: source.partitions[topics.changelog]}
            )
            try:
                async with take_over(self.old, number) as producer:
                    await snapshot.catch_up()
                    if unmarked := self._unmarked(snapshot, markets):
                        rows = as_messages(snapshot.marked(unmarked, self._prefix))
                        await transact(producer, pack_messages(producer, {(topics.changelog, number): rows}))
            except KafkaTrouble as error:
                if (attempts := attempts + 1) == _ATTEMPTS or right_lacked(self.old.kafka, error):
                    raise
            await asyncio.sleep(0.02)  # for the commit's marker
            await snapshot.catch_up()
        return snapshot

    def _unmarked(self, snapshot: Snapshot, markets: set[str]) -> set[str]:
        for market, moved in (marks := snapshot.moved).items():
            if market in markets and moved.prefix != self._prefix:
                raise LeasestreamError(f"another move has just taken {quoted(market)} to the prefix {moved.prefix!r}")
        return markets - marks.keys()

    async def _copy(self, producer: Producer, target: Layout, snapshot: Snapshot, markets: set[str]) -> Counter[int]:
        """Gives the sum of the rows' fingerprints in each new partition."""
        topics, checksums, size = self.plan.topics, Counter[int](), 0
        messages: Messages = {}
        for key, value in snapshot.rows.items():
            if key[1] in markets and key[0] != "moved":
                number = target.partition(topics.journal, key[1])
                messages.setdefault((topics.changelog, number), []).extend(as_messages({key: value}))
                checksums[number] += fingerprint(key, value)
                if (size := size + len(value)) > _TRANSACTION_BYTES:
                    await transact(producer, pack_messages(producer, messages))
                    messages, size = {}, 0
        await transact(producer, pack_messages(producer, messages))
        return checksums

    def _last(self, layout: Layout, checksums: Counter[int], backlog: Backlog) -> Messages:
        topics, stored = self.plan.topics, encode_layout(layout)
        messages: Messages = {(topics.layout, 0): [(None, stored, [])]}
        for number in range(count := layout.partitions[topics.journal]):
            cursors = Cursors(checksum=checksums[number] + fingerprint(LAYOUT, stored), partitions=count)
            rows: Changes = {LAYOUT: stored, CURSOR: pack(cursors)}
            messages[topics.changelog, number] = as_messages(rows)
        for number, entries in backlog.entries.items():
            messages[topics.journal, number] = [(None, encode_entry(entry), []) for entry in entries]
        return messages

    async def _leave(self, home: Home) -> None:
        """Nothing that is billed depends on this step, so it passes over topics that are gone."""
        if source := await read_layout(self.old):
            if (moved := source.moved | dict.fromkeys(home.markets, self._prefix)) != source.moved:
                await write_layout(self.old, replace(source, revision=source.revision + 1, moved=moved))
            journal = self.old.kafka.topics.journal
            if (await self.old.partition_counts([journal])).get(journal, 0) >= source.partitions[journal]:
                await append(self.old, source, [Forget(market, request_id()) for market in home.markets])
