"""What `leasestream doctor` checks. It only asks: it writes nothing, creates no topic and joins no group."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, closing, suppress
from typing import Literal, NamedTuple

from aiokafka import TopicPartition
from aiokafka.conn import AIOKafkaConnection
from aiokafka.protocol.admin import DescribeConfigsRequest
from aiokafka.protocol.metadata import MetadataRequest
from redis import RedisError

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.clients import TRANSACTION_MS, KafkaTrouble, connect
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.connected import connected, kafka_error
from leasestream.kafka.rights import Right, lacking
from leasestream.kafka.settings import Kafka
from leasestream.store.checks import inspect
from leasestream.store.layout import read_layout
from leasestream.store.redis_rows import check_redis
from leasestream.store.settings import Redis
from leasestream.store.topics import TopicPlan

from .roles import rights_of

_SKEW_S = 5
_PATIENCE_S = 60  # for each subject
_BROKER_RESOURCE = 4
_Verdict = Literal["ok", "mend", "skipped"]
_Results = AsyncGenerator[tuple[_Verdict, str]]


class Finding(NamedTuple):
    verdict: _Verdict
    subject: str
    text: str


async def examine(kafka: Kafka, redis: Redis | None, plan: TopicPlan, role: str) -> AsyncIterator[Finding]:
    """Kafka's subjects each build on the one before, so they are skipped after one that fails."""
    blocker = None
    for subject, results in (
        ("brokers", _brokers(kafka, plan, role)),
        ("rights", _rights(kafka, plan, role)),
        ("topics", _topics(kafka, plan, role)),
    ):
        if blocker:
            yield Finding("skipped", subject, f"mend the {blocker} first")
            continue
        async for finding in _findings(kafka, subject, results):
            blocker = subject if finding.verdict == "mend" else blocker
            yield finding
    if role == "worker":
        readable = None if blocker else kafka
        for subject, results in (("redis", _redis(redis, readable)), ("clocks", _clocks(redis, readable))):
            async for finding in _findings(kafka, subject, results):
                yield finding


async def _findings(kafka: Kafka, subject: str, results: _Results) -> AsyncIterator[Finding]:
    found = []
    try:
        async with asyncio.timeout(_PATIENCE_S):
            async for result in results:
                found.append(result)
    except LeasestreamError as error:
        found.append(("mend", str(error)))
    except KafkaTrouble as error:
        found.append(("mend", str(kafka_error(kafka, error))))
    for verdict, text in found:
        yield Finding(verdict, subject, text)


async def _brokers(kafka: Kafka, plan: TopicPlan, role: str) -> _Results:
    with closing(await connect(kafka, kafka.addresses())) as connection:
        brokers = (await connection.send(MetadataRequest([]))).brokers
    answering = []
    for node, host, port, *_ in brokers:
        try:
            (await connect(kafka, [(host, port)])).close()
            answering.append((node, host, port))
        except LeasestreamError as error:
            yield "mend", f"broker {node} gives out an address that fails from here (advertised.listeners). {error}"
    if len(answering) < len(brokers):
        return
    yield "ok", f"{len(brokers)} of {len(brokers)} answer over {kafka.security_protocol}"
    if role == "worker":
        node, host, port = answering[0]
        with closing(await connect(kafka, [(host, port)])) as connection:
            async for result in _broker_settings(connection, node, len(brokers)):
                yield result


async def _broker_settings(connection: AIOKafkaConnection, node: int, brokers: int) -> _Results:
    """Those that keep a group or a transaction from starting, which a worker sees only as a long wait."""
    replicas = ["offsets.topic.replication.factor", "transaction.state.log.replication.factor"]
    request = DescribeConfigsRequest([(_BROKER_RESOURCE, str(node), [*replicas, "transaction.max.timeout.ms"])])
    code, *_, entries = (await connection.send(request)).resources[0]
    if code:
        yield "skipped", "their settings: reading them needs DescribeConfigs on the cluster, which no worker needs"
    for name, value, *_ in entries:
        if name in replicas and int(value) > brokers:
            yield "mend", f"{name} is {value}, and the cluster has {brokers} up: start the others, or lower it"
        elif name == "transaction.max.timeout.ms" and int(value) < TRANSACTION_MS:
            yield "mend", f"{name} is {value}: raise it to {TRANSACTION_MS} or more"


