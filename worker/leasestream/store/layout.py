"""The topics, and the record of how many partitions they had at the start.

A market lives in the partition that its name hashes to. With another partition count it would be looked for in the
wrong place and begin again, so the count is written down once, in the layout topic, and checked for ever after.
"""

import asyncio
import uuid
from contextlib import aclosing

import msgspec
from aiokafka import errors

from leasestream.contract.errors import LeasestreamError
from leasestream.contract.topics import LEDGER_TYPES, Topics
from leasestream.kafka.clients import RECORD_BYTES, deliver, partition_of
from leasestream.kafka.cluster import Cluster

VERSION = 1
JOURNAL_DAYS = 30
_DAY_MS = 86_400_000
_FOR_EVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}


class Refusal(LeasestreamError):
    """Going on could lose or double a charge."""


class Layout(msgspec.Struct, frozen=True):
    version: int
    id: str  # tells this installation from any other with the same topic names
    partitions: dict[str, int]
    inputs: tuple[str, ...]  # as the latest worker to start has them

    def partition(self, topic: str, market: str) -> int:
        return partition_of(market, self.partitions[topic])


def topic_configs(topics: Topics) -> dict[str, dict[str, str]]:
    return {
        topics.journal: _FOR_EVER
        | {"retention.ms": str(JOURNAL_DAYS * _DAY_MS), "max.message.bytes": str(RECORD_BYTES)},
        topics.changelog: {"cleanup.policy": "compact", "segment.bytes": str(64 * 2**20), "segment.ms": str(_DAY_MS)},
        topics.layout: _FOR_EVER,
        topics.outputs["rejection"]: _FOR_EVER | {"retention.ms": str(JOURNAL_DAYS * _DAY_MS)},
        **{topics.outputs[kind]: _FOR_EVER for kind in LEDGER_TYPES},
    }


def decode_layout(value: bytes | None) -> Layout:
    try:
        layout = msgspec.json.decode(value or b"", type=Layout)
    except (ValueError, TypeError):
        raise Refusal("the layout topic holds a record that Leasestream did not write") from None
    if layout.version != VERSION:
        raise Refusal(f"the layout has format {layout.version}, and this release reads format {VERSION}: upgrade")
    return layout


async def read_layout(cluster: Cluster) -> Layout | None:
    topic = cluster.kafka.topics.layout
    if not await cluster.partition_counts([topic]):
        return None
    async with aclosing(cluster.read(topic, 0)) as batches:
        found = [decode_layout(record.value) async for records in batches for record in records]
    return msgspec.structs.replace(found[0], inputs=found[-1].inputs) if found else None  # the first writer wins


async def require_layout(cluster: Cluster, patience_s: float = 3) -> Layout:
    for _ in range(int(patience_s * 4) + 1):  # a worker may be starting
        if layout := await read_layout(cluster):
            return layout
        await asyncio.sleep(0.25)
    kafka = cluster.kafka
    raise LeasestreamError(f"no worker has run at {kafka.servers} with the prefix {kafka.prefix!r}: start one first")


async def create_missing(
    cluster: Cluster, configs: dict[str, dict[str, str]], partitions: int, replication: int | None
) -> None:
    topics = cluster.kafka.topics
    counts = await cluster.partition_counts([*configs, topics.journal])
    replication = replication or min(3, await cluster.brokers())
    durable = {"min.insync.replicas": str(max(1, replication - 1)), "unclean.leader.election.enable": "false"}
    missing = {name: config | durable for name, config in configs.items() if name not in counts}
    wanted = dict.fromkeys(missing, counts.get(topics.journal, partitions)) | {topics.layout: 1}
    await cluster.create(missing, wanted, replication)


def input_config() -> dict[str, str]:
    return {"max.message.bytes": str(RECORD_BYTES // 2), "retention.ms": str(JOURNAL_DAYS * _DAY_MS)}


async def establish(cluster: Cluster, inputs: tuple[str, ...], partitions: int, replication: int | None) -> Layout:
    """Creates what is missing on a first start, and checks what is there."""
    topics, layout = cluster.kafka.topics, await read_layout(cluster)
    own = topic_configs(topics)
    if reused := own.keys() & set(inputs):
        raise LeasestreamError(f"--input-topic: {min(reused)} is one of Leasestream's own topics")
    configs = dict.fromkeys(inputs, input_config()) | ({} if layout else own)
    await create_missing(cluster, configs, partitions, replication)
    wanted = layout or Layout(VERSION, uuid.uuid4().hex, await cluster.partition_counts(own, 30), ())
    for attempts_left in reversed(range(50)):
        try:
            await verify(cluster, wanted)
            break
        except errors.UnknownTopicOrPartitionError:  # not every broker has heard of the new topics
            if not attempts_left:
                raise
            await asyncio.sleep(0.1)
    if wanted.inputs != inputs:
        value = msgspec.json.encode(msgspec.structs.replace(wanted, inputs=inputs))
        async with cluster.producer() as producer, asyncio.timeout(60):
            await deliver(producer, topics.layout, 0, [(None, value, [])])
    return layout or await require_layout(cluster)


async def verify(cluster: Cluster, layout: Layout) -> None:
    topics, counts = cluster.kafka.topics, await cluster.partition_counts(layout.partitions, 2)
    for topic in layout.partitions:
        if topic not in counts:
            raise Refusal(f"the topic {topic} has been deleted: restore it, or start afresh with another --prefix")
    if counts[topics.journal] != layout.partitions[topics.journal]:
        raise journal_grown(topics.journal, counts[topics.journal], layout)
    if counts[topics.changelog] < counts[topics.journal]:
        raise Refusal(f"{topics.changelog} has fewer partitions than {topics.journal}: it needs one for each")
    configs = await cluster.configs([topics.journal, topics.changelog, *(topics.outputs[k] for k in LEDGER_TYPES)])
    for topic, config in configs.items():
        needed = "compact" if topic == topics.changelog else "delete"
        if (policy := config.get("cleanup.policy", needed)) != needed:
            raise Refusal(
                f"{topic} has cleanup.policy={policy}, which would drop records that matter: set it to {needed}"
            )
        if config.get("unclean.leader.election.enable") == "true":
            raise Refusal(f"{topic} has unclean.leader.election.enable=true, which can lose commits: set it to false")
    if int(configs[topics.journal].get("max.message.bytes", RECORD_BYTES)) < RECORD_BYTES // 2:
        raise Refusal(f"{topics.journal} cannot hold the largest arrival: set max.message.bytes to {RECORD_BYTES}")


def journal_grown(topic: str, count: int, layout: Layout) -> Refusal:
    return Refusal(
        f"{topic} has {count} partitions, and began with {layout.partitions[topic]}: markets are placed by that "
        "number, so it must not change (see docs/operations.md, Refusals)"
    )
