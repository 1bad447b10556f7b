"""The commands against a running worker."""

import csv
import hashlib
import io
import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import networkx as nx
import pytest
from cloudevents.core.bindings import kafka as cloudevents_kafka
from cloudevents.core.formats.json import JSONFormat
from jsonschema import Draft202012Validator

from leasestream.client import Arrival, Client, LeasestreamError
from leasestream.store.changelog import PART_BYTES
from tests.support.commands import json_lines, leasestream, until, write_case
from tests.support.markets import Replayed, arrival, catalog, day, offer, random_case
from tests.support.needs import ROOT, shared


def test_real_admissions_give_the_backtests_ledger(apache, stack, tmp_path):
    scenario = shared("scenarios", "fr-southeast")
    files = ["--catalog", scenario / "catalog.json", "--arrivals", scenario / "arrivals.jsonl.gz"]
    stack.use(json.loads(files[1].read_text()) | {"seed": 1}).worker()
    stack.run("publish", *files[2:])
    stack.run("close", "--market", "fr-southeast", "--through", "2021-03-18")
    leasestream("backtest", *files, "--ledger", tmp_path / "backtest.jsonl")
    assert stack.run("ledger", "--market", "fr-southeast").stdout == (tmp_path / "backtest.jsonl").read_text()


def test_each_bad_event_is_one_rejection_and_the_next_is_served(stack):
    worker = stack.use(catalog()).worker("--log-format", "json", "--log-level", "debug").ready()
    secret = {"diagnosis": "confidential", "location": {"lat": 45.123456, "lon": 4.654321}}
    bad = [
        (b"\xff\x00 not json", "not_json"),
        (None, "empty"),
        (b"[" * 10_000 + b"]" * 10_000, "too_large"),
        (arrival("m", 9, market="nowhere", **secret), "unknown_market"),
        (arrival("s", 9, services=["spa"], **secret), "unknown_service"),
        (arrival("u", 9, services=["icu"], costs={"dijon": 1}), "unreachable"),
        (arrival("t", time="2099-01-01T00:00:00Z", **secret), "in_future"),
        (arrival("good-0", 9, **secret), "id_conflict"),
    ]
    good = [arrival(f"good-{number}", **secret) for number in range(len(bad))]
    events = [event for (wrong, _), right in zip(bad, good, strict=True) for event in (wrong, right)]
    stack.send_raw(*(json.dumps(event).encode() if isinstance(event, dict) else event for event in events))
    stack.close("rhone", through=day(0))
    rejections = until(lambda: len(found := stack.rejections()) >= len(bad) and found)
    assert [(r["code"], r["source"]["offset"]) for r in rejections] == [(c, 2 * n) for n, (_, c) in enumerate(bad)]
    assert [r["arrival_id"] for r in rejections] == [None, None, None, "m", "s", "u", "t", "good-0"]
    ledger = json_lines(stack.run("ledger", "--market", "rhone").stdout)
    assert ledger == Replayed(catalog(), good).ledger
    assert worker.total("leasestream_arrivals_rejected_total") == len(bad)
    assert all({"time", "level", "message"} <= line.keys() for line in json_lines(worker.log))
    said = worker.log + json.dumps([rejections, ledger])
    assert "confidential" not in said
    assert "45.123456" not in said


