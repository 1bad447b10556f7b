"""Workers that die, freeze, come and go. The judge is always the committed ledger."""

import json
import time

import pytest

from tests.support.commands import until
from tests.support.faulty_worker import STEPS
from tests.support.load import MARKETS


@pytest.mark.parametrize("step", STEPS)
def test_kill_after_each_step(stack, load, step):
    load.start()
    count = {"decider.fenced": 2, "router.committed": 3}.get(step, 9)
    assert stack.worker(name="one", signal_at=f"KILL:{step}:{count}").exit_status() == -9
    load.advance(stack.worker(name="one"))
    load.judge()


def test_a_redelivery_by_the_router_is_not_even_counted_as_a_repeat(stack, load):
    load.send(5)
    assert stack.worker(name="one", signal_at="KILL:router.delivered:2").exit_status() == -9
    worker = stack.worker(name="one")
    load.judge()
    assert len(stack.rejections()) == 5
    assert worker.total("leasestream_arrivals_repeated_total") == 0


def test_workers_join_and_leave_under_load(stack, load):
    """Each step of the load closes a day in every market, so every rebalance falls across closes."""
    first = stack.worker().ready()
    load.start().advance(first)
    others = [stack.worker(), stack.worker()]
    until(lambda: all(w.total("leasestream_partitions", stage="decider", state="ready") for w in (first, *others)))
    load.advance(first, *others)
    owned = [worker.markets() for worker in (first, *others)]
    assert sorted(market for markets in owned for market in markets) == sorted(MARKETS)
    for market in MARKETS:
        assert json.loads(first.get(f"/status.json?market={market}")[1])["market"] == market
    first.stop()
    load.advance(*others)
    others[0].stop()
    load.advance(others[1])
    load.judge()


@pytest.mark.parametrize("step", ["router.read", "decider.sent", "decider.committed"])
def test_a_zombie_changes_nothing_and_rejoins(stack, load, step):
    load.start()
    zombie = stack.worker(signal_at=f"STOP:{step}:9")
    zombie.frozen()
    heir = stack.worker()
    load.advance(heir)
    load.judge()

    def state():
        """All but the cursor, which moves past any input that the zombie's router still had in flight."""
        messages = stack.read(stack.topics.changelog, *stack.topics.outputs.values())
        places = sorted(
            (m.topic(), m.partition(), m.offset()) for m in messages if not m.key().startswith(b'["cursors"')
        )
        return places, {
            key: rows for key, rows in stack.redis.contents().items() if not key.endswith((b":meta", b":cursors"))
        }

    before = state()
    zombie.signal("CONT")
    until(lambda: zombie.markets() and heir.markets() and len(zombie.markets()) + len(heir.markets()) == len(MARKETS))
    zombie.ready()
    assert state() == before
    load.send(3)
    load.judge()


def test_a_commit_whose_answer_is_lost(stack, load):
    worker = stack.worker(lose_reply=9)
    load.start()
    until(lambda: "RequestTimedOutError" in worker.log)
    load.advance(worker)
    load.judge()


@pytest.mark.parametrize("request_that_fails", ["_do_rejoin_group", "_maybe_refresh_commit_offsets"])
def test_an_unknown_error_from_the_group_ends_no_worker(stack, load, request_that_fails):
    worker = stack.worker(unknown_error=request_that_fails)
    until(lambda: "an unknown error" in worker.log)
    load.start().advance(worker)
    load.judge()
    assert worker.log.count("an unknown error") <= 2


def test_an_exception_in_a_policy_stops_one_market_until_it_is_mended(stack, load):
    broken = stack.worker(name="one", policy_bug="0:6").ready()
    load.send(4)
    load.advance(broken)
    for _ in range(3):
        load.send(3)
        stack.close(*MARKETS[1:])
    assert {s.labels["market"] for s in broken.samples("leasestream_market_stopped") if s.value} == {MARKETS[0]}
    assert f"market '{MARKETS[0]}' is stopped" in broken.log
    assert "ZeroDivisionError" in broken.log
    for market in MARKETS[1:]:
        assert broken.total("leasestream_arrivals_served_total", market=market) == len(load.sent[market])
    assert broken.total("leasestream_arrivals_served_total", market=MARKETS[0]) < len(load.sent[MARKETS[0]])
    broken.stop()

    still_broken = stack.worker(name="one", policy_bug="0:9")
    until(lambda: "is stopped" in still_broken.log)
    still_broken.stop()

    mended = stack.worker(name="one")
    load.send(2)
    load.judge()
    assert mended.total("leasestream_market_stopped") == 0
    assert len(stack.rejections()) == load.days


def test_the_promised_times_for_sigterm_and_takeover(stack, load):
    load.start()
    first, second = stack.worker(session=None), stack.worker(session=None)
    until(lambda: first.markets() and second.markets())
    load.advance(first, second)
    first.kill()
    killed = time.monotonic()
    load.advance(second)
    assert time.monotonic() - killed < 20
    load.stop()
    load.send(100)
    second.stop()  # asserts exit status 0 within 10 s
    assert "waits and starts again" not in second.log.rpartition("assigned")[2]
    stack.worker()
    load.judge()


def test_two_workers_with_one_instance_id(stack, load):
    first = stack.worker(name="twin").ready()
    twins = [first, stack.worker(name="twin")]
    loser = until(lambda: next((twin for twin in twins if twin.process.poll() is not None), None))
    assert loser.exit_status() == 2
    assert "another worker has --instance-id 'twin'" in loser.log
