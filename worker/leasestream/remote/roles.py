"""The least rights that each kind of program needs on a cluster with ACLs."""

import shlex
from collections.abc import Iterator, Sequence

from leasestream.contract.topics import LEDGER_TYPES
from leasestream.kafka.rights import Right
from leasestream.kafka.settings import Kafka


def rights_of(role: str, kafka: Kafka, inputs: Sequence[str], creates_topics: bool = False) -> list[Right]:
    """Describe goes unsaid where Read or Write is given, since Kafka takes each to include it."""
    topics = kafka.topics
    ledger, state = [topics.outputs[kind] for kind in LEDGER_TYPES], [topics.journal, topics.changelog, topics.layout]
    own = [*state, *topics.outputs.values()]

    def on(names: Sequence[str], *operations: str) -> list[Right]:
        return [Right(operation, "topic", name) for name in names for operation in operations]

    return {
        "worker": [
            *on(inputs, "Read"),
            *on(own, "Read", "Write"),
            *on([*state, *ledger], "DescribeConfigs"),
            *on([*inputs, *own] if creates_topics else [], "Create"),
            Right("Read", "group", kafka.group),
            Right("Write", "transactional-id", kafka.transactional_prefix),
        ],
        "producer": on(inputs, "Write"),
        "billing": on(ledger, "Read"),
        "operator": [
            *on([*inputs, *own], "Read"),
            *on([*inputs, topics.journal], "Write"),
            Right("Describe", "group", kafka.group),
        ],
    }[role]


def grants(rights: Sequence[Right], principal: str) -> Iterator[list[str]]:
    """Arguments for kafka-acls.sh, a flag to a string. Resources that get the same operations share a command."""
    operations: dict[tuple[str, str], list[str]] = {}
    for right in rights:
        operations.setdefault((right.kind, right.name), []).append(right.operation)
    commands: dict[tuple[str, ...], list[str]] = {}
    for (kind, name), wanted in operations.items():
        flags = [f"--operation {operation}" for operation in wanted]
        flags += ["--resource-pattern-type prefixed"] * (kind == "transactional-id")
        commands.setdefault(tuple(flags), []).append(f"--{kind} {name}")
    for shared, resources in commands.items():
        yield [f"--add --allow-principal {shlex.quote(principal)}", *shared, *resources]
