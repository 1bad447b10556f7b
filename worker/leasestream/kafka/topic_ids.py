"""Kafka's ids of topics, through aiokafka's private parts.

aiokafka stops at version 5 of the request for metadata, and the ids come with version 10, in Kafka 2.8.
"""

import asyncio
import random
import struct
from contextlib import suppress
from typing import NamedTuple

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest_v4
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Int64, Schema, TaggedFields


class TopicFacts(NamedTuple):
    partitions: int
    id: str  # a topic that is made again has another. Empty if the broker gives none


_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)
_TOPIC_ID = ("id_high", Int64), ("id_low", Int64)
_BROKER = ("node", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS
_PARTITION = (
    *(("error_code", Int16), ("number", Int32), ("leader", Int32), ("epoch", Int32)),
    *(("replicas", _NODES), ("in_step", _NODES), ("offline", _NODES), _TAGS),
)
_TOPIC = (
    *(("error_code", Int16), ("topic", _TEXT), *_TOPIC_ID, ("internal", Boolean)),
    *(("partitions", CompactArray(*_PARTITION)), ("operations", Int32), _TAGS),
)


class _Response10(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        *(("throttle", Int32), ("brokers", CompactArray(*_BROKER)), ("cluster", _TEXT), ("controller", Int32)),
        *(("topics", CompactArray(*_TOPIC)), ("operations", Int32), _TAGS),
    )


class _Request10(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, 10, True, _Response10
    SCHEMA = Schema(
        ("topics", CompactArray(*_TOPIC_ID, ("topic", _TEXT), _TAGS)),
        *(("create", Boolean), ("cluster_operations", Boolean), ("topic_operations", Boolean), _TAGS),
    )


class _Request(Request[MetadataRequest_v4 | _Request10]):  # type: ignore[misc]
    """Unlike `describe_topics`, it never creates a topic."""

    API_KEY = 3

    def __init__(self, topics: list[str]):
        self._topics = topics

    def build(self, version: type[RequestStruct]) -> RequestStruct:
        if version is _Request10:
            return version([(0, 0, topic, {}) for topic in self._topics], False, False, False, {})
        return version(self._topics, False)


class Metadata:
    """It keeps to one broker for as long as that answers, since brokers hear of a change at different times."""

    def __init__(self, admin: AIOKafkaAdminClient):
        self._admin, self._node = admin, -1

    async def describe(self, topics: list[str]) -> dict[str, TopicFacts]:
        found = {}
        for topic in (await self._ask(topics)).topics if topics else ():
            code, name, partitions = topic[0], topic[1], topic[5] if len(topic) > 4 else topic[3]
            if code == errors.TopicAuthorizationFailedError.errno:
                raise errors.TopicAuthorizationFailedError(name, "Describe")
            if partitions:
                halves = topic[2:4] if len(topic) > 4 else (0, 0)
                found[name] = TopicFacts(len(partitions), struct.pack(">qq", *halves).hex() if any(halves) else "")
        return found

    async def _ask(self, topics: list[str]) -> Response:
        nodes = [broker.nodeId for broker in self._admin._client.cluster.brokers()]
        *others, last = sorted(nodes, key=lambda node: (node != self._node, random.random()))
        for self._node in others:
            with suppress(errors.KafkaError, OSError):
                async with asyncio.timeout(3):
                    return await self._admin._send_request(_Request(topics), self._node)
        self._node = last
        return await self._admin._send_request(_Request(topics), last)
