"""Markets move under load, on Apache Kafka, and their ledgers must equal those of markets that never moved."""

import json
import subprocess
import sys
from itertools import islice

import pytest

from leasestream.client import Client
from leasestream.contract.decode import encode_arrival
from leasestream.contract.topics import LEDGER_TYPES
from tests.support.commands import until
from tests.support.faulty_worker import MOVE_STEPS
from tests.support.load import MARKETS, Load
from tests.support.markets import arrival, catalog
from tests.support.stack import fetch


@pytest.fixture
def load(apache, stack):
    made = Load(stack, hospitals=2, credit_every=5)
    yield made
    made.stop()


def elsewhere(stack, name="new"):
    return f"{stack.kafka.prefix}-{name}"


def printed(stack, market, *flags):
    return [json.loads(line) for line in stack.run("ledger", "--market", market, *flags).stdout.splitlines()]


def test_a_move_killed_at_every_step_under_load_loses_nothing(stack, load):
    old = stack.worker()
    load.start().advance(old.ready())
    follower = subprocess.Popen(
        [sys.executable, "-m", "leasestream", "ledger", "--market", "north", "--follow", *stack.flags],
        stdout=subprocess.PIPE,
    )
    try:
        new = stack.under(prefix := elsewhere(stack))
        for step in MOVE_STEPS:
            assert stack.move(prefix, "--partitions", 7, killed_at=step).returncode == -9
            if step == "move.marked":
                new.worker().refuses("has not finished", "run it again")
        assert "had already moved" in stack.move(prefix, "--partitions", 7).stderr
        at_the_move, load.stack = stack.ledgers(), new
        load.advance(worker := new.worker().ready())
        ledgers = load.judge()
        assert [json.loads(line) for line in islice(follower.stdout, len(ledgers["north"]))] == ledgers["north"]
    finally:
        follower.kill()
        follower.communicate()
    assert new.partition_count(new.topics.journal) == 7
    assert stack.ledgers() == at_the_move and not old.markets()
    for market in ("north", "coast"):
        last = len(at_the_move[market])
        assert 0 < last < len(ledgers[market]) and printed(new, market) == ledgers[market]
        assert printed(new, market, "--after-seq", last - 2) == ledgers[market][last - 2 :]

    def pages_agree():
        status, text = fetch(f"{worker.url}/markets.json")
        return status == 200 and not (shown := json.loads(text))["behind"] and not shown["unread"] and shown

    billed = {m: sum(r["type"] == "assignment" and "credits" not in r for r in ledgers[m]) for m in MARKETS}
    assert {row["market"]: row["arrivals"] for row in until(pages_agree)["currencies"][0]["markets"]} == billed
    until(lambda: not any(key.endswith(b":seen") for key in stack.redis.client.keys(f"{stack.kafka.prefix}:*")))
    until(stack.redis_in_step)


def test_some_markets_leave_and_the_others_stay_on_one_input(apache, stack):
    load = Load(stack)
    old = stack.worker()
    load.start().advance(old.ready())
    stack.move(prefix := elsewhere(stack), "--market", "north", "--market", "east", "--partitions", 1)
    new = stack.under(prefix)  # its workers are given every catalog, as the old ones were
    load.advance(old, worker := new.worker().ready())
    load.stop()
    stack.send_raw(b"not JSON")
    load.stack = new
    load.each_served_once()
    assert worker.markets() == {"north", "east"} and old.markets() == set(MARKETS) - {"north", "east"}
    until(lambda: len(new.rejections()) == load.days + 1)
    assert len({rejection["id"] for rejection in new.rejections()}) == load.days + 1

    moved = f"is under another prefix: give --prefix {prefix}"
    assert moved in stack.run("close", "--market", "north", "--through", "2001-01-01", status=2).stderr
    assert moved in stack.run("status", "--market", "north", status=2).stderr
    assert "is under the prefix" in stack.move(elsewhere(stack, "third"), "--market", "north", status=2).stderr
    for place, market, status in ((stack, "north", 0), (new, "south", 2)):  # a repeat, which is dropped
        (path := stack.folder / "again.jsonl").write_bytes(encode_arrival(load.sent[market][-1]))
        place.run("publish", "--arrivals", path, "--market", market, status=status)
    assert "taken by another move" in stack.move(prefix, "--market", "south", status=2).stderr

    old.stop()  # and the rest follow, from a prefix whose workers are started again with every catalog
    stack.worker().ready().stop()
    load.stack = stack
    load.send(3)
    stack.move(last := elsewhere(stack, "last"))
    load.stack = new.under(last)
    load.stack.worker().ready()
    load.each_served_once()
    assert len(load.stack.rejections()) == load.days + 1


