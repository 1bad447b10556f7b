"""One Leasestream under a prefix of its own: its Redis, its workers, and outside views of its topics."""

import asyncio
import copy
import json
import os
import shutil
import signal
import subprocess
import sys
import urllib.error
import urllib.request
import uuid
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import confluent_kafka
import redis
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions, NewTopic
from prometheus_client.parser import text_string_to_metric_families

from leasestream.contract.catalog import Catalog
from leasestream.contract.topics import LEDGER_TYPES
from leasestream.embedded.servers import Child, free_ports, redis_command
from leasestream.kafka.connected import connected
from leasestream.kafka.settings import Kafka
from leasestream.remote.commands import close_days
from leasestream.remote.publishing import open_publisher
from leasestream.store.layout import require_layout
from leasestream.store.topics import topic_configs

from .commands import leasestream, until
from .markets import checked

FAULTY = str(Path(__file__).with_name("faulty_worker.py"))


def _redis_command(port, folder):
    """The system's Redis, or the demo's on a machine that has none."""
    packaged, *options = redis_command(port, folder)
    return [shutil.which("redis-server") or packaged, *options]


class RedisServer:
    def __init__(self, folder, *options):
        (self.port,) = free_ports(1)
        self.folder, self.url = folder, f"redis://127.0.0.1:{self.port}"
        self._command = [*_redis_command(self.port, folder), *options]
        self.client = redis.from_url(self.url, socket_timeout=10)
        self.start()

    def start(self):
        self.child = Child("redis", self._command, self.folder / "redis.log")
        self.child.await_port(self.port)

    def kill(self):
        self.child.process.kill()
        self.child.process.wait()

    def answers(self):
        with suppress(redis.ConnectionError):
            return self.client.ping()

    def contents(self):
        return {key: self.client.hgetall(key) for key in self.client.scan_iter() if not key.endswith(b":views")}


class WatchedRedis:
    """A primary and a replica under one Sentinel. It stands in for a `RedisServer`, which is then the primary."""

    def __init__(self, folder):
        self.servers = []
        for name in ("first", "second"):
            (home := folder / f"redis-{name}").mkdir()
            self.servers.append(server := RedisServer(home, "--repl-diskless-sync-delay", "0"))
            server.client = redis.Redis("127.0.0.1", server.port)  # it retries: the Sentinel cuts connections
        self.servers[1].client.replicaof("127.0.0.1", self.servers[0].port)
        (port,) = free_ports(1)
        settings = [f"monitor main 127.0.0.1 {self.servers[0].port} 1", "down-after-milliseconds main 1000"]
        settings += ["failover-timeout main 3000"]
        config = folder / "sentinel.conf"
        config.write_text(f"bind 127.0.0.1\nport {port}\ndir {folder}\n" + "".join(f"sentinel {s}\n" for s in settings))
        command = [_redis_command(port, folder)[0], str(config), "--sentinel"]
        until(self._replica_in_step, "the replica to join")
        self.sentinel = Child("sentinel", command, folder / "sentinel.log")
        self.sentinel.await_port(port)
        self._asking, self.url = redis.Redis(port=port, host="127.0.0.1"), f"redis+sentinel://127.0.0.1:{port}/main"

    def _replica_in_step(self):
        with suppress(redis.RedisError):
            return any(each.client.info("replication").get("master_link_status") == "up" for each in self.servers)

    @property
    def primary(self):
        port = int(self._asking.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main")[1])
        return next(server for server in self.servers if server.port == port)

    @property
    def client(self):
        return self.primary.client

    def contents(self):
        return self.primary.contents()

    def revive(self):
        """Starts what is dead, and gives each server the role that the Sentinel has in mind for it."""
        for server in self.servers:
            server.child.process.poll() is None or server.start()
            until(server.answers)
        (primary := self.primary).client.replicaof("NO", "ONE")
        next(server for server in self.servers if server is not primary).client.replicaof("127.0.0.1", primary.port)

    def fail_over(self):
        """Kills the primary, waits for the replica to be promoted, and brings the first back as a replica."""
        until(lambda: self.revive() or (self._replica_in_step() and self._asking.sentinel_slaves("main")), "a replica")
        (old := self.primary).kill()
        until(lambda: self.primary is not old, "the failover")
        self.revive()

    def kill(self):
        self.sentinel.stop(0)
        for server in self.servers:
            server.kill()


def fetch(url, headers=None):
    """Status and text, or 0 if nothing answers. It goes straight to loopback, whatever proxy is set."""
    request = urllib.request.Request(url, headers=headers or {})
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=10) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


