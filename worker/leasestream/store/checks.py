"""Whether the topics are those of the layout, and whole. A worker asks as it starts, and every few seconds after.

No check rests on anything that expires, so a refusal comes again at each start until its cause is mended or accepted.
"""

import asyncio
import logging
import uuid
from collections.abc import AsyncGenerator, Iterable, Mapping
from contextlib import aclosing, suppress
from typing import NamedTuple

from aiokafka import TopicPartition, errors
from msgspec.structs import replace

from leasestream.contract.topics import Topics
from leasestream.kafka.clients import RECORD_BYTES
from leasestream.kafka.cluster import Cluster

from .changelog import CURSOR, LAYOUT, last_value
from .cursor import MAIN, Cursors
from .layout import (
    VERSION,
    Home,
    Layout,
    Refusal,
    decode_layout,
    read_layout,
    require_layout,
    unfinished_move,
    write_layout,
)
from .topics import TopicPlan, create_missing, ledger_topics, retention_limit, topic_configs

log = logging.getLogger(__name__)
NEW_PREFIX = (
    "Kafka cannot undo this, so go on under a new --prefix, with `leasestream move` (docs/operations.md, Refusals)"
)
ACCEPT_JOURNAL = "start once with --accept-journal-loss, then publish the latest arrivals again"
_ACCEPT_LEDGER = "if billing has its own copy of what is gone, start once with --accept-ledger-loss"


class Accepted(NamedTuple):
    """The losses that the operator has said to go on from."""

    journal: bool = False
    ledger: bool = False

    def topics(self, topics: Topics) -> list[str]:
        return [topics.journal] * self.journal + ledger_topics(topics) * self.ledger


async def establish(
    cluster: Cluster, plan: TopicPlan, accepted: Accepted, arriving_from: tuple[Home, ...] = ()
) -> Layout:
    """For a worker that starts, or a move that begins: creates what may be created, checks everything, and brings the
    layout up to date."""
    topics, stored = plan.topics, await read_layout(cluster)
    known = stored or await _lost_layout(cluster)
    if known and known.is_arriving and not arriving_from:
        raise unfinished_move(known, topics.prefix)
    if known and arriving_from:
        return known
    renewable = [topics.outputs["rejection"], *accepted.topics(topics)]
    own = {name: known.partitions[name] for name in renewable} if known else dict.fromkeys(topic_configs(topics))
    await create_missing(cluster, plan, {**dict.fromkeys(plan.inputs), **own, topics.layout: 1})
    for attempts_left in reversed(range(50)):
        try:
            layout = await _revised(cluster, plan, known or await _first_layout(cluster, 30), accepted)
            await verify(cluster, layout)
            break
        except errors.UnknownTopicOrPartitionError:  # not every broker has heard of the new topics
            if not attempts_left:
                raise
            await asyncio.sleep(0.1)
    with suppress(errors.KafkaError):  # the input may be another team's, whose configs a worker may not see
        for name, config in (await cluster.configs(plan.inputs)).items():
            if "compact" in config.get("cleanup.policy", ""):
                log.warning("%s is compacted: of unread events that share a key, Kafka may keep only the last", name)
    for name in plan.inputs:
        if known and known.topic_ids.get(name) not in (None, "", layout.topic_ids.get(name)):
            log.warning("%s was made again since a worker last started: anything that it held unread is gone", name)
    if layout == stored:
        return layout
    if known and not stored:
        log.warning("%s had lost its records, and is restored from the changelog", topics.layout)
    if arriving_from:
        layout = replace(layout, earlier=arriving_from, is_arriving=True)
    await write_layout(cluster, replace(layout, revision=layout.revision + 1))
    if (layout := await require_layout(cluster)).is_arriving and not arriving_from:
        raise unfinished_move(layout, topics.prefix)
    return layout


async def inspect(cluster: Cluster, plan: TopicPlan) -> list[str]:
    """Why a worker would refuse these topics. It changes nothing."""
    try:
        known = await read_layout(cluster) or await _lost_layout(cluster) or await _first_layout(cluster, 0)
        if known.is_arriving:
            raise unfinished_move(known, plan.topics.prefix)
        return [problem async for problem in _problems(cluster, await _revised(cluster, plan, known, Accepted()))]
    except Refusal as refusal:
        return [str(refusal)]


