"""A seeded run of crashes and operators' acts against real servers, judged by the committed ledger.

    make faults ARGS="--faults 100 --brokers 3 --seed 1"

The seed fixes the arrivals and the order of the faults. Their timing against the workers is left to the machine.
"""

import argparse
import contextlib
import json
import logging
import random
import shutil
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

import redis

from leasestream.store.topics import ledger_topics
from tests.support.commands import until
from tests.support.faulty_worker import MOVE_STEPS, STEPS
from tests.support.kafka import ApacheKafka
from tests.support.load import Load, insist
from tests.support.stack import Stack, WatchedRedis

SESSION_S = 3
WEIGHTS = {
    # Workers and brokers
    "kill_worker": 4, "kill_worker_at_a_step": 4, "freeze_worker": 2, "join_or_leave": 2, "lose_a_commits_answer": 1.5,
    "kill_broker": 0.8,
    # Redis
    "fail_redis_over": 2, "kill_redis": 1.5, "freeze_redis": 1, "make_redis_a_replica": 1.5, "fill_redis": 1.5,
    "flush_redis": 2, "delete_a_redis_key": 2,
    # Operators and producers
    "grow_the_input": 0.7, "name_another_input": 0.6, "remake_the_input": 1, "send_a_bad_header": 1.5,
    "refuse_large_messages": 1, "shorten_a_retention": 0.7, "delete_the_layout": 0.6, "remake_the_journal": 0.6,
    "remake_a_ledger_topic": 0.6, "expire_the_group": 0.4, "move": 0.7, "lose_the_changelog_and_move": 0.2,
}  # fmt: skip


