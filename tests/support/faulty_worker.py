"""The real worker or move, with faults put in at its probes. They are chosen by environment variables:

SIGNAL_AT=KILL:decider.sent:3   signals itself the third time that it reaches that step
HANG_AT=decider.sent            its main thread sleeps for ever at that step
CLOCK_FILE=path                 reads the real clock from a file that holds an ISO time
POLICY_BUG=seed:day             the policy of the market with that seed raises from that day of its term on
LOSE_REPLY=3                    the third commit succeeds, and its answer is lost
UNKNOWN_ERROR=_do_rejoin_group  that method of aiokafka's coordinator is answered with an unknown error, once
NO_DECIDER=1                    it routes, and decides nothing
NO_TOPIC_IDS=1                  the broker seems to give topics no id, as before Kafka 2.8
"""

import asyncio
import contextlib
import itertools
import os
import signal
import time
from pathlib import Path

from aiokafka import AIOKafkaProducer, errors
from aiokafka.consumer.group_coordinator import GroupCoordinator

from leasestream.cli import main
from leasestream.contract.times import microseconds, read_time
from leasestream.kafka import topic_ids
from leasestream.pipeline import probes, worker
from leasestream.solver.guarded import Guarded

STEPS = [
    *("router.read", "router.appended", "router.delivered", "router.committed"),
    *("decider.fenced", "decider.decided", "decider.sent", "decider.committed", "decider.stored"),
]
MOVE_STEPS = ["move.reserved", "move.marked", "move.copied", "move.sent", "move.finished"]


def signal_at(name, step, count):
    visits = itertools.count(1)

    def reached(here):
        if here == step and next(visits) == int(count):
            os.kill(os.getpid(), signal.Signals["SIG" + name])

    probes.reached = reached


def hang_at(step):
    probes.reached = lambda here: here == step and time.sleep(1e6)


def policy_bug(seed, day):
    serve = Guarded.serve

    def faulty(self, client):
        purchases = serve(self, client)
        if self.board.seed == int(seed) and self.board.day - self.board.start >= int(day):
            raise ZeroDivisionError("a bug")
        return purchases

    Guarded.serve = faulty


def lose_reply(count):
    commit, commits = AIOKafkaProducer.commit_transaction, itertools.count(1)

    async def faulty(self):
        await commit(self)
        if next(commits) == int(count):
            raise errors.RequestTimedOutError

    AIOKafkaProducer.commit_transaction = faulty


def unknown_error(method):
    original, calls = getattr(GroupCoordinator, method), itertools.count()

    async def faulty(*arguments):
        if not next(calls):
            raise errors.KafkaError(repr(errors.UnknownError()))
        return await original(*arguments)

    setattr(GroupCoordinator, method, faulty)


def no_decider(_):
    @contextlib.asynccontextmanager
    async def never(*_):
        yield await asyncio.Future()

    worker._STAGES["decider"] = never


def no_topic_ids(_):
    topic_ids._Request._CLASSES = topic_ids._Request._CLASSES[:1]


def clock_file(path):
    probes.now_us = lambda: microseconds(read_time(Path(path).read_text()))


if __name__ == "__main__":
    for fault in (signal_at, hang_at, policy_bug, lose_reply, unknown_error, no_decider, no_topic_ids, clock_file):
        if value := os.environ.get(fault.__name__.upper()):
            fault(*value.split(":"))
    main()
