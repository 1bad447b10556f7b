"""A seeded run of mixed faults against real servers, judged by the committed ledger.

    make faults ARGS="--faults 100 --arrivals 250000 --brokers 3 --seed 1"

The seed fixes the arrivals and the order of the faults. Their timing against the workers is left to the machine.
"""

import argparse
import contextlib
import logging
import random
import shutil
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

import redis

from tests.support.commands import until
from tests.support.faulty_worker import STEPS
from tests.support.kafka import ApacheKafka
from tests.support.load import MARKETS, Load
from tests.support.stack import Stack

SESSION_S = 3
DAILY = 80


class Faults:
    """Each public method is a fault. The next one begins without waiting for the workers to recover."""

    def __init__(self, broker, stack, rng):
        self._broker, self._stack, self._rng = broker, stack, rng
        self._workers = {}
        self._start("w0")
        self._start("w1")

    def _start(self, name, **faults):
        self._workers[name] = self._stack.worker(name=name, session=SESSION_S, **faults)
        return self._workers[name]

    def _any(self):
        return self._rng.choice(sorted(self._workers))

    def _alive(self):
        for worker in self._workers.values():
            worker.child.check()  # no fault here may end a worker that it did not aim at
        return list(self._workers.values())

    def _replace_until(self, action, reached):
        name = self._any()
        self._workers[name].kill()
        worker = self._start(name, signal_at=f"{action}:{self._rng.choice(STEPS)}:{self._rng.randint(1, 3)}")
        with contextlib.suppress(AssertionError):  # it may own no busy partition; it is then killed all the same
            until(lambda: reached(worker), seconds=20)
        return name, worker

    def kill_worker(self):
        self._workers[name := self._any()].kill()
        self._start(name)

    def kill_worker_at_a_step(self):
        name, worker = self._replace_until("KILL", lambda worker: worker.process.poll() is not None)
        worker.kill()
        self._start(name)

    def freeze_worker(self):
        worker = self._workers[self._any()]
        worker.signal("STOP")
        time.sleep(SESSION_S + self._rng.uniform(1, 3))
        worker.signal("CONT")

    def join_or_leave(self):
        if "w2" in self._workers:
            worker = self._workers.pop("w2")
            until(lambda: worker.get("/healthz")[0] == 200)
            worker.stop()
        else:
            self._start("w2")

    def lose_a_commits_answer(self):
        self._workers[name := self._any()].kill()
        self._start(name, lose_reply=self._rng.randint(1, 3))

    def _await_workers_started(self):
        """A worker that finds a server down as it starts exits with a message, for its supervisor to retry."""
        until(lambda: all("started;" in worker.log for worker in self._alive()), "the workers to start")

    def kill_redis(self):
        self._await_workers_started()
        self._stack.redis.kill()  # it comes back empty, or from an older snapshot
        time.sleep(self._rng.uniform(0, 2))
        self._stack.redis.start()
        until(self._redis_loaded)
        if self._rng.random() < 0.5:
            self._stack.redis.client.save()

    def _redis_loaded(self):
        with contextlib.suppress(redis.ConnectionError):
            return self._stack.redis.client.ping()

    def freeze_redis(self):
        self._await_workers_started()
        self._stack.redis.child.process.send_signal(signal.SIGSTOP)
        time.sleep(self._rng.uniform(1, 7))
        self._stack.redis.child.process.send_signal(signal.SIGCONT)

    def flush_redis(self):
        self._stack.redis.client.flushall()

    def delete_a_redis_key(self):
        share = self._rng.random()
        if keys := sorted(self._stack.redis.client.keys()):
            self._stack.redis.client.delete(keys[int(share * len(keys))])

    def fill_redis(self):
        self._stack.redis.client.config_set("maxmemory", "1")
        time.sleep(self._rng.uniform(0.5, 2))
        self._stack.redis.client.config_set("maxmemory", "0")

    def kill_broker(self):
        self._await_workers_started()
        self._broker.kill(node := self._rng.choice(sorted(self._broker.nodes)))
        time.sleep(self._rng.uniform(0, 4))
        self._broker.start(node)
        until(self._replicas_in_step, "the replicas to catch up", 180)

    def _replicas_in_step(self):
        with contextlib.suppress(Exception):
            topics = self._stack.admin().list_topics(timeout=5).topics.values()
            partitions = [partition for topic in topics for partition in topic.partitions.values()]
            return partitions and all(p.leader >= 0 and len(p.isrs) == len(p.replicas) for p in partitions)


WEIGHTS = {
    "kill_worker": 4, "kill_worker_at_a_step": 5, "freeze_worker": 2, "join_or_leave": 3, "lose_a_commits_answer": 2,
    "kill_redis": 2, "freeze_redis": 1, "flush_redis": 3, "delete_a_redis_key": 3, "fill_redis": 2, "kill_broker": 1.5,
}  # fmt: skip


def run(options, folder):
    rng, began = random.Random(options.seed), time.monotonic()
    plan = rng.choices(list(WEIGHTS), list(WEIGHTS.values()), k=options.faults)
    with contextlib.ExitStack() as cleanup:
        broker = ApacheKafka(folder / "kafka", options.brokers)
        cleanup.callback(broker.stop)
        stack = Stack(broker.address, folder)
        cleanup.callback(stack.stop)
        load = Load(stack, DAILY, pause=DAILY * len(MARKETS) * options.faults * 3 / options.arrivals)
        faults = Faults(broker, stack, rng)
        faults._await_workers_started()
        load.start()

        def sent():
            return sum(map(len, load.sent.values()))

        for number, fault in enumerate(plan, 1):
            faults._alive()
            getattr(faults, fault)()
            time.sleep(rng.uniform(0.2, 1.5))
            until(lambda number=number: sent() >= options.arrivals * number / options.faults, "the load", 600)
            if number % 10 == 0:  # the workers must catch up unaided, and not only at the end
                load.advance(*faults._alive())
            print(f"{number:4} {fault:22} {sent():9,} arrivals {time.monotonic() - began:5.0f} s", flush=True)
        ledgers = load.judge()
    print(
        f"PASS: seed {options.seed}, {options.brokers} brokers, {options.faults} faults, {sent():,} arrivals,", end=" "
    )
    print(
        f"{sum(map(len, ledgers.values())):,} ledger records, {time.monotonic() - began:.0f} s\n{dict(Counter(plan))}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("faults", 100), ("arrivals", 250_000), ("brokers", 1), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    logging.disable()
    folder = Path(tempfile.mkdtemp(prefix="leasestream-faults-"))
    print(f"logs, kept if the run fails: {folder}")
    run(parser.parse_args(), folder)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