class Worker:
    def __init__(self, command, folder, env, port=None):
        self.port = port or free_ports(1)[0]
        self.url = f"http://127.0.0.1:{self.port}"
        command = [*map(str, command), "--http", f"127.0.0.1:{self.port}"]
        self.child = Child("worker", command, folder / f"worker-{uuid.uuid4().hex[:6]}.log", env)
        self.process = self.child.process

    @property
    def log(self):
        return self.child.log.read_text()

    def get(self, path):
        return fetch(self.url + path)

    def ready(self):
        until(lambda: self.child.check() or self.get("/readyz")[0] == 200, "a worker to be ready")
        return self

    def unready_for(self, cause):
        until(lambda: (answer := self.get("/readyz"))[0] == 503 and cause in answer[1], f"/readyz to name {cause}")

    def samples(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [s for f in families for s in f.samples if s.name == name and labels.items() <= s.labels.items()]

    def total(self, name, **labels):
        return sum(sample.value for sample in self.samples(name, **labels))

    def markets(self):
        return {sample.labels["market"] for sample in self.samples("leasestream_market_stopped")}

    def frozen(self):
        until(
            lambda: Path(f"/proc/{self.process.pid}/stat").read_text().rsplit(") ")[-1][0] == "T", "a worker to freeze"
        )

    def exit_status(self):
        return self.process.wait(90)

    def refuses(self, *causes):
        assert self.exit_status() == 2, self.log
        assert all(cause in self.log.splitlines()[-1] for cause in causes), self.log
        assert "Traceback" not in self.log

    def stop(self):
        self.process.terminate()
        assert self.process.wait(10) == 0, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()

    def signal(self, name):
        self.process.send_signal(signal.Signals["SIG" + name])


class Stack:
    def __init__(self, address, folder, partitions=4):
        self.kafka = Kafka(servers=address, prefix=f"t{uuid.uuid4().hex[:8]}")
        self.topics, self.folder, self.partitions = self.kafka.topics, folder, partitions
        self.redis = RedisServer(folder)
        self.flags = ["--kafka", address, "--prefix", self.kafka.prefix]
        self.librdkafka = {"bootstrap.servers": address, "log_level": 0}
        self.workers, self.catalogs, self._copies, self._admin = [], [], [], None
        self.earlier = []  # the topics of the prefixes that it has moved from

    def stop(self):
        for worker in self.workers:
            worker.kill()
        self.redis.kill()

    def catalog_file(self, catalog):
        path = self.folder / f"catalog-{uuid.uuid4().hex[:6]}.json"
        path.write_bytes(catalog.to_json() if isinstance(catalog, Catalog) else json.dumps(catalog).encode())
        return path

    def use(self, *catalogs):
        self.catalogs += [flag for catalog in catalogs for flag in ("--catalog", self.catalog_file(catalog))]
        return self

    def worker(self, *flags, name=None, session=6, port=None, python=sys.executable, **faults):
        """A worker that takes the name of a dead one takes its place at once. `python` may be a release's."""
        command = [python, "-P", *([FAULTY] if faults else ["-m", "leasestream"]), "worker", *self.flags]
        command += ["--redis", self.redis.url, "--partitions", self.partitions, *self.catalogs, *flags]
        command += ["--instance-id", name] * bool(name) + ["--session-timeout", session] * bool(session)
        self.workers.append(Worker(command, self.folder, {k.upper(): str(v) for k, v in faults.items()}, port))
        return self.workers[-1]

    def run(self, *arguments, **options):
        return leasestream(*arguments, *self.flags, **options)

    def move(self, prefix, *flags, killed_at=None, **options):
        if not killed_at:
            return self.run("move", "--to", prefix, *flags, **options)
        command = [sys.executable, "-P", FAULTY, "move", "--to", prefix, *self.flags, *map(str, flags)]
        return subprocess.run(command, env=os.environ | {"SIGNAL_AT": f"KILL:{killed_at}:1"}, capture_output=True)

    def under(self, prefix):
        """The same servers and workers, seen from a prefix that markets have moved to."""
        moved = copy.copy(self)
        moved.kafka, moved.earlier = replace(self.kafka, prefix=prefix), [*self.earlier, self.topics]
        moved.topics, moved.flags = moved.kafka.topics, [*self.flags[:-1], prefix]
        return moved

    def _with_cluster(self, work):
        async def run():
            async with connected(self.kafka, 30) as cluster:
                return await work(cluster)

        return asyncio.run(run())

    def publish(self, arrivals, topic=None):
        async def send(cluster):
            async with open_publisher(cluster, topic) as publisher:
                await publisher.send(checked(arrivals))

        self._with_cluster(send)

    def close(self, *markets, through=date.min):
        """By default it closes nothing, and just waits until all that was published is decided."""

        async def send(cluster):
            layout = await require_layout(cluster, 60)
            day = date.fromisoformat(str(through))
            return await asyncio.gather(*(close_days(cluster, layout, market, day, 120) for market in markets))

        return self._with_cluster(send)

    def admin(self, anew=False):
        """One that has outlived a broker may wait for ever for a group's coordinator."""
        if anew or not self._admin:
            self._admin = AdminClient(self.librdkafka)
        return self._admin

    # What operators do. Each returns once the broker shows it.

    def partition_count(self, topic):
        found = self.admin().list_topics(timeout=30).topics.get(topic)
        return len(found.partitions) if found else 0

    def create(self, topic, partitions=None, config=None):
        """A client of the test's may have made it a moment before, with the broker's defaults. It is then amended."""
        partitions = partitions or self.partitions
        replication = len(self.kafka.addresses())
        try:
            self.admin().create_topics([NewTopic(topic, partitions, replication, config=config or {})])[topic].result(
                30
            )
        except confluent_kafka.KafkaException as error:
            if error.args[0].code() != confluent_kafka.KafkaError.TOPIC_ALREADY_EXISTS:
                raise
            if config:
                self.configure(topic, config)
        if until(lambda: self.partition_count(topic)) < partitions:
            self.grow(topic, partitions)

    def delete(self, *topics):
        for future in self.admin().delete_topics(list(topics)).values():
            future.result(30)

    def remake(self, topic, partitions=None):
        self.delete(topic)
        self.create(topic, partitions, topic_configs(self.topics).get(topic))

    def grow(self, topic, partitions):
        self.admin().create_partitions([NewPartitions(topic, partitions)])[topic].result(30)
        until(lambda: self.partition_count(topic) == partitions)

    def configure(self, topic, settings):
        entries = [ConfigEntry(*entry, incremental_operation=AlterConfigOpType.SET) for entry in settings.items()]
        resource = ConfigResource("topic", topic, incremental_configs=entries)
        self.admin().incremental_alter_configs([resource])[resource].result(30)

    def trim(self, topic):
        """Takes every record, as retention would."""
        ends = [
            confluent_kafka.TopicPartition(topic, n, confluent_kafka.OFFSET_END)
            for n in range(self.partition_count(topic))
        ]
        for future in self.admin().delete_records(ends).values():
            future.result(30)

    def delete_group(self):
        """As when its offsets expire. It waits for the sessions of the stopped workers to end."""

        def deleted():
            deleting = self.admin(anew=True).delete_consumer_groups([self.kafka.group], request_timeout=10)
            error = deleting[self.kafka.group].exception(30)
            return not error or error.args[0].code() == confluent_kafka.KafkaError.GROUP_ID_NOT_FOUND

        until(deleted, "the group to be empty")

    def redis_in_step(self):
        """Whether Redis holds exactly the rows of the changelog."""
        rows = {(m.partition(), m.key()): m.value() for m in self.read(self.topics.changelog)}
        cached = {
            (int(key.split(b"{")[1].split(b"}")[0]), name): value
            for key, fields in self.redis.contents().items()
            for name, value in fields.items()
            if key.startswith(f"{self.kafka.prefix}:".encode()) and not key.endswith(b":meta")
        }
        return cached == {key: value for key, value in rows.items() if value is not None}

    def producer(self, **options):
        return confluent_kafka.Producer(self.librdkafka | options)

    def send_raw(self, *values, topic=None, headers=None):
        producer = self.producer()
        for value in values:
            producer.produce(topic or self.topics.arrivals, value, partition=0, headers=headers)
        assert producer.flush(30) == 0

    def send_under_header(self, value, name):
        """The name may be any bytes."""
        producer = self.producer()
        producer.produce(self.topics.arrivals, value, partition=0, headers=[(name, b"")])
        assert producer.flush(60) == 0

    def read(self, *topics, isolation="read_committed"):
        """With librdkafka, which shares nothing with the worker's client."""
        options = {"group.id": "reader", "enable.partition.eof": True, "enable.auto.commit": False}
        consumer = confluent_kafka.Consumer(
            self.librdkafka | options | {"isolation.level": isolation, "fetch.wait.max.ms": 20}
        )
        try:
            known = consumer.list_topics(timeout=30).topics
            waiting = {(topic, number) for topic in topics for number in known[topic].partitions}
            consumer.assign(
                [confluent_kafka.TopicPartition(*each, confluent_kafka.OFFSET_BEGINNING) for each in waiting]
            )
            while waiting:
                message = consumer.poll(60)
                assert message is not None, "the broker went silent"
                if not message.error():
                    yield message
                elif message.error().code() == confluent_kafka.KafkaError._PARTITION_EOF:
                    waiting.discard((message.topic(), message.partition()))
        finally:
            with suppress(confluent_kafka.KafkaException):
                consumer.close()

    def keep_copy(self, topic):
        """As billing does, of a ledger topic that is about to be deleted. `ledgers` then includes it."""
        self._copies += self.read(topic)

    def ledgers(self):
        """Every committed record, repeats included, by market and in seq order."""
        found = {}
        topics = [each.outputs[kind] for each in (*self.earlier, self.topics) for kind in LEDGER_TYPES]
        for message in (*self._copies, *self.read(*topics)):
            found.setdefault(message.key().decode(), []).append(json.loads(message.value()))
        return {market: sorted(records, key=lambda record: record["seq"]) for market, records in found.items()}

    def rejections(self):
        topics = [each.outputs["rejection"] for each in (*self.earlier, self.topics)]
        found = [json.loads(message.value()) for message in self.read(*topics)]
        return sorted(found, key=lambda rejection: tuple(rejection["source"].values()))
