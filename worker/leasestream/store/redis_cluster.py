"""Redis Cluster, on redis-py's plain clients.

All keys of a partition are in one slot, so a request needs only the right node. redis-py's cluster clients load every
slot and command as they connect, which is too slow to do for each partition and each page.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import redis
import redis.asyncio
from redis import exceptions
from redis.crc import key_slot

Address = tuple[str, int]
_Slots = list[tuple[range, Address]]  # and their primary
_ABSENT = (exceptions.ConnectionError, exceptions.TimeoutError, exceptions.ClusterDownError)
_PERSIST_S = 1  # for so long a request may go on to another node, or wait for its slot to be moved


class WrongKind(exceptions.RedisError):
    """The address says that it is a cluster and it is not, or the reverse."""


class Nodes:
    """Where to ask: the addresses given, and the nodes last heard of. A process's threads share it."""

    def __init__(self, given: list[Address]):
        self._given = self.known = given

    def failed(self, node: Address, error: exceptions.RedisError) -> None:
        """Raises the error, unless another node might do better."""
        if "cluster support disabled" in str(error):
            raise WrongKind("it is not a Redis Cluster: take +cluster out of --redis") from None
        if isinstance(error, exceptions.AuthenticationError) or not isinstance(error, _ABSENT):
            raise error
        self.known = sorted(self.known, key=lambda each: each == node)

    def learn(self, asked: Address, reply: list[Any]) -> _Slots:
        """From an answer to CLUSTER SLOTS. A node with no host is on that of the one asked."""
        if not reply:
            raise exceptions.ClusterDownError("no node has been given any slots")
        shards = [[((host or b"").decode() or asked[0], port) for host, port, *_ in each[2:]] for each in reply]
        current = [*self._given, *(node for shard in shards for node in shard)]
        self.known = list(dict.fromkeys([*(node for node in self.known if node in current), *current]))
        return [(range(each[0], each[1] + 1), shard[0]) for each, shard in zip(reply, shards, strict=True)]


def _refuse_cluster(hello: list[object] | dict[object, object]) -> None:
    if b"cluster" in (hello.values() if isinstance(hello, dict) else hello):
        raise WrongKind("it is a node of a Redis Cluster: begin --redis with redis+cluster://, or rediss+cluster://")


class Single:
    """One server, for code that may also be given a `Sharded`."""

    def __init__(self, client: redis.Redis):
        self._client = client

    def holder(self, key: str) -> redis.Redis:
        return self._client

    def primaries(self) -> list[redis.Redis]:
        with suppress(exceptions.ResponseError):  # HELLO came with Redis 6.2
            _refuse_cluster(self._client.execute_command("HELLO"))  # type: ignore[no-untyped-call]
        return [self._client]

    def close(self) -> None:
        """It may be used again, and then looks for the primary afresh."""
        self._client.connection_pool.disconnect()


class Sharded:
    """A client for each primary of a cluster. It asks once where the slots are, so `close` it after an error."""

    def __init__(self, nodes: Nodes, connect: Callable[..., redis.Redis]):
        self._nodes, self._connect = nodes, connect
        self._clients: dict[Address, redis.Redis] = {}

    @cached_property
    def _slots(self) -> _Slots:
        for node in self._nodes.known:
            try:
                with self._connect(node, socket_timeout=1, socket_connect_timeout=1) as client:
                    return self._nodes.learn(node, client.execute_command("CLUSTER", "SLOTS"))
            except exceptions.RedisError as error:
                self._nodes.failed(node, last := error)
        raise last

    def _client(self, node: Address) -> redis.Redis:
        if node not in self._clients:
            self._clients[node] = self._connect(node)
        return self._clients[node]

    def holder(self, key: str) -> redis.Redis:
        slot = key_slot(key.encode())
        for slots, node in self._slots:
            if slot in slots:
                return self._client(node)
        raise exceptions.ClusterDownError(f"no node has slot {slot}")

    def primaries(self) -> list[redis.Redis]:
        return list(map(self._client, dict.fromkeys(node for _, node in self._slots)))

    def close(self) -> None:
        vars(self).pop("_slots", None)
        while self._clients:
            self._clients.popitem()[1].close()


class AsyncSingle(redis.asyncio.Redis):
    async def ping(self) -> bool:  # type: ignore[override]
        await super().ping()
        with suppress(exceptions.ResponseError):
            _refuse_cluster(await self.execute_command("HELLO"))  # type: ignore[no-untyped-call]
        return True


class AsyncSharded(redis.asyncio.Redis):
    """For one request at a time. It goes where the cluster redirects it, and stays there until that node fails.

    A request whose answer was lost may be sent again.
    """

    def __init__(self, nodes: Nodes, new_pool: Callable[[Address], redis.asyncio.ConnectionPool]):
        self._nodes, self._pool = nodes, cache(new_pool)
        self._node: Address | None = None
        super().__init__(connection_pool=self._pool(nodes.known[0]))

    async def ping(self) -> bool:  # type: ignore[override]
        """Any node will do."""
        reply = await self.execute_command("CLUSTER", "SLOTS")
        return bool(self._nodes.learn(self._node or self._nodes.known[0], reply))

    async def execute_command(self, *arguments: Any, **options: Any) -> Any:
        latest, failures = time.monotonic() + _PERSIST_S, dict[Address, exceptions.RedisError]()
        while True:
            node = self._node = self._node or self._nodes.known[0]
            if node in failures:
                self._node = None
                raise next((each for each in failures.values() if isinstance(each, _ABSENT)), failures[node])
            if self.connection_pool is not self._pool(node):
                left, self.connection_pool = self.connection_pool, self._pool(node)
                with suppress(exceptions.RedisError, OSError):
                    await left.disconnect()
            try:
                return await super().execute_command(*arguments, **options)  # type: ignore[no-untyped-call]
            except exceptions.MovedError as error:
                failures[node], self._node = error, (error.host or node[0], error.port)
            except (exceptions.AskError, exceptions.TryAgainError):  # no script runs until all its keys have moved
                if time.monotonic() > latest:
                    raise
                await asyncio.sleep(0.05)
            except exceptions.RedisError as error:
                self._nodes.failed(node, error)
                failures[node], self._node = error, None
                if time.monotonic() > latest:
                    raise
