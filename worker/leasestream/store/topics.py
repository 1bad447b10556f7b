"""The topics that an installation needs, and their configs."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from aiokafka import errors

from leasestream.contract.errors import LeasestreamError, quoted, suggestion
from leasestream.contract.topics import LEDGER_TYPES, Topics
from leasestream.kafka.clients import RECORD_BYTES
from leasestream.kafka.cluster import Cluster, Wanted

_DAY_MS = 86_400_000
_FOR_EVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_A_MONTH = {"retention.ms": str(30 * _DAY_MS)}
_INPUT = _A_MONTH | {"max.message.bytes": str(RECORD_BYTES // 2)}
_RETENTION = {"retention.ms": 36_500 * _DAY_MS, "retention.bytes": 2**62}  # from these up is as good as no limit


def ledger_topics(topics: Topics) -> list[str]:
    return [topics.outputs[kind] for kind in LEDGER_TYPES]


def topic_configs(topics: Topics) -> dict[str, dict[str, str]]:
    """Of all but the input topics."""
    return {
        topics.journal: _FOR_EVER | _A_MONTH | {"max.message.bytes": str(RECORD_BYTES)},
        topics.changelog: {"cleanup.policy": "compact", "segment.bytes": str(64 * 2**20), "segment.ms": str(_DAY_MS)},
        topics.layout: _FOR_EVER,
        topics.outputs["rejection"]: _FOR_EVER | _A_MONTH,
        **dict.fromkeys(ledger_topics(topics), _FOR_EVER),
    }


def retention_limit(config: dict[str, str]) -> str | None:
    """As KEY=VALUE, if the topic drops its oldest records."""
    limits = (key for key, endless in _RETENTION.items() if 0 <= int(config.get(key, -1)) < endless)
    return next((f"{key}={config[key]}" for key in limits), None)


@dataclass(frozen=True)
class TopicPlan:
    """What a worker's flags ask for. It shapes new topics, and never changes one that exists."""

    topics: Topics
    inputs: tuple[str, ...]
    partitions: int = 8
    replication: int | None = None
    overrides: Sequence[str] = ()  # each TOPIC:KEY=VALUE

    def __post_init__(self) -> None:
        if reused := topic_configs(self.topics).keys() & set(self.inputs):
            raise LeasestreamError(f"--input-topic: {min(reused)} is one of Leasestream's own topics")
        self.configs()

    def configs(self) -> dict[str, dict[str, str]]:
        own = topic_configs(self.topics)
        configs = dict.fromkeys(self.inputs, _INPUT) | own
        groups = {name.removeprefix(f"{self.topics.prefix}."): [name] for name in configs}
        groups |= {"ledger": ledger_topics(self.topics), "inputs": list(self.inputs), "all": list(configs)}
        for override in self.overrides:
            if not (found := re.fullmatch(r"([\w.-]+):([a-z.]+)=(\S+)", override)):
                raise LeasestreamError(f"--topic-config: must be TOPIC:KEY=VALUE, not {quoted(override)}")
            group, key, value = found.groups()
            group = group.removeprefix(f"{self.topics.prefix}.")
            if group not in groups:
                known = ", ".join(groups)
                raise LeasestreamError(f"--topic-config: {quoted(group)} is none of {known}{suggestion(group, groups)}")
            for name in groups[group]:
                self._check_override(name, key, value)
                configs[name] = configs[name] | {key: value}
        return configs

    def _check_override(self, topic: str, key: str, value: str) -> None:
        if key.endswith((".ms", ".bytes")) and not re.fullmatch(r"-1|[0-9]{1,19}", value):
            raise LeasestreamError(f"--topic-config: {key} must be a whole number, or -1 for no limit")
        if (
            key in ("cleanup.policy", "unclean.leader.election.enable")
            or (key in _RETENTION and value != "-1" and topic in (self.topics.layout, self.topics.changelog))
            or (key == "max.message.bytes" and int(value) < RECORD_BYTES // (2 if topic == self.topics.journal else 4))
        ):
            raise LeasestreamError(f"--topic-config: {key}={value} is not safe for {topic}")

    def wanted(self, brokers: int = 3) -> list[Wanted]:
        replication = self.replication or min(3, brokers)
        durable = {"min.insync.replicas": str(max(1, replication - 1)), "unclean.leader.election.enable": "false"}
        return [
            Wanted(name, 1 if name == self.topics.layout else self.partitions, replication, durable | config)
            for name, config in self.configs().items()
        ]


async def create_missing(cluster: Cluster, plan: TopicPlan, partitions: dict[str, int | None]) -> None:
    """Those named, each with the partitions given, or else as many as the journal has."""
    if missing := partitions.keys() - (await cluster.describe(partitions)).keys():
        usual = plan.partitions
        with suppress(errors.TopicAuthorizationFailedError):  # a producer need not see the journal
            usual = (await cluster.partition_counts([plan.topics.journal])).get(plan.topics.journal, usual)
        await cluster.create(
            topic._replace(partitions=partitions[topic.name] or usual)
            for topic in plan.wanted(await cluster.brokers())
            if topic.name in missing
        )


async def create_input(cluster: Cluster, name: str) -> None:
    """If it is missing. A producer may come before the first worker."""
    await create_missing(cluster, TopicPlan(cluster.kafka.topics, (name,)), {name: None})
