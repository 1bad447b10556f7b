"""Redis is only a cache: whatever happens to it, decisions go on, and it catches up when it can."""

import asyncio
import json
import signal
import socket
import threading
import tracemalloc
from contextlib import suppress

import faust
import pytest
from redis import RedisError

from leasestream.contract.errors import LeasestreamError
from leasestream.embedded.servers import free_ports
from leasestream.store.redis_rows import UNUSABLE, RedisHashes, check_redis, redis_key
from leasestream.store.settings import Redis
from leasestream.store.tables import PartitionTables
from tests.support.commands import until
from tests.support.load import MARKETS
from tests.support.stack import RedisServer, WatchedRedis


def started(stack, load):
    worker = stack.worker(name="one").ready()
    load.start().advance(worker)
    return worker


def rebuilds(worker):
    return worker.total("leasestream_recovery_seconds_count", source="changelog")


def caught_up(stack, load, worker):
    load.stop()
    load.each_served_once()
    until(stack.redis_in_step, "Redis to catch up")
    until(lambda: worker.total("leasestream_redis_up") == 1 and "stale" not in worker.get("/status.json")[1])


def test_down_frozen_full_or_read_only(stack, load):
    redis, worker, page = stack.redis, started(stack, load), f"/status.json?market={MARKETS[0]}"
    nowhere = socket.create_server(("127.0.0.1", 0))  # a primary that never answers its replica
    signal_redis = lambda name: redis.child.process.send_signal(name)  # noqa: E731
    for cause, harm, mend in [
        ("no answer", redis.kill, redis.start),
        ("no answer", lambda: signal_redis(signal.SIGSTOP), lambda: signal_redis(signal.SIGCONT)),
        (
            "memory",
            lambda: redis.client.config_set("maxmemory", "1"),
            lambda: redis.client.config_set("maxmemory", "0"),
        ),
        (
            "read-only",
            lambda: redis.client.replicaof(*nowhere.getsockname()),
            lambda: redis.client.replicaof("NO", "ONE"),
        ),
    ]:
        until(lambda: worker.get(page)[0] == 200)
        harm()
        until(lambda cause=cause: cause in worker.get("/readyz")[1] and worker.total("leasestream_redis_up") == 0)
        load.advance(worker)
        assert worker.get("/readyz")[0] == 200
        assert cause in json.loads(worker.get(page)[1])["stale"]
        assert "stale" in worker.get("/")[1]
        if cause != "no answer":
            assert ("full" if cause == "memory" else cause) in check_redis(Redis(redis.url), "other", None)
        mend()
        caught_up(stack, load, worker)
        load.start()
    nowhere.close()
    assert "waits and starts again" not in worker.log
    load.judge()


def test_a_worker_starts_and_takes_over_with_no_redis(stack, load):
    started(stack, load).kill()
    stack.redis.kill()
    heir = stack.worker(name="one").ready()
    load.advance(heir)
    assert rebuilds(heir) == stack.partitions
    status, text = heir.get("/")
    assert (status, text[:5]) == (503, "stale")
    stack.redis.start()
    caught_up(stack, load, heir)
    load.judge()


def test_nothing_piles_up_while_redis_is_away():
    async def held_after_each_thousand_commits():
        app = faust.App("test", store="redis://")
        hashes = RedisHashes(Redis(f"redis://127.0.0.1:{free_ports(1)[0]}").async_client(), "p", 0, "id")
        store = PartitionTables(app, name="test", options={"hashes": hashes}).data
        for number in range(3000):
            changes = {("seen", "m", str(number)): bytes(1000), ("seen", "m", str(number - 1)): None}
            store.apply_changelog_batch(changes.items())
            store.committed(changes, number)
            if number % 1000 == 999:
                with pytest.raises(RedisError):
                    await store.save()
                yield tracemalloc.get_traced_memory()[0]

    async def growth():
        first, *_, last = [held async for held in held_after_each_thousand_commits()]
        return last - first

    tracemalloc.start()
    try:
        assert asyncio.run(growth()) < 100_000  # even the names of the deleted rows would take three times that
    finally:
        tracemalloc.stop()


def test_a_failover_by_sentinel(stack, load):
    stack.redis.kill()
    stack.redis = WatchedRedis(stack.folder)
    worker = started(stack, load)
    stack.redis.fail_over()
    load.advance(worker)
    caught_up(stack, load, worker)
    shown = json.loads(stack.run("status", "--json", "--redis", stack.redis.url).stdout)
    assert {each["market"]: each["arrivals"]["served"] for each in shown} == {m: len(a) for m, a in load.sent.items()}
    load.judge()