def test_output_passes_the_schemas_and_the_cloudevents_sdk(stack):
    stack.use(catalog(policy="guarded")).worker().ready()
    event = arrival("binary")
    headers = {"ce_specversion": "1.0", "ce_id": event.pop("id"), "ce_time": event.pop("time"), "ce_type": "arrival"}
    stack.send_raw(json.dumps(event).encode(), headers=headers)
    stack.send_raw(
        b"", *(json.dumps(arrival(f"a{n}", n // 9, costs={"dijon": 1, "lyon": 90})).encode() for n in range(30))
    )
    stack.close("rhone", through=day(4))
    assert json_lines(stack.run("ledger", "--market", "rhone").stdout)[1]["arrival_id"] == "binary"
    kinds = set()
    for message in stack.read(*stack.topics.outputs.values()):
        record = json.loads(message.value())
        schema = json.loads((ROOT / "schemas" / f"{record['type'].replace('_', '-')}.schema.json").read_text())
        Draft202012Validator(schema | {"additionalProperties": False}).validate(record)
        parsed = cloudevents_kafka.from_binary(
            cloudevents_kafka.KafkaMessage(dict(message.headers()), message.key(), message.value()), JSONFormat()
        )
        assert (parsed.get_id(), parsed.get_type(), parsed.get_data()) == (
            record["id"],
            f"leasestream.{record['type']}",
            record,
        )
        kinds.add(record["type"])
    assert kinds == set(stack.topics.outputs)


def test_a_wall_clock_market_closes_its_days_with_no_arrivals(stack, tmp_path):
    clock = tmp_path / "clock"

    def set_clock(time):
        (tmp_path / "draft").write_text(time)
        (tmp_path / "draft").replace(clock)

    set_clock(f"{day(0)}T22:59:00Z")
    worker = stack.use(catalog(clock="wall")).worker("--backfill", name="one", clock_file=clock).ready()
    until(worker.markets)
    assert stack.ledgers() == {}
    set_clock(f"{day(0)}T23:00:00Z")  # midnight in Paris
    ledger = until(lambda: len(found := stack.ledgers().get("rhone", [])) == 4 and found)
    assert [(r["day"], r.get("amount")) for r in ledger] == [(day(0), a) for a in ("5.00", "3.00", "2.00", None)]
    assert "wall clock" in stack.run("close", "--market", "rhone", "--through", day(1), status=2).stderr

    worker.stop()
    stack.publish([arrival("waiting", 1)])
    set_clock(f"{day(4)}T10:00:00Z")
    stack.worker(name="one", clock_file=clock)
    ledger = until(lambda: len(found := stack.ledgers()["rhone"]) == 18 and found)
    assert [r["day"] for r in ledger if r["type"] == "statement"] == [day(n) for n in range(4)]
    assert (ledger[-1]["arrival_id"], ledger[-1]["day"], ledger[-1]["late"]) == ("waiting", day(4), True)


def test_a_wall_clock_start_in_the_past_needs_a_flag(stack):
    past = catalog(clock="wall", timezone="UTC", start=str(datetime.now(UTC).date() - timedelta(3)))
    refusing = stack.use(past).worker(name="one")
    assert refusing.exit_status() == 2
    assert "--backfill" in refusing.log
    worker = stack.worker("--backfill", name="one")
    until(lambda: worker.total("leasestream_cost_total") >= 30)
    worker.stop()
    stack.worker(name="one").ready()  # the market exists now
    assert (
        "--backfill" in stack.run("catalog", "apply", stack.catalog_file(past | {"market": "other"}), status=2).stderr
    )


def test_catalog_changes_and_restarts_give_the_backtests_ledger(stack):
    document, arrivals, changes = next(
        c for seed in range(99) if len((c := random_case(seed, "guarded"))[2]) == 2 and len(c[1]) > 90
    )
    worker = stack.use(document).worker(name="one").ready()
    for first_day, change in changes.items():
        arguments = ["catalog", "apply", stack.catalog_file(change), "--from", first_day]
        assert "would change" in stack.run(*arguments, "--dry-run").stdout
        assert f"changes from {first_day}" in stack.run(*arguments).stdout
        assert "nothing changes" in stack.run(*arguments).stdout
    shown = stack.run("catalog", "show", "--market", "rhone", "--on", max(changes))
    assert [f["id"] for f in json.loads(shown.stdout)["facilities"]] == [
        f["id"] for f in changes[max(changes)]["facilities"]
    ]
    assert (
        "currency cannot change"
        in stack.run("catalog", "apply", stack.catalog_file(document | {"currency": "USD"}), status=2).stderr
    )
    for third in range(3):
        stack.publish(arrivals[third * len(arrivals) // 3 : (third + 1) * len(arrivals) // 3])
        stack.close("rhone")
        if third < 2:
            worker.stop()
            worker = stack.worker(name="one")
    expected = Replayed(document, arrivals, changes).audited()
    stack.close("rhone", through=expected.ledger[-1]["day"])
    assert json_lines(stack.run("ledger", "--market", "rhone").stdout) == expected.ledger
    assert [r["code"] for r in stack.rejections()] == list(expected.codes.values())


def test_rejections_are_sent_again_once_the_catalog_is_mended(stack):
    stack.use(catalog()).worker().ready()
    stack.publish([arrival("first"), arrival("spa", 1, services=["spa"]), arrival("lost", market="nowhere")])
    stack.send_raw(b"{")
    stack.close("rhone")
    until(lambda: len(stack.rejections()) == 3)
    assert [r["arrival_id"] for r in json_lines(stack.run("rejections", "--code", "unknown_service").stdout)] == ["spa"]
    mended = catalog()
    mended["facilities"][0]["services"]["spa"] = offer()
    assert stack.run("catalog", "apply", stack.catalog_file(mended)).stdout == (
        f"rhone changes from {day(1)}:\n  facilities.lyon.services.spa: added\n"
    )
    for _ in range(2):
        stack.run("rejections", "--market", "rhone", "--resend")
    assert "the event itself is at fault" in stack.run("rejections", "--code", "not_json", "--resend", status=1).stderr
    stack.close("rhone")
    served = [r["arrival_id"] for r in json_lines(stack.run("ledger", "--market", "rhone").stdout) if "arrival_id" in r]
    assert served == ["first", "spa"]


def test_a_catalog_a_row_and_an_event_at_the_size_of_a_kafka_record(apache, stack):
    names = [hashlib.shake_128(str(n).encode()).hexdigest(95) for n in range(10_000)]
    big = catalog(policy="guarded", facilities=[{"id": name, "services": {"ward": offer("0")}} for name in names])
    events = [arrival(f"a{n}", n, costs=dict.fromkeys(names[n * 5000 : (n + 1) * 5000], "7.00")) for n in range(2)]
    assert 900_000 < len(json.dumps(events[0])) < 2**20
    worker = stack.use(big).worker(name="one").ready()
    stack.publish(events[:1])
    stack.close("rhone")
    assert sum(m.value() is not None and len(m.value()) == PART_BYTES for m in stack.read(stack.topics.changelog)) > 3
    worker.stop()
    stack.redis.client.flushall()
    stack.worker(name="one")
    stack.publish(events[1:])
    stack.close("rhone", through=day(1))
    assert json_lines(stack.run("ledger", "--market", "rhone").stdout) == Replayed(big, events).ledger


def test_users_text_stays_text_in_keys_labels_and_csv(stack, tmp_path):
    market, facility = 'Zürich "*" [1]\\ {x}#1', "=1+1"
    document = catalog(market=market, facilities=[{"id": facility, "services": {"@ward": offer()}}])
    stack.use(document)
    worker = stack.worker().ready()
    stack.run(
        "publish",
        *write_case(tmp_path, document, [arrival("-2,\n", market=market, services=["@ward"], costs={facility: "1.5"})]),
    )
    stack.run("close", "--market", market, "--through", day(1))
    rows = list(
        csv.DictReader(
            io.StringIO(stack.run("ledger", "--market", market, "--format", "csv").stdout.removeprefix("\ufeff"))
        )
    )
    assert [rows[1][column] for column in ("market", "facility", "service", "arrival_id")] == [
        market,
        "'=1+1",
        "'@ward",
        "'-2,\n",
    ]
    assert sum(Decimal(row["amount"] or 0) for row in rows) == Decimal("104.50")
    until(lambda: worker.total("leasestream_cost_total", market=market) == 104.5)
    from_redis = stack.run("status", "--market", market, "--json", "--redis", stack.redis.url).stdout
    assert json.loads(from_redis)["to_date"]["total"] == "104.50"
    assert from_redis == stack.run("status", "--market", market, "--json").stdout
    assert "104.50" in stack.run("status", "--market", market).stdout
    assert "did you mean" in stack.run("status", "--market", market[1:], status=2).stderr
    assert "there is no market" in stack.run("ledger", "--market", "other", status=2).stderr


def test_the_graph_of_a_running_market_is_that_of_its_backtest(stack, tmp_path):
    document, arrivals = catalog(policy="guarded"), [arrival("a"), arrival("b", 1)]
    stack.use(document).worker()
    stack.publish(arrivals)
    stack.close("rhone")
    live = nx.parse_graphml(stack.run("graph", "--market", "rhone").stdout)
    replayed = nx.parse_graphml(leasestream("graph", *write_case(tmp_path, document, arrivals)).stdout)
    replayed.remove_nodes_from(["client:a", "client:b"])
    assert nx.utils.graphs_equal(live, replayed)
    assert any(0 < value < 1 for *_, value in live.edges(data="value"))


def test_the_python_client(stack):
    stack.use(catalog()).worker().ready()
    with Client(stack.kafka) as client:
        with pytest.raises(LeasestreamError, match="arrival 1: services: must not be empty"):
            client.publish([arrival("never"), arrival("bad", services=[])])
        assert client.publish([Arrival(**arrival("a")), arrival("b", services=["spa"])]) == 2
        following = client.ledger("rhone", follow=True)
        lease, assignment = next(following), next(following)
        assert (lease.amount, assignment.arrival_id) == (Decimal("100.00"), "a")
        stack.close("rhone", through=day(0))
        assert next(following).type == "dormant_fee"
        assert [record.seq for record in client.ledger("rhone", after_seq=3)] == [4, 5]
        assert [rejection.code for rejection in client.rejections()] == ["unknown_service"]
    with pytest.raises(LeasestreamError, match="closed"):
        client.rejections()