async def verify(cluster: Cluster, layout: Layout) -> None:
    async with aclosing(_problems(cluster, layout)) as problems:
        async for problem in problems:
            raise Refusal(problem)


# Finding the layout


async def _first_layout(cluster: Cluster, patience_s: float) -> Layout:
    counts = await cluster.partition_counts(topic_configs(cluster.kafka.topics), patience_s)
    return Layout(VERSION, uuid.uuid4().hex, counts, ())


async def used_topics(cluster: Cluster) -> list[str]:
    """Those which show that a worker has run, whatever has become of the layout."""
    topics = cluster.kafka.topics
    counts = await cluster.partition_counts(topic_configs(topics).keys() - {topics.layout})
    return [name for name, end in (await _totals(cluster, counts, counts, ends=True)).items() if end]


async def copied_layout(cluster: Cluster) -> Layout | None:
    """The changelog's latest."""
    count = sum((await cluster.partition_counts([cluster.kafka.topics.changelog])).values())
    copies = (decode_layout(row) for row in [await last_value(cluster, number, LAYOUT) for number in range(count)])
    return max(filter(None, copies), key=lambda copy: copy.revision, default=None)


async def _lost_layout(cluster: Cluster) -> Layout | None:
    """When the layout topic has none: the changelog's copy, or None if no topic shows that a worker has run."""
    topics = cluster.kafka.topics
    if not (used := await used_topics(cluster)):
        return None
    copy = await copied_layout(cluster)
    if layout := await read_layout(cluster) or copy:  # another worker may have made its first start meanwhile
        return layout
    raise Refusal(
        f"{topics.layout} has been deleted or emptied and {topics.changelog} has no copy of it, though {used[0]} shows "
        f"that workers have run. Their markets would be billed a second time. {NEW_PREFIX}"
    )


async def _revised(cluster: Cluster, plan: TopicPlan, known: Layout, accepted: Accepted) -> Layout:
    """With what the flags declare or accept, and with what format 1 did not record."""
    topics, found = plan.topics, await cluster.describe(known.partitions, 2)
    ledger = [name for name in ledger_topics(topics) if name in found]
    counts = {name: min(facts.partitions, known.partitions[name]) for name, facts in found.items()}
    ids = {topics.journal: "", topics.changelog: ""} | known.topic_ids
    for name in found.keys() & {topics.journal, topics.changelog, *ledger}:
        if not ids.get(name) or name in accepted.topics(topics):
            ids[name] = found[name].id
    inputs = await cluster.describe({*plan.inputs, *known.inherited})
    ids |= {name: facts.id for name, facts in inputs.items()}
    if known.topic_ids.get(topics.journal):
        journal_lost = ids[topics.journal] != known.topic_ids[topics.journal]
    else:
        journal_lost = found.keys() >= topic_configs(topics).keys() and await _witness(cluster, counts, accepted)
    # Format 1 allowed any retention of the ledger, so what is found at the upgrade counts as meant.
    meant = [plan.configs(), await cluster.configs(ledger)] if known.version == 1 else [plan.configs()]
    expiring = {name for configs in meant for name in ledger if retention_limit(configs[name])}
    accept_gaps = accepted.ledger or known.version == 1
    return replace(
        known,
        version=VERSION,
        inputs=(*plan.inputs, *sorted(inputs.keys() - set(plan.inputs))),
        topic_ids=ids,
        journals_lost=known.journals_lost + journal_lost,
        expiring=tuple(sorted(expiring.union(known.expiring))),
        ledger_lost=await _totals(cluster, counts, ledger) if accept_gaps else known.ledger_lost,
    )


async def _witness(cluster: Cluster, counts: Mapping[str, int], accepted: Accepted) -> bool:
    """Where no ids are on record, the topics must vouch for each other. Says whether the journal was lost."""
    topics = cluster.kafka.topics
    ledger_ends = await _totals(cluster, counts, ledger_topics(topics), ends=True)
    if not (await _totals(cluster, counts, [topics.changelog], ends=True))[topics.changelog]:
        if any(ledger_ends.values()):
            raise Refusal(f"{topics.changelog} is empty, though decisions were made. {NEW_PREFIX}")
        return False
    for number in range(min(counts[topics.journal], counts[topics.changelog])):
        reached = Cursors.decode(await last_value(cluster, number, CURSOR)).cursors[MAIN].offset
        if reached > (end := await cluster.end(topics.journal, number)):
            if not accepted.journal:
                raise journal_cut(TopicPartition(topics.journal, number), end, reached)
            return True
    return False


