"""A warm start through Kafka gives the ledger that it gives in a backtest."""

import json

from tests.support.commands import json_lines, leasestream, until, write_case
from tests.support.markets import arrival, catalog, day, departure


def test_a_history_reaches_a_new_market_and_no_other(stack, tmp_path):
    def case(market):
        (tmp_path / market).mkdir()
        past = [arrival(f"h{n}", n // 3 - 90, market=market) for n in range(270)]
        past.append(departure("h269", -1) | {"market": market})
        (tmp_path / market / "past.jsonl").write_text("".join(json.dumps(each) + "\n" for each in past))
        events = [arrival(f"a{n}", n, market=market) for n in range(10)]
        files = write_case(tmp_path / market, catalog(market=market, policy="planner"), events)
        return events, files, ["--history", tmp_path / market / "past.jsonl"]

    cases = {market: case(market) for market in ("started", "applied")}
    _, files, history = cases["started"]
    worker = stack.worker(*files[:2], *history, name="one").ready()
    _, files, history = cases["applied"]
    assert "learnt from 270 arrivals" in stack.run("catalog", "apply", *files[:2], *history).stdout
    assert "only a new one" in stack.run("catalog", "apply", *files[:2], *history, status=2).stderr
    worker.kill()
    stack.redis.client.flushall()
    stack.worker(*files[:2], *history, name="one").ready()
    expected = {}
    for market, (events, files, history) in cases.items():
        stack.publish(events)
        expected[market] = json_lines(leasestream("backtest", *files, *history, "--ledger", "-").stdout)
    assert expected[market] != json_lines(leasestream("backtest", *files, "--ledger", "-").stdout)
    stack.close(*cases, through=day(9))
    until(lambda: stack.ledgers() == expected, "the backtests' ledgers")
