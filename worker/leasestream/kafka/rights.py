"""Kafka's access control: what a refusal means, and which rights a principal holds."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection
from aiokafka.protocol.admin import DescribeGroupsRequest
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.protocol.transaction import AddOffsetsToTxnRequest
from aiokafka.protocol.types import Array, Boolean, Int16, Int32, Schema, String

from .settings import Kafka

Denied = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.ClusterAuthorizationFailedError,
)
_BITS = {"Read": 3, "Write": 4, "Create": 5, "Describe": 8, "DescribeConfigs": 10}  # Kafka's AclOperation
_NOT_TOLD = -(2**31)


class Right(NamedTuple):
    operation: str
    kind: Literal["topic", "group", "transactional-id"]
    name: str  # of a transactional id, how it begins

    def __str__(self) -> str:
        resource = "transactional ids that begin with" if self.kind == "transactional-id" else self.kind
        return f"{self.operation} on the {resource} {self.name}"


def right_lacked(kafka: Kafka, error: BaseException | None) -> str | None:
    """If that is the cause. A topic's error holds its name, and then the operation unless that is Read."""
    while error and not isinstance(error, Denied):
        error = error.__cause__
    if isinstance(error, errors.TopicAuthorizationFailedError):
        topics, operation = (*error.args, "Read")[:2] if error.args else ("that it uses", "Describe")
        right = str(Right(operation, "topic", topics if isinstance(topics, str) else ", ".join(sorted(topics))))
        return right + " (Read and Write each include it)" * (operation == "Describe")
    if isinstance(error, errors.GroupAuthorizationFailedError):
        return f"{Right('Read', 'group', kafka.group)} (a command needs only Describe)"
    if isinstance(error, errors.TransactionalIdAuthorizationFailed):
        return str(Right("Write", "transactional-id", kafka.transactional_prefix))
    # The cluster itself is asked only for a producer's id, which it gives to anyone who may write somewhere.
    return f"Write on the topic {kafka.topics.arrivals}, or whichever it sends to" if error else None


async def lacking(connection: AIOKafkaConnection, rights: Sequence[Right]) -> list[Right] | None:
    """None if the broker will not say. Nothing changes: each try names a member or producer that does not exist."""
    topics = sorted({right.name for right in rights if right.kind == "topic"})
    try:
        described = (await connection.send(_Operations(topics))).topics
    except NotImplementedError:
        return None
    denied = errors.TopicAuthorizationFailedError.errno
    allowed = {name: 0 if code == denied else bits for code, name, *_, bits in described}
    if _NOT_TOLD in allowed.values():
        return None

    async def held(right: Right) -> bool:
        if right.kind == "topic":
            return bool(allowed[right.name] >> _BITS[right.operation] & 1)
        if right.kind == "transactional-id":
            code = (await connection.send(AddOffsetsToTxnRequest(f"{right.name}0", -1, -1, "none"))).error_code
            return bool(code != errors.TransactionalIdAuthorizationFailed.errno)
        if right.operation == "Read":
            code = (await connection.send(HeartbeatRequest(right.name, -1, "nobody"))).error_code
        else:
            code = (await connection.send(DescribeGroupsRequest([right.name]))).groups[0][0]
        return bool(code != errors.GroupAuthorizationFailedError.errno)

    return [right for right in rights if not await held(right)]


# Version 8 of Metadata, which aiokafka lacks, is the first to list the operations allowed on each topic.


class _OperationsAnswer(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 8
    _TEXT, _NODES = String("utf-8"), Array(Int32)
    _PARTITIONS = Array(
        ("error_code", Int16), ("number", Int32), ("leader", Int32), ("epoch", Int32),
        ("replicas", _NODES), ("in_sync", _NODES), ("offline", _NODES),
    )  # fmt: skip
    SCHEMA = Schema(
        ("throttle_ms", Int32),
        ("brokers", Array(("id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT))),
        ("cluster_id", _TEXT),
        ("controller", Int32),
        ("topics", Array(
            ("error_code", Int16), ("name", _TEXT), ("internal", Boolean), ("partitions", _PARTITIONS), ("bits", Int32)
        )),
        ("cluster_bits", Int32),
    )  # fmt: skip


class _OperationsQuestion(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = 3, 8, _OperationsAnswer
    SCHEMA = Schema(
        ("topics", Array(String("utf-8"))), ("create", Boolean), ("of_cluster", Boolean), ("of_topics", Boolean)
    )


class _Operations(Request[_OperationsQuestion]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, topics: list[str]):
        self._topics = topics

    def build(self, _: object) -> _OperationsQuestion:
        return _OperationsQuestion(self._topics, False, False, True)
