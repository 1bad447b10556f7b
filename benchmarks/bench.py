"""What the speed benchmarks share: workloads, and the timing of a process against Kafka."""

import contextlib
import gzip
import itertools
import os
import subprocess
import sys
import time
from pathlib import Path

import confluent_kafka
from confluent_kafka.admin import NewTopic

from leasestream.contract.decode import encode_arrival
from leasestream.embedded.epidemic import Epidemic
from leasestream.embedded.hospitals import Hospitals
from leasestream.embedded.servers import Child
from tests.support.stack import Stack

PARTITIONS = 8
RIVALS = Path(__file__).with_name("rivals")
QUIX_PYTHON = Path(__file__).parents[1] / ".venv-bench/bin/python"


def workload(arrivals, markets=8, facilities=16, daily=470):
    """Epidemics in which every arrival has its own coordinates, day by day."""
    epidemics = [Epidemic(f"market-{n}", n, facilities, daily) for n in range(markets)]
    days = (each for day in itertools.count() for epidemic in epidemics for each in epidemic.day(day))
    return [epidemic.catalog(None) for epidemic in epidemics], list(itertools.islice(days, arrivals))


def with_stays(events, markets=8, daily=300):
    """Hospitals with capacities. Nearly half of the events are departures."""
    hospitals = [Hospitals(f"market-{n}", n, daily=daily) for n in range(markets)]
    days = (each for day in itertools.count() for market in hospitals for each in market.day(day))
    return [market.catalog(None) for market in hospitals], list(itertools.islice(days, events))


def best_of(times, *commands):
    """The least seconds that each takes. They run in turn, so that a slow spell of the machine falls on all."""

    def once(command):
        began = time.monotonic()
        subprocess.run(command, check=True, capture_output=True)
        return time.monotonic() - began

    return list(map(min, zip(*([once(command) for command in commands] for _ in range(times)), strict=True)))


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(") ")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(process, kind="VmRSS"):
    return int(Path(f"/proc/{process.pid}/status").read_text().partition(kind + ":")[2].split()[0]) / 1024


class Bench:
    def __init__(self, broker, folder):
        self.broker, self.folder, self._runs = broker, folder, itertools.count()

    @contextlib.contextmanager
    def stack(self, catalogs=(), arrivals=(), python=sys.executable):
        """With its topics made, its markets registered and the arrivals waiting, and no worker running."""
        stack = Stack(self.broker.address, self.folder, PARTITIONS)
        try:
            worker = stack.use(*catalogs).worker(name="w0", python=python).ready()
            while len(worker.markets()) < len(catalogs):
                time.sleep(0.1)
            worker.stop()
            stack.catalogs.clear()
            self.publish(stack, arrivals)
            yield stack
        finally:
            stack.stop()

    def scenario(self, name, catalog, events):
        (folder := self.folder / name).mkdir(exist_ok=True)
        (folder / "catalog.json").write_bytes(catalog.to_json())
        (folder / "arrivals.jsonl.gz").write_bytes(gzip.compress(b"\n".join(map(encode_arrival, events))))
        return folder

    def backtest(self, folder, python=sys.executable):
        files = ["--catalog", folder / "catalog.json", "--arrivals", folder / "arrivals.jsonl.gz"]
        return [python, "-P", "-m", "leasestream", "backtest", *files, "--ledger", self.folder / "ledger"]

    @staticmethod
    def publish(stack, arrivals):
        for start in range(0, len(arrivals), 100_000):
            stack.publish(arrivals[start : start + 100_000])

    @contextlib.contextmanager
    def rival(self, stack, script, python=sys.executable):
        """It forwards the stack's arrivals to the topic given."""
        target = f"{stack.kafka.prefix}-{script}-{next(self._runs)}"
        stack.admin().create_topics([NewTopic(target, PARTITIONS, 1)])[target].result()
        with contextlib.chdir(self.folder):
            command = [str(python), str(RIVALS / f"{script}.py"), self.broker.address, stack.topics.arrivals, target]
            child = Child(script, command, self.folder / f"{script}.log")
        try:
            yield target
        finally:
            child.stop(0.1)

    @staticmethod
    def reader(stack, topic, offset=confluent_kafka.OFFSET_BEGINNING):
        options = {
            "group.id": "bench",
            "enable.auto.commit": False,
            "fetch.wait.max.ms": 5,
            "fetch.queue.backoff.ms": 5,
        }
        consumer = confluent_kafka.Consumer(stack.librdkafka | options | {"isolation.level": "read_committed"})
        consumer.assign([confluent_kafka.TopicPartition(topic, n, offset) for n in range(PARTITIONS)])
        return contextlib.closing(consumer)

    def drain(self, stack, topic, count):
        """Seconds from now until a read_committed consumer has that many records, and the part before the first."""
        began, first, seen = time.monotonic(), None, 0
        with self.reader(stack, topic) as consumer:
            last = began
            while seen < count:
                if messages := consumer.consume(5000, 0.05):
                    last = time.monotonic()
                    first, seen = first or last, seen + len(messages)
                if time.monotonic() - last > 90:
                    raise TimeoutError(f"{topic} stopped at {seen} of {count} records")
        return last - began, first - began
