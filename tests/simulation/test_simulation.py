"""A short run of the simulation, and proof that it finds faults that are planted in the worker."""

import asyncio
import itertools
import re
from collections import Counter

import pytest

from leasestream.backtest.audit import Mismatch
from leasestream.pipeline.router import Router
from leasestream.store import cursor, recovery
from leasestream.store.cursor import Cursor

from .process import SimulatedCluster
from .world import CRASHES, OPERATIONS, episode


def test_episodes_pass_and_draw_every_fault():
    struck, work = (sum(counts, Counter()) for counts in zip(*map(episode, range(1, 13)), strict=True))
    assert len(struck) >= len(CRASHES | OPERATIONS)
    assert work.keys() == {"arrivals", "departures", "credits", "terms"}


def test_an_episode_repeats_exactly():
    assert episode(3) == episode(3)


def no_fencing(patch):
    producer, names = SimulatedCluster.producer, itertools.count()
    patch.setattr(SimulatedCluster, "producer", lambda self, name=None: producer(self, name and f"{next(names)}"))


def the_last_writer_not_fenced(patch):
    patch.setattr(SimulatedCluster, "fence", lambda *_: asyncio.sleep(0))


def redis_trusted_without_the_changelogs_tail(patch):
    read = recovery.read_changes
    patch.setattr(recovery, "read_changes", lambda cluster, n, start, end: read(cluster, n, start and end, end))


def topic_ids_ignored(patch):
    patch.setattr(cursor, "source_name", lambda topic, partition, _: f"{topic}/{partition}")


def router_moves_on_without_an_acknowledgement(patch):
    append = Router._append

    async def careless(*arguments):
        try:
            await append(*arguments)
        except Exception:
            return

    patch.setattr(Router, "_append", careless)


def redeliveries_not_dropped(patch):
    patch.setattr(Cursor, "take_fresh", lambda _, entry: (0, entry.refused))


@pytest.mark.parametrize(
    ("plant", "often", "verdict"),
    [
        (no_fencing, "freeze_at_a_step", "without a cause|seq is|used twice"),
        (the_last_writer_not_fenced, "freeze_at_a_step", "without a cause|seq is|used twice"),
        (redis_trusted_without_the_changelogs_tail, "kill", "seq is|used twice|without a cause|repeated"),
        (topic_ids_ignored, "input_remade", "never served|was lost|not served"),
        (router_moves_on_without_an_acknowledgement, "request_lost", "never served|was lost|not served"),
        (redeliveries_not_dropped, "kill", "a rejection was repeated"),
    ],
)
def test_a_planted_fault_is_found(monkeypatch, plant, often, verdict):
    """The fault that brings it out is drawn more often, to keep this short. Other harm may show first."""
    plant(monkeypatch)
    for seed in range(1, 40):
        try:
            episode(seed, kinds=CRASHES | {often: 9})
        except (AssertionError, Mismatch) as finding:
            if re.search(verdict, str(finding)):
                return
    pytest.fail("no episode found it")