def test_what_waits_in_the_journal_moves_too_and_a_second_move_follows_the_first(apache, stack):
    load = Load(stack)
    load.send(4)
    load.advance(worker := stack.worker())
    charge = next(record for record in load.whole_ledgers()["north"] if record["type"] == "lease_purchase")
    worker.stop()
    worker = stack.use(catalog()).worker(no_decider=1)  # this registration is left waiting
    load.send(3)
    stack.publish([arrival()])
    stack.run("close", "--market", "rhone", "--through", "2021-03-02", "--timeout", 5, status=2)
    worker.stop()
    load.send(2)
    stack.catalogs.clear()
    for name in ("second", "third"):
        load.stack.move(prefix := elsewhere(stack, name), "--partitions", len(name))
        load.stack = load.stack.under(prefix)
    load.stack.worker()
    ledgers = load.judge()
    assert [record["type"] for record in ledgers["rhone"]].count("statement") == 2
    with Client(load.stack.kafka) as client:
        assert client.credit("north", charge["id"], id="ticket").seq == len(ledgers["north"]) + 1

    load.stack.workers[-1].stop()  # once no one needs the old topics, they can go
    stack.delete(stack.topics.arrivals, *(stack.topics.outputs[kind] for kind in LEDGER_TYPES))
    load.stack.worker().ready()
    assert "earlier prefix" in load.stack.run("ledger", "--market", "north", status=2).stderr
    assert len(printed(load.stack, "north", "--after-seq", len(ledgers["north"]))) == 1


@pytest.mark.parametrize("lost", [("changelog",), ("changelog", "layout", "journal")])
def test_it_is_the_way_out_when_the_state_survives_in_redis(apache, stack, lost):
    load = Load(stack, hospitals=2)
    load.send(5)
    load.advance(worker := stack.worker())
    until(stack.redis_in_step)
    worker.stop()
    load.send(2)
    stack.delete(*(getattr(stack.topics, name) for name in lost))
    stack.create(stack.topics.changelog)
    stack.worker().refuses("leasestream move")
    prefix, flags = elsewhere(stack), ["--partitions", 3, "--redis", stack.redis.url]
    assert "give the workers' --redis" in stack.move(prefix, status=2).stderr
    assert stack.move(prefix, *flags, killed_at="move.copied").returncode == -9
    assert ("had lost records" in stack.move(prefix, *flags).stderr) == ("journal" in lost)
    assert stack.move(elsewhere(stack, "again"), *flags, status=2).stderr
    assert stack.worker().exit_status() == 2
    load.stack = stack.under(prefix)
    load.stack.worker()
    load.judge()


def test_state_that_is_behind_the_ledger_is_refused(apache, stack):
    load = Load(stack)
    load.send(2)
    load.advance(worker := stack.worker())
    until(stack.redis_in_step)
    older = stack.redis.contents()
    load.send(2)
    load.advance(worker)
    worker.stop()
    stack.redis.client.flushall()
    for key, rows in older.items():
        stack.redis.client.hset(key, mapping=rows)
    stack.delete(stack.topics.changelog)
    prefix = elsewhere(stack)
    assert "its ledger goes further" in stack.move(prefix, "--redis", stack.redis.url, status=2).stderr
    assert not stack.partition_count(f"{prefix}.layout")


def test_a_frozen_worker_cannot_decide_after_the_move(apache, stack):
    load = Load(stack)
    old = stack.worker(session=60, signal_at="STOP:decider.decided:14")
    load.start()
    old.frozen()
    load.stop()
    stack.move(prefix := elsewhere(stack))
    old.signal("CONT")
    load.stack = stack.under(prefix)
    load.stack.worker()
    until(lambda: "starts again" in old.log)
    load.judge()


def test_mistakes_are_refused_and_change_nothing(apache, stack):
    assert "no worker has run" in stack.move(elsewhere(stack), status=2).stderr
    worker = stack.use(catalog()).worker().ready()
    (other := stack.under(elsewhere(stack, "busy"))).worker().ready()
    for prefix, flags, cause in (
        (stack.kafka.prefix, [], "another prefix"),
        ("no spaces", [], "may hold only"),
        (other.kafka.prefix, [], "is in use"),
        (elsewhere(stack), ["--market", "rhon"], "there is no market 'rhon' (did you mean 'rhone'?)"),
    ):
        assert cause in stack.move(prefix, *flags, status=2).stderr
    assert not stack.partition_count(f"{elsewhere(stack)}.layout") and worker.markets() == {"rhone"}


def test_it_is_the_way_out_of_a_journal_that_was_grown(apache, stack):
    load = Load(stack)
    load.send(3)
    load.advance(worker := stack.worker())
    stack.grow(stack.topics.journal, 9)
    load.send(2)
    worker.refuses("leasestream move")
    assert "warning" not in stack.move(elsewhere(stack), "--partitions", 9).stderr
    load.stack = stack.under(elsewhere(stack))
    load.stack.worker()
    load.judge()
