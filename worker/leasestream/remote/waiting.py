"""Waiting for the workers to get through what has been published. Their group's offsets show how far they are."""

import asyncio
import time
from collections.abc import Callable, Iterable

from aiokafka import TopicPartition

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.cluster import Cluster
from leasestream.store.layout import Layout

Progress = Callable[[str], None]


async def await_routing(cluster: Cluster, layout: Layout, patience_s: float, on_progress: Progress) -> None:
    """Until all that is now in the input topics is in the journal."""
    await _await_group(cluster, layout.inputs, ("input", "router", "read"), patience_s, on_progress)


async def await_decisions(cluster: Cluster, layout: Layout, patience_s: float, on_progress: Progress) -> None:
    """Until all that has been published so far is in the ledger, or rejected."""
    await await_routing(cluster, layout, patience_s, on_progress)
    journal = cluster.kafka.topics.journal
    await _await_group(cluster, [journal], ("journal", "decider", "decided"), patience_s, on_progress)


async def _await_group(
    cluster: Cluster, topics: Iterable[str], words: tuple[str, str, str], patience_s: float, on_progress: Progress
) -> None:
    """It is patient for as long as they make headway."""
    (kind, stage, verb), found = words, await cluster.describe(topics)
    partitions = [TopicPartition(topic, n) for topic, facts in found.items() for n in range(facts.partitions)]
    ends, beginnings = await cluster.ends(partitions), await cluster.beginnings(partitions)
    least, deadline = None, 0.0
    while True:
        done = await cluster.group_offsets(partitions, {topic: facts.id for topic, facts in found.items()})
        if not (waiting := sum(max(0, end - max(done.get(p, 0), beginnings[p])) for p, end in ends.items())):
            return
        on_progress(f"{waiting:,} {kind} records are waiting for the {stage}")
        if waiting != least:
            least, deadline = waiting, time.monotonic() + patience_s
        if time.monotonic() > deadline:
            raise LeasestreamError(
                f"{waiting:,} {kind} records were not {verb} in {patience_s:g} s: is a worker running?"
            )
        await asyncio.sleep(0.1)