async def _lacking(kafka: Kafka, rights: list[Right]) -> list[Right] | None:
    with closing(await connect(kafka, kafka.addresses())) as connection:
        return await lacking(connection, rights)


async def _rights(kafka: Kafka, plan: TopicPlan, role: str) -> _Results:
    needed = rights_of(role, kafka, plan.inputs)
    if (missing := await _lacking(kafka, needed)) is None:
        yield "skipped", "this broker does not say which rights a principal has"
    elif not missing:
        yield "ok", f"this principal has all that the role {role} needs"
    for right in missing or ():
        yield "mend", f"grant {right}"


async def _topics(kafka: Kafka, plan: TopicPlan, role: str) -> _Results:
    names = {right.name for right in rights_of(role, kafka, plan.inputs) if right.kind == "topic"}
    async with connected(kafka) as cluster:
        absent = sorted(names - (await cluster.partition_counts(names)).keys())
        problems = await inspect(cluster, plan) if role == "worker" else []
        brokers = await cluster.brokers()
    if absent and role != "worker":
        problems.append(f"there is no {', '.join(absent)}: check --prefix, or start a worker")
    elif absent and (barred := await _lacking(kafka, [Right("Create", "topic", name) for name in absent])):
        listed = ", ".join(right.name for right in barred)
        problems.append(f"this principal may not create {listed}: `leasestream topics` prints what to ask for")
    elif absent and (plan.replication or 0) > brokers:
        problems.append(f"--replication is {plan.replication}, and the cluster has {brokers} up")
    for problem in problems:
        yield "mend", problem
    if not problems:
        yield "ok", f"{len(names) - len(absent)} of {len(names)} exist" + "; a worker will make the rest" * bool(absent)


async def _redis(redis: Redis | None, kafka: Kafka | None) -> _Results:
    """Without Kafka it cannot tell whose the keys are."""
    if redis is None:
        yield "skipped", "give --redis to check it"
        return
    if kafka is None:
        problem = await asyncio.to_thread(check_redis, redis, None, None)
    else:
        async with connected(kafka) as cluster:
            layout = await read_layout(cluster)
        problem = await asyncio.to_thread(check_redis, redis, kafka.prefix, layout.id if layout else None)
    well = (
        "is a cluster whose primaries all answer and have room"
        if redis.is_cluster
        else "answers, is a primary and has room"
    )
    yield ("mend", problem) if problem else ("ok", f"{redis.address} {well}")


async def _clocks(redis: Redis | None, kafka: Kafka | None) -> _Results:
    """A worker's clock closes wall-clock days. Kafka will not tell its time, but its records show the workers'."""
    ahead_s: dict[str, float] = {}
    if redis:
        with suppress(RedisError, OSError), closing(redis.client()) as client:  # `_redis` has said so
            seconds, microseconds = await asyncio.to_thread(lambda: client.primaries()[0].time())
            ahead_s["Redis's clock"] = seconds + microseconds / 1e6 - time.time()
    if kafka:
        async with connected(kafka) as cluster:
            if newest_ms := await _newest_in_journal_ms(cluster):
                ahead_s["the journal's newest record"] = max(0, newest_ms / 1000 - time.time())  # it may well be old
    for witness, gap_s in ahead_s.items():
        if abs(gap_s) > _SKEW_S:
            side = "ahead of" if gap_s > 0 else "behind"
            yield "mend", f"{witness} is {abs(gap_s):,.0f} s {side} this machine: keep all the clocks set by NTP"
    if not ahead_s:
        yield "skipped", "there is neither a Redis nor a journal record to compare with"
    elif all(abs(gap_s) <= _SKEW_S for gap_s in ahead_s.values()):
        yield "ok", f"this machine's agrees with {' and '.join(ahead_s)}"


async def _newest_in_journal_ms(cluster: Cluster) -> int:
    topic, newest = cluster.kafka.topics.journal, 0
    partitions = [TopicPartition(topic, n) for n in range((await cluster.partition_counts([topic])).get(topic, 0))]
    beginnings = await cluster.beginnings(partitions)
    for partition, end in (await cluster.ends(partitions)).items():
        if end > beginnings[partition]:
            async with aclosing(cluster.read(topic, partition.partition, end - 1, end)) as batches:
                newest = max([newest] + [record.timestamp async for records in batches for record in records])
    return newest