async def _totals(
    cluster: Cluster, counts: Mapping[str, int], names: Iterable[str], ends: bool = False
) -> dict[str, int]:
    """For each topic, the sum of its partitions' first offsets, or of their ends."""
    totals = dict.fromkeys(sorted(names), 0)
    partitions = [TopicPartition(name, number) for name in totals for number in range(counts[name])]
    for partition, offset in (await (cluster.ends if ends else cluster.beginnings)(partitions)).items():
        totals[partition.topic] += offset
    return totals


# Holding the topics to it


async def _problems(cluster: Cluster, layout: Layout) -> AsyncGenerator[str]:
    topics, found = cluster.kafka.topics, await cluster.describe(layout.partitions, 2)
    ways_out = dict.fromkeys(ledger_topics(topics), _ACCEPT_LEDGER)
    ways_out |= {topics.journal: ACCEPT_JOURNAL, topics.changelog: f"it held the markets' state. {NEW_PREFIX}"}
    counts = {}
    for name, count in layout.partitions.items():
        way_out = ways_out.get(name, "start the worker again, and it will make the topic")
        needed = layout.partitions.get(topics.journal, count) if name == topics.changelog else count
        if name not in found:
            yield f"the topic {name} has been deleted: {way_out}"
        elif found[name].id and layout.topic_ids.get(name) not in (None, "", found[name].id):
            yield f"the topic {name} has been deleted and made again: {way_out}"
        elif name == topics.journal and found[name].partitions > count:
            yield str(journal_grown(name, found[name].partitions, layout))
        elif found[name].partitions < needed:
            yield f"{name} has {found[name].partitions} partitions, and needs {needed}: add the others"
        else:
            counts[name] = min(count, found[name].partitions)
    for name, config in (await cluster.configs(counts.keys() - {topics.outputs["rejection"]})).items():
        if problem := _config_problem(topics, layout, name, config):
            yield problem
    kept = counts.keys() & set(ledger_topics(topics)) - set(layout.expiring)
    for name, gone in (await _totals(cluster, counts, kept)).items():
        if gone > layout.ledger_lost.get(name, 0):
            yield f"{name} has lost its first records, to retention or by deletion: {_ACCEPT_LEDGER}"


def _config_problem(topics: Topics, layout: Layout, name: str, config: dict[str, str]) -> str | None:
    needed = "compact" if name == topics.changelog else "delete"
    if (policy := config.get("cleanup.policy", needed)) != needed:
        return f"{name} has cleanup.policy={policy}, which would drop records that matter: set it to {needed}"
    if config.get("unclean.leader.election.enable") == "true":
        return f"{name} has unclean.leader.election.enable=true, which can lose commits: set it to false"
    if name == topics.journal and int(config.get("max.message.bytes", RECORD_BYTES)) < RECORD_BYTES // 2:
        return f"{name} cannot hold the largest arrival: set max.message.bytes to {RECORD_BYTES}"
    if name in (topics.journal, topics.changelog, *layout.expiring) or not (limit := retention_limit(config)):
        return None
    if name == topics.layout:
        return f"{name} has {limit}, and must be kept for ever: set it to -1"
    return (
        f"{name} has {limit}, so the ledger would lose its start: set it to -1, or if billing keeps its own copy, "
        f"say so with --topic-config ledger:{limit}"
    )


def journal_grown(topic: str, count: int, layout: Layout) -> Refusal:
    return Refusal(
        f"{topic} has {count} partitions, and began with {layout.partitions[topic]}: markets are placed by that "
        f"number. Take them to a new prefix with `leasestream move`, or delete the topic and {ACCEPT_JOURNAL}"
    )


def journal_cut(partition: TopicPartition, end: int, reached: int) -> Refusal:
    return Refusal(
        f"{partition.topic} partition {partition.partition} ends at offset {end}, and was decided up to {reached}, "
        f"so it was cut or made again: {ACCEPT_JOURNAL}"
    )
