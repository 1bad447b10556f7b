"""Redis Cluster, on real nodes."""

import asyncio
import json
import signal
import time

import pytest
from redis import RedisError

from leasestream.embedded.servers import free_ports
from leasestream.kafka.clients import partition_of
from leasestream.store.redis_rows import RedisHashes, check_redis, explain, is_misconfigured, ping, redis_key
from leasestream.store.settings import Redis
from tests.kafka.conftest import certificate  # noqa: F401
from tests.support.commands import leasestream, until
from tests.support.load import MARKETS
from tests.support.needs import tool
from tests.support.redis_cluster import RedisCluster
from tests.support.stack import RedisServer

from .test_redis_faults import caught_up, rebuilds, started


def page(worker, path):
    status, text = worker.get(path)
    return json.loads(text) if status == 200 else {}


def served(worker, market):
    return page(worker, f"/status.json?market={market}").get("arrivals", {}).get("served", 0)


def test_a_failover_a_migration_and_outages_under_load(stack, load):
    stack.redis.kill()
    cluster = stack.redis = RedisCluster(stack.folder)
    market_in = {partition_of(market, stack.partitions): market for market in MARKETS}
    lost = min(market_in)
    spared = next(each for each in market_in if cluster.shard(each) != cluster.shard(lost))
    everywhere, primary = cluster.url, cluster.shard(lost)[0]
    cluster.url = f"redis+cluster://127.0.0.1:{free_ports(1)[0]},127.0.0.1:{primary.port}"  # neither will answer
    worker = started(stack, load)

    def goes_on_showing(partition):
        wanted = len(load.sent[market_in[partition]]) + 1
        until(lambda: served(worker, market_in[partition]) >= wanted, f"the pages of partition {partition}", 30)

    goes_on_showing(lost)
    primary.kill()
    goes_on_showing(lost)
    assert cluster.shard(lost)[0] is not primary

    cluster.shard(lost)[0].kill()  # there is no replica left
    until(lambda: "stale" in page(worker, f"/status.json?market={market_in[lost]}"))
    goes_on_showing(spared)
    assert f"partition {spared} goes on without Redis" not in worker.log
    assert "no answer" in stack.run("status", "--redis", everywhere, status=2).stderr
    assert "no answer" in check_redis(Redis(everywhere), None, None)

    cluster.kill()
    load.advance(worker)
    assert worker.get("/readyz")[0] == 200
    cluster.settle()
    goes_on_showing(lost)

    def midway():
        until(lambda: "on its way to another node" in worker.get("/readyz")[1])
        load.advance(worker)

    cluster.migrate(lost, cluster.shard(spared)[0], midway)
    goes_on_showing(lost)
    caught_up(stack, load, worker)
    until(lambda: (all_ := page(worker, "/markets.json")).get("behind") == 0 and not all_["unread"], "the digests")
    for path in ("/", *(f"/{view}?market={MARKETS[0]}" for view in ("held", "unserved", "held.csv"))):
        assert worker.get(path)[0] == 200
    shown = json.loads(stack.run("status", "--json", "--redis", everywhere).stdout)
    assert {each["market"]: each["arrivals"]["served"] for each in shown} == {m: len(a) for m, a in load.sent.items()}
    assert sum(each["rejections"]["total"] for each in shown) == load.days
    no_kafka = ["--kafka", f"127.0.0.1:{free_ports(1)[0]}", "--prefix", stack.kafka.prefix]
    leasestream("outlook", "--market", MARKETS[0], "--redis", everywhere, *no_kafka)
    assert "primaries all answer" in stack.run("doctor", "--redis", everywhere).stdout
    worker.stop()
    assert not any(text in worker.log for text in ("Traceback", "waits and starts again", "stay behind"))

    cluster.url = everywhere
    assert rebuilds(stack.worker(name="one").ready()) == 0
    load.judge()


@pytest.fixture
def lone_node(tmp_path):
    """Starts a cluster of one node, which has no slots yet."""
    made = []

    def start(*options):
        (home := tmp_path / "lone").mkdir()
        bus = ["--cluster-port", str(free_ports(1)[0])]
        made.append(RedisServer(home, "--cluster-enabled", "yes", *bus, *map(str, options)))
        return made[0]

    yield start
    for each in made:
        each.kill()


def test_the_wrong_kind_of_address_is_refused(stack, lone_node):
    for url, fix in [
        (lone_node().url, "begin --redis with redis+cluster://"),
        (stack.redis.url.replace("redis", "redis+cluster"), "take +cluster out"),
    ]:
        stack.worker("--redis", url).refuses(fix)
        for command in (["status"], ["outlook", "--market", "any"]):
            assert fix in stack.run(*command, "--redis", url, status=2).stderr
        assert fix in check_redis(Redis(url), None, None)


def test_tls_a_user_and_a_silent_node(lone_node, certificate, tmp_path):  # noqa: F811
    tool("redis-server")  # the demo's has no TLS
    (port,), trusted, silent = free_ports(1), certificate / "cert.pem", RedisServer(tmp_path)
    files = ["--tls-cert-file", trusted, "--tls-key-file", certificate / "key.pem", "--tls-ca-cert-file", trusted]
    tls = ["--tls-port", port, "--tls-cluster", "yes", "--tls-auth-clients", "no", *files]
    node = lone_node(*tls)
    url = f"rediss+cluster://me:p%40ss@127.0.0.1:{port}"
    node.client.execute_command("ACL SETUSER me on >p@ss ~p:* +@all -@admin")
    assert "no node has been given any slots" in check_redis(Redis(url, ca_file=trusted), "p", None)
    node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    until(lambda: check_redis(Redis(url, ca_file=trusted), "p", None) is None)
    for wrong, cause in [
        (Redis(url), "not trusted"),
        (Redis(url.replace("%40", ""), ca_file=trusted), "password is missing or was refused"),
    ]:
        with pytest.raises(RedisError) as caught:
            asyncio.run(ping(wrong.async_client()))
        assert is_misconfigured(caught.value) and cause in str(explain(caught.value, wrong))
        assert cause in check_redis(wrong, "p", None)

    silent.child.process.send_signal(signal.SIGSTOP)
    try:
        settings = Redis(url.replace("@127", f"@127.0.0.1:{silent.port},127"), ca_file=trusted)
        assert check_redis(settings, "p", None) is None
        began = time.monotonic()
        asyncio.run(RedisHashes(settings.async_client(), "p", 0, "id").claim())
        assert time.monotonic() - began < 2  # the silent one is now asked last
        assert node.client.hget(redis_key("p", 0, "meta"), "layout") == b"id"
    finally:
        silent.kill()


def test_a_move_takes_the_state_that_survives_in_a_cluster(apache, stack, load):
    stack.redis.kill()
    stack.redis = RedisCluster(stack.folder)
    load.send(4)
    load.advance(worker := stack.worker())
    until(stack.redis_in_step)
    worker.stop()
    stack.delete(stack.topics.changelog)
    stack.move(prefix := f"{stack.kafka.prefix}-new", "--partitions", 3, "--redis", stack.redis.url)
    load.stack = stack.under(prefix)
    load.stack.worker()
    load.send(2)
    load.judge()