def test_a_failover_to_older_rows_in_the_middle_of_a_takeover(tmp_path):
    """They are whole, so their checksum would pass, and the changelog before the claim's position would be skipped."""
    server, rows = RedisServer(tmp_path), {("seen", "m", str(number)): b"old" for number in range(1200)}

    async def take_over(meanwhile):
        hashes = RedisHashes(Redis(server.url).async_client(), "p", 0, "id")
        store = PartitionTables(faust.App("test", store="redis://"), name="test", options={"hashes": hashes}).data
        claim = hashes.claim

        async def claim_and_then():
            await claim()
            meanwhile()
            await hashes._client.connection_pool.disconnect()  # as the client does on finding its connection closed

        hashes.claim = claim_and_then
        return hashes, await store.load(), {key: store[key] for key in store}

    def fail_over():
        server.kill()
        server.start()  # from the snapshot
        until(server.answers)

    async def run():
        hashes, *_ = await take_over(lambda: None)
        await hashes.write(rows, 5, len(rows))
        server.client.save()
        await hashes.write(new := dict.fromkeys(rows, b"new"), 9, len(rows))
        assert (await take_over(lambda: None))[1:] == (9, new)
        assert (await take_over(fail_over))[1] == UNUSABLE

    try:
        asyncio.run(run())
    finally:
        server.kill()


class Address:
    """Stands for a name or a virtual address: new connections go to `port`, and open ones stay where they are."""

    def __init__(self, port):
        self.port, self.listener = port, socket.create_server(("127.0.0.1", 0))
        self.url = f"redis://127.0.0.1:{self.listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self.listener.accept()[0]:
                far = socket.create_connection(("127.0.0.1", self.port))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source, sink):
        with suppress(OSError), source:
            while data := source.recv(65536):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)


def test_an_address_that_comes_to_point_at_a_new_primary(stack, load, tmp_path):
    """The first time the old primary becomes a replica. The second time it goes on taking writes."""
    (tmp_path / "second").mkdir()
    first, second, address = stack.redis, RedisServer(tmp_path / "second"), Address(stack.redis.port)
    first.url = address.url
    try:
        worker = started(stack, load)
        stack.redis, address.port = second, second.port
        first.client.replicaof("127.0.0.1", second.port)
        caught_up(stack, load, worker)
        first.client.replicaof("NO", "ONE")
        stack.redis, address.port = first, first.port
        load.send(2)
        caught_up(stack, load, worker)
    finally:
        first.kill(), second.kill(), address.listener.close()


def test_flushed_rolled_back_or_damaged(stack, load):
    worker, client = started(stack, load), stack.redis.client
    client.save()
    load.advance(worker)
    client.flushdb()
    caught_up(stack, load, worker)
    client.delete(client.keys("*:leases")[0])  # while the worker is idle
    caught_up(stack, load, worker)
    client.save()
    load.send(2)
    caught_up(stack, load, worker)
    worker.stop()
    stack.redis.kill()
    stack.redis.start()  # from the snapshot
    until(stack.redis.answers)
    first, second = client.keys("*:planner")[:2]
    client.hdel(first, client.hkeys(first)[0])
    client.hset(second, client.hkeys(second)[0], b"\x01\xc0")
    restarted = stack.worker(name="one").ready()
    assert rebuilds(restarted) == 2  # the others need only the changelog's tail
    caught_up(stack, load, restarted)
    load.judge()


def test_rebuilt_from_a_compacted_changelog(stack, load):
    worker = stack.worker(name="one").ready()
    settings = {"segment.ms": "300", "min.cleanable.dirty.ratio": "0.001", "delete.retention.ms": "0"}
    stack.configure(stack.topics.changelog, settings)
    load.start().advance(worker)
    stack.redis.client.save()

    def compacted():
        offsets = {}
        for message in stack.read(stack.topics.changelog):
            offsets.setdefault(message.partition(), []).append(message.offset())
        return load.days > 30 and all(len(kept) < kept[-1] / 2 for kept in offsets.values() if kept[-1] > 9)

    until(compacted, "the broker to compact the changelog")
    worker.stop()
    stack.redis.kill()
    stack.redis.start()  # from the snapshot, whose later tombstones are gone from the changelog
    load.advance(worker := stack.worker(name="one"))
    worker.ready().stop()
    stack.redis.client.flushall()
    load.advance(stack.worker(name="one"))
    load.judge()


def test_redis_that_is_foreign_ahead_or_newer_is_refused(stack, load):
    load.send(2)
    load.advance(worker := stack.worker(name="one"))
    until(lambda: json.loads(worker.get("/status.json")[1]) == {"markets": sorted(MARKETS)})
    worker.stop()
    meta = redis_key(stack.kafka.prefix, 0, "meta")
    for field, value, cause in [
        ("layout", "other", "another Kafka cluster"),
        ("position", 10**9, "Kafka has lost"),
        ("version", 9, "upgrade"),
    ]:
        right = stack.redis.client.hget(meta, field)
        stack.redis.client.hset(meta, field, value)
        stack.worker(name="one").refuses(cause)
        stack.redis.client.hset(meta, field, right)


@pytest.mark.parametrize(
    "url",
    [
        "redis+sentinel://a:1,b:2",
        "redis+sentinel://a,b/main",
        "redis+sentinel://u:se/cret@a:1/main",
        "http://a:1",
        "redis+cluster://a:1,b",
        "redis+cluster://a:1/2",
        "redis+cluster+sentinel://a:1/main",
    ],
)
def test_a_bad_address_is_explained_and_not_quoted(url):
    with pytest.raises(LeasestreamError, match="must be redis://") as caught:
        Redis(url)
    assert "cret" not in str(caught.value)
