"""Stays and units are state like any other: through kills, flushes and an upgrade."""

import json

from leasestream.backtest.scenarios import load_scenario
from tests.store.test_format_1 import released_worker
from tests.support.commands import until
from tests.support.markets import Replayed, arrival, catalog, day, departure, offer
from tests.support.needs import shared


def whole_ledger(stack, market, length):
    return until(lambda: len(found := stack.ledgers().get(market, ())) >= length and found, "the last statement")


def test_beds_through_kills_and_flushes_give_the_backtests_ledger(apache, stack):
    setting, batches = load_scenario(shared("scenarios", "beds-icu"))
    setting = setting.overridden(seed=1)
    events = [event for _, batch in batches for event in batch]
    stack.partitions = 1
    stack.use(setting.catalog)
    share = len(events) // 5 + 1
    for part, step in enumerate(["decider.sent", "decider.committed", "router.appended", "decider.decided"]):
        doomed = stack.worker(name="one", signal_at=f"KILL:{step}:2")
        stack.publish(events[part * share : (part + 1) * share])
        until(lambda doomed=doomed, part=part: stack.publish([events[(part + 1) * share - 1]]) or doomed.process.poll())
        if part % 2:
            stack.redis.client.flushall()
    stack.worker(name="one")
    stack.publish(events[4 * share :])
    stack.close("beds-icu", through=setting.catalog.end)
    expected = Replayed(setting, events).ledger
    assert whole_ledger(stack, "beds-icu", len(expected)) == expected
    assert stack.rejections() == []


def test_a_format_1_market_is_given_capacities(apache, stack):
    before, pods = catalog(policy="nearest"), offer(capacity=2, units=3)
    after = json.loads(json.dumps(before))
    after["facilities"][0]["services"]["ward"] = pods
    stack.partitions = 1
    old = released_worker(stack.use(before)).ready()
    stack.publish(first := [arrival("a"), arrival("b", 1)])
    whole_ledger(stack, "rhone", 6)
    old.stop()
    stack.worker(name="one").ready()
    assert "capacity" in stack.run("catalog", "apply", stack.catalog_file(after)).stdout
    stack.publish(later := [arrival("c", 2, size=3, stay_days="open"), departure("c", 8)])
    stack.close("rhone", through=day(8))
    expected = Replayed(before, first + later, {day(2): after}).audited()
    assert whole_ledger(stack, "rhone", len(expected.ledger)) == expected.ledger
    assert [(r["day"], r["units"]) for r in expected.ledger if "lease_type" in r and "units" in r] == [
        (day(2), 1),
        (day(7), 1),
    ]