class Faults:
    """Each method in WEIGHTS is a fault. After a crash, the next begins without waiting for the workers to recover."""

    def __init__(self, broker, stack, load, rng):
        self._broker, self._stack, self._load, self._rng, self._topics = broker, stack, load, rng, stack.topics
        self._workers, self._flags = {}, []
        self._start_two()

    def _start(self, name, *flags, **faults):
        self._workers[name] = self._stack.worker(*self._flags, *flags, name=name, session=SESSION_S, **faults)
        return self._workers[name]

    def _start_two(self, *flags):
        self._workers.clear()
        self._start("w0", *flags), self._start("w1", *flags)

    def _kill_any(self):
        self._workers[name := self._rng.choice(sorted(self._workers))].kill()
        return name

    def _kill_all(self):
        for worker in self.alive():
            worker.kill()

    def alive(self):
        for worker in self._workers.values():
            worker.child.check()  # no fault here may end a worker that it did not aim at
        return list(self._workers.values())

    def await_started(self):
        """A worker that finds Kafka down as it starts exits with a message, for its supervisor to retry."""
        until(lambda: all("started;" in worker.log for worker in self.alive()), "the workers to start")

    def _pause(self, least_s, most_s):
        time.sleep(self._rng.uniform(least_s, most_s))

    # Workers and brokers

    def kill_worker(self):
        self._start(self._kill_any())

    def kill_worker_at_a_step(self):
        name, step = self._kill_any(), self._rng.choice(STEPS)
        worker = self._start(name, signal_at=f"KILL:{step}:{self._rng.randint(1, 2)}")
        until(lambda: "assigned" in worker.log or worker.process.poll() is not None, "the worker to join")
        with contextlib.suppress(AssertionError):  # it may own no busy partition; it is then killed all the same
            until(lambda: worker.process.poll() is not None, seconds=4)
        assert worker.process.poll() in (None, -9), worker.log
        worker.kill()
        self._start(name)

    def freeze_worker(self):
        worker = self._workers[self._rng.choice(sorted(self._workers))]
        self.await_started()
        worker.signal("STOP")
        self._pause(SESSION_S + 1, SESSION_S + 3)
        worker.signal("CONT")

    def join_or_leave(self):
        if "w2" in self._workers:
            worker = self._workers.pop("w2")
            until(lambda: worker.get("/healthz")[0] == 200)
            worker.stop()
        else:
            self._start("w2")

    def lose_a_commits_answer(self):
        self._start(self._kill_any(), lose_reply=self._rng.randint(1, 3))

    def kill_broker(self):
        self.await_started()
        self._broker.kill(node := self._rng.choice(sorted(self._broker.nodes)))
        self._pause(0, 3)
        self._broker.start(node)
        until(self._replicas_in_step, "the replicas to catch up", 180)
        self._stack.admin(anew=True)

    def _replicas_in_step(self):
        with contextlib.suppress(Exception):
            topics = self._stack.admin().list_topics(timeout=5).topics.values()
            partitions = [partition for topic in topics for partition in topic.partitions.values()]
            return partitions and all(p.leader >= 0 and len(p.isrs) == len(p.replicas) for p in partitions)

    # Redis

    def fail_redis_over(self):
        self._stack.redis.fail_over()

    def kill_redis(self):
        """Both servers. They come back empty, or from an older snapshot."""
        for server in self._stack.redis.servers:
            server.kill()
        self._pause(0, 2)
        self._stack.redis.revive()

    def freeze_redis(self):
        (primary := self._stack.redis.primary).child.process.send_signal(signal.SIGSTOP)
        self._pause(0.5, 6)
        primary.child.process.send_signal(signal.SIGCONT)
        self._stack.redis.revive()

    def make_redis_a_replica(self):
        primary = self._stack.redis.primary
        primary.client.replicaof("127.0.0.1", primary.port)  # of itself, so that it is read-only and learns nothing
        self._pause(0.5, 2)
        self._stack.redis.revive()

    def fill_redis(self):
        (client := self._stack.redis.client).config_set("maxmemory", "1")
        self._pause(0.5, 2)
        client.config_set("maxmemory", "0")

    def flush_redis(self):
        with contextlib.suppress(redis.ReadOnlyError):  # the Sentinel is in the middle of a failover
            self._stack.redis.client.flushall()

    def delete_a_redis_key(self):
        share, client = self._rng.random(), self._stack.redis.client
        with contextlib.suppress(redis.ReadOnlyError):
            if keys := sorted(client.keys()):
                client.delete(keys[int(share * len(keys))])

    # Operators and producers

    @contextlib.contextmanager
    def _drained(self):
        """What is deleted unread is gone, and a market that moves to another input partition may be reordered."""
        self.await_started()
        self._load.stop()
        insist(self._stack.close, *self._load.sent)
        yield
        self._load.start()

    def _all_refuse(self, topic):
        for worker in self._workers.values():
            worker.refuses(topic)

    def _accept(self, topic, flag):
        """The refusal must come again. The flag is then given to one start only."""
        self._all_refuse(topic)
        self._load.send(2)
        self._start("w0").refuses(topic, flag)
        self._start("w0", flag).ready().stop()
        self._start_two()

    def grow_the_input(self):
        with self._drained():
            name = self._kill_any()
            self._stack.grow(self._topics.arrivals, self._stack.partition_count(self._topics.arrivals) + 1)
            self._start(name)

    def name_another_input(self):
        self._kill_all()
        topic = f"{self._topics.prefix}.more-{self._rng.getrandbits(30)}"
        self._stack.create(topic, 1)
        self._stack.send_raw(json.dumps(self._load.bad_event(1)).encode(), topic=topic)
        self._flags = ["--input-topic", f"{self._topics.arrivals},{topic}"]
        self._start_two()
        until(lambda: self.alive() and any(r["source"]["topic"] == topic for r in self._stack.rejections()), topic)

    def remake_the_input(self):
        with self._drained():
            for worker in self.alive():
                worker.signal("STOP")
            self._stack.remake(self._topics.arrivals)
            self._load.send(self._rng.choice([1, 15]))
            for worker in self.alive():
                worker.signal("CONT")

    def send_a_bad_header(self):
        self._stack.send_under_header(json.dumps(self._load.bad_event(1)).encode(), b"\xff" + self._rng.randbytes(3))

    def refuse_large_messages(self):
        self._stack.configure(self._topics.arrivals, {"max.message.bytes": "100"})
        self._pause(1, 2)
        self._stack.configure(self._topics.arrivals, {"max.message.bytes": str(2**21)})

    def shorten_a_retention(self):
        self.await_started()
        topic = self._rng.choice([self._topics.layout, *ledger_topics(self._topics)])
        self._stack.configure(topic, {"retention.ms": "86400000"})
        self._all_refuse(topic)
        self._stack.configure(topic, {"retention.ms": "-1"})
        self._start_two()

    def delete_the_layout(self):
        with self._drained():
            self._stack.delete(self._topics.layout)
            self._all_refuse(self._topics.layout)
            self.flush_redis()
            self._start_two()
            self.await_started()

    def remake_the_journal(self):
        with self._drained():
            self._stack.remake(self._topics.journal)
            self._accept(self._topics.journal, "--accept-journal-loss")

    def remake_a_ledger_topic(self):
        with self._drained():
            topic = self._rng.choice(ledger_topics(self._topics))
            self._load.whole_ledgers()
            self._stack.keep_copy(topic)
            self._stack.remake(topic)
            self._accept(topic, "--accept-ledger-loss")

    def expire_the_group(self):
        self._kill_all()
        self._stack.delete_group()
        self.flush_redis()
        self._start_two()

    def move(self, *flags):
        """To any number of partitions, and killed on the way. The producer goes on as it was."""
        self.await_started()
        prefix, self._stack.partitions = f"m{self._rng.getrandbits(40):x}", self._rng.randint(1, 6)
        flags = ["--partitions", self._stack.partitions, *flags]
        for step in self._rng.sample(MOVE_STEPS, self._rng.randint(0, 2)):
            run = self._stack.move(prefix, *flags, killed_at=step)
            assert run.returncode in (0, -9), run.stderr
        self._stack.move(prefix, *flags)
        self._kill_all()
        self._stack = self._load.stack = self._stack.under(prefix)
        self._topics, self._flags = self._stack.topics, []
        self._start_two()

    def lose_the_changelog_and_move(self):
        with self._drained():
            self._stack.redis.revive()
            until(self._stack.redis_in_step, "Redis to catch up")
            self._stack.delete(self._topics.changelog)
            self._all_refuse(self._topics.changelog)
            self._workers.clear()
            self.move("--redis", self._stack.redis.url)
            self.await_started()

    def lose_the_changelog(self):
        """With Redis. Nothing can mend this, so it comes last."""
        self._kill_all()
        self._stack.delete_group()
        self._stack.remake(self._topics.changelog)
        self.flush_redis()
        for _ in range(2):
            self._start("w0").refuses(self._topics.changelog)


