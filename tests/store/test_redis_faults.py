"""Redis may cost time, and never money."""

import json
import signal

import pytest
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from leasestream.store.redis_rows import redis_key
from tests.support.commands import until
from tests.support.load import MARKETS
from tests.support.needs import tool
from tests.support.stack import RedisServer


@pytest.fixture
def worker(stack, load):
    started = stack.worker(name="one").ready()
    load.start().advance(started)
    return started


def rebuilds(worker):
    return worker.total("leasestream_recovery_seconds_count", source="changelog")


def test_killed(stack, load, worker):
    stack.redis.kill()
    worker.unready_for("Redis")
    until(lambda: worker.samples("leasestream_redis_up")[0].value == 0)
    assert worker.get("/healthz")[0] == 200
    assert worker.get("/")[0] == 503
    stack.redis.start()
    load.advance(worker.ready())
    load.judge()


def test_unreachable_for_a_while(stack, load, worker):
    stack.redis.child.process.send_signal(signal.SIGSTOP)
    worker.unready_for("Redis")
    stack.redis.child.process.send_signal(signal.SIGCONT)
    load.advance(worker.ready())
    load.judge()


def test_flushed_under_load_while_idle_and_while_down(stack, load, worker):
    for idle in (False, True):
        if idle:
            load.stop()
            load.advance(worker)
        before = rebuilds(worker)
        stack.redis.client.flushall()
        until(lambda before=before: rebuilds(worker) >= before + stack.partitions, "the rebuild")
    worker.ready().stop()
    stack.redis.client.flushall()
    load.send(3)
    load.advance(restarted := stack.worker(name="one"))
    assert rebuilds(restarted.ready()) == stack.partitions
    load.judge()


def test_restored_from_an_older_snapshot(stack, load, worker):
    stack.redis.client.save()
    load.advance(worker)
    load.advance(worker)
    before = rebuilds(worker)
    stack.redis.kill()
    stack.redis.start()
    until(lambda: worker.total("leasestream_recovery_seconds_count", source="redis") > 0)
    load.advance(worker)
    assert rebuilds(worker) == before
    load.judge()


def test_full(stack, load, worker):
    stack.redis.client.config_set("maxmemory", "1")
    worker.unready_for("memory")
    stack.redis.client.config_set("maxmemory", "0")
    load.advance(worker.ready())
    load.judge()


def test_missing_keys_and_wrong_rows(stack, load, worker):
    client = stack.redis.client
    before = rebuilds(worker)
    client.delete(client.keys("*:leases")[0])
    until(lambda: rebuilds(worker) > before, "the rebuild")
    load.advance(worker)
    worker.stop()
    first, second = client.keys("*:planner")[:2]
    client.hdel(first, client.hkeys(first)[0])
    client.hset(second, client.hkeys(second)[0], b"\x01\xc0")
    load.advance(restarted := stack.worker(name="one"))
    assert rebuilds(restarted.ready()) == 2
    load.judge()


def test_rebuilt_from_a_compacted_changelog_on_the_system_redis(stack, load):
    stack.redis.kill()
    stack.redis = RedisServer(stack.folder, binary=tool("redis-server"))
    worker = stack.worker(name="one").ready()
    settings = {"segment.ms": "300", "min.cleanable.dirty.ratio": "0.001", "delete.retention.ms": "0"}
    entries = [ConfigEntry(*entry, incremental_operation=AlterConfigOpType.SET) for entry in settings.items()]
    resource = ConfigResource("topic", stack.topics.changelog, incremental_configs=entries)
    stack.admin().incremental_alter_configs([resource])[resource].result()
    load.start().advance(worker)
    stack.redis.client.save()

    def compacted():
        offsets = {}
        for message in stack.read(stack.topics.changelog):
            offsets.setdefault(message.partition(), []).append(message.offset())
        return load.days > 30 and all(len(kept) < kept[-1] / 2 for kept in offsets.values())

    until(compacted, "the broker to compact the changelog")
    stack.redis.kill()
    stack.redis.start()  # from the snapshot, whose later tombstones are gone from the changelog
    load.advance(worker)
    worker.ready().stop()
    stack.redis.client.flushall()
    load.advance(stack.worker(name="one"))
    load.judge()


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [("layout", "other", "another Kafka cluster"), ("position", 10**9, "Kafka has lost"), ("version", 2, "upgrade")],
)
def test_redis_that_is_foreign_ahead_or_newer_is_refused(stack, load, field, value, cause):
    load.send(2)
    load.advance(worker := stack.worker(name="one"))
    assert json.loads(worker.ready().get("/status.json")[1]) == {"markets": sorted(MARKETS)}
    worker.stop()
    stack.redis.client.hset(redis_key(stack.kafka.prefix, 0, "meta"), field, value)
    refusing = stack.worker(name="one")
    assert refusing.exit_status() == 2
    assert cause in refusing.log