def run(options, folder):
    rng, began = random.Random(options.seed), time.monotonic()
    plan = rng.sample(list(WEIGHTS), len(WEIGHTS))  # each comes at least once, in a run that is long enough
    plan = (plan + rng.choices(list(WEIGHTS), list(WEIGHTS.values()), k=options.faults))[: options.faults]
    with contextlib.ExitStack() as cleanup:
        # A broker that made topics for any client that asks would race with the operator here.
        broker = ApacheKafka(folder / "kafka", options.brokers, {"auto.create.topics.enable": "false"})
        cleanup.callback(broker.stop)
        stack = Stack(broker.address, folder)
        cleanup.callback(stack.stop)
        stack.redis.kill()
        stack.redis = WatchedRedis(folder)
        load = Load(stack, options.daily, pause=0.7, hospitals=2, credit_every=20)
        faults = Faults(broker, stack, load, rng)
        faults.await_started()
        load.start().advance(*faults.alive())
        for number, fault in enumerate(plan, 1):
            faults.alive()
            getattr(faults, fault)()
            time.sleep(rng.uniform(0.1, 1))
            if number % 10 == 0:  # the workers must catch up unaided, and not only at the end
                load.advance(*faults.alive())
            print(f"{number:4} {fault:22} {load.arrivals():9,} arrivals {time.monotonic() - began:5.0f} s", flush=True)
        ledgers = load.judge()
        until(load.stack.redis_in_step, "Redis to catch up")
        faults.lose_the_changelog()
        assert load.stack.ledgers() == ledgers
    print(f"PASS: seed {options.seed}, {options.brokers} brokers, {options.faults} faults,", end=" ")
    records = [record for ledger in ledgers.values() for record in ledger]
    credits, terms = (sum(field in record for record in records) for field in ("credits", "term"))
    print(f"{load.arrivals():,} arrivals, {len(records):,} ledger records ({credits} credits, {terms} terms),", end=" ")
    print(f"{time.monotonic() - began:.0f} s\n{dict(Counter(plan))}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("faults", 100), ("brokers", 1), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--daily", type=int, default=6, help="about the arrivals of one market on one day")
    logging.disable()
    folder = Path(tempfile.mkdtemp(prefix="leasestream-faults-"))
    print(f"logs, kept if the run fails: {folder}")
    run(parser.parse_args(), folder)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
