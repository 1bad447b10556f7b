"""The commands that need no server."""

import json
import resource
import subprocess
import sys
import xml.etree.ElementTree as ElementTree

import networkx as nx
import pytest

from tests.support.commands import json_lines, leasestream, write_case
from tests.support.markets import Replayed, arrival, catalog, day, offer, random_case


def test_help_imports_nothing_heavy():
    heavy = {"numpy", "pydantic", "faust", "aiokafka", "redis", "networkx"}
    code = f"import sys, leasestream.cli; print(*{heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


def test_backtest_then_audit(tmp_path):
    document, arrivals, changes = next(c for seed in range(99) if (c := random_case(seed, "guarded"))[2])
    flags = write_case(tmp_path, document, arrivals)
    for first_day, change in changes.items():
        (tmp_path / first_day).write_text(json.dumps(change))
        flags += ["--change", f"{first_day}={tmp_path / first_day}"]
    expected, ledger = Replayed(document, arrivals, changes), tmp_path / "ledger.jsonl"
    done = leasestream("backtest", *flags, "--ledger", ledger, "--json", status=1)
    assert json_lines(ledger.read_text()) == expected.ledger
    assert json.loads(done.stdout)["to_date"]["total"] == str(expected.cost)
    assert all(f"line {position + 1}: " in done.stderr for position in expected.rejected)
    assert leasestream("audit", *flags, "--ledger", ledger).stdout.startswith(f"ok: {len(expected.ledger)} records")
    ledger.write_text(ledger.read_text().replace('"late":false', '"late":true', 1))
    assert "late is wrong" in leasestream("audit", *flags, "--ledger", ledger, status=1).stdout


def test_an_unsorted_file_gets_a_count_and_a_flag(tmp_path):
    flags = [
        *write_case(tmp_path, catalog(), [arrival("a", 2), arrival("b", 0), arrival("c", 1), arrival("d", 2)]),
        "--ledger",
        "-",
    ]
    unsorted, in_order = leasestream("backtest", *flags), leasestream("backtest", *flags, "--sort")
    assert "2 of its arrivals" in unsorted.stderr
    assert "--sort" in unsorted.stderr
    assert (unsorted.stdout.count('"late":true'), in_order.stdout.count('"late":true'), in_order.stderr) == (2, 0, "")


def test_arrivals_dated_in_the_future_need_now(tmp_path):
    flags = write_case(tmp_path, catalog(start="2090-01-01"), [arrival(time="2090-01-01")])
    assert "--now" in leasestream("backtest", *flags, status=1).stderr
    assert (
        json.loads(leasestream("backtest", *flags, "--now", "2091-01-01", "--json").stdout)["arrivals"]["served"] == 1
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("backtest --catalog nothing --arrivals arrivals.jsonl", "nothing: No such file"),
        ("backtest --catalog catalog.json --arrivals . --ledger kept", "Is a directory"),
        ("backtest --catalog catalog.json --arrivals arrivals.jsonl --ledger no/where", "cannot be written"),
        ("backtest --catalog catalog.json --arrivals arrivals.jsonl --ledger arrivals.jsonl", "would be overwritten"),
        ("backtest --catalog catalog.json --arrivals arrivals.jsonl --policy best", "'best' is not one of"),
        ("backtest --catalog catalog.json --arrivals arrivals.jsonl --change catalog.json", "DATE=FILE"),
        ("audit --catalog catalog.json --arrivals arrivals.jsonl --ledger kept", "line 1 is not JSON"),
        ("close --market m --through tomorrow", "--through: 'tomorrow' is not a date"),
        ("ledger --market m --kafka localhost", "--kafka: must be HOST:PORT"),
        ("worker --redis localhost:6379", "--redis: must be redis://"),
        ("worker --catalog catalog.json --catalog catalog.json", "two files are for the market 'rhone'"),
        ("demo --arrivals arrivals.jsonl", "give --catalog and --arrivals together"),
        ("sample .", "would be overwritten"),
        ("graph", "give one of"),
    ],
)
def test_a_mistake_is_one_message_and_loses_nothing(tmp_path, arguments, message):
    write_case(tmp_path, catalog(), [arrival()])
    (tmp_path / "kept").write_text("precious")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = leasestream(*arguments.split(), cwd=tmp_path, status=2)
    assert message in done.stderr
    assert (done.stdout, {path: path.read_bytes() for path in tmp_path.iterdir()}) == ("", before)


def test_catalog_check(tmp_path):
    document = catalog()
    document["facilities"][0]["services"]["ward"]["prices"]["week"] = "800"
    done = leasestream("catalog", "check", write_case(tmp_path, document, [])[1])
    assert done.stdout == "ok: market rhone, with 2 facilities, 2 services, 3 offers and 2 lease types\n"
    assert done.stderr == "warning: lyon.ward: 'week' costs more per day than 'day'\n"


def memory_cap():
    resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))


def test_input_past_a_limit_is_refused_under_a_memory_cap(tmp_path):
    flags = write_case(tmp_path, catalog(), [arrival()])
    with flags[3].open("a") as file:
        file.write(
            "[" * 10_000
            + "]" * 10_000
            + "\n"
            + json.dumps(arrival("b", costs={"lyon": 7})).replace(": 7", ": 1e999999")
            + "\n"
        )
        file.write(json.dumps(arrival("c", note="x" * 50_000_000)) + "\n")
    errors = leasestream("backtest", *flags, status=1, preexec_fn=memory_cap).stderr
    assert [
        cause in errors
        for cause in ("line 2: value: is nested", "line 3: costs.lyon: must be below", "line 4: value: is larger")
    ] == [True] * 3
    many = catalog(facilities=[{"id": str(n), "services": {"ward": offer()}} for n in range(10_001)])
    assert (
        "limit of 10,000"
        in leasestream("backtest", *write_case(tmp_path, many, []), status=2, preexec_fn=memory_cap).stderr
    )


def test_5000_facilities_64_services_and_16_lease_types(tmp_path):
    types = {f"t{n}": n + 1 for n in range(16)}
    ward = {"dormant_fee": 1, "prices": {name: 100 + 50 * days for name, days in types.items()}}
    sites = [
        {"id": f"f{n}", "lat": 43 + n / 1000, "lon": n % 7, "services": {f"s{(n + k) % 64}": ward for k in range(2)}}
        for n in range(5000)
    ]
    arrivals = [
        arrival("all", services=[f"s{n}" for n in range(64)]),
        *(arrival(f"a{n}", 1, [f"s{n}"]) for n in range(20)),
    ]
    flags = [
        *write_case(tmp_path, catalog(policy="guarded", lease_types=types, facilities=sites), arrivals),
        "--ledger",
        tmp_path / "out",
    ]
    leasestream("backtest", *flags, preexec_fn=memory_cap)
    assert "21 arrivals served" in leasestream("audit", *flags).stdout


def test_optimum_compare_and_benchmark_agree(tmp_path):
    (tmp_path / "small").mkdir()
    flags = write_case(tmp_path / "small", catalog(end=day(6)), [arrival(f"a{n}", n) for n in range(7)])
    best = json.loads(leasestream("optimum", *flags, "--json", "--ledger", tmp_path / "plan").stdout)
    assert (best["cost"], best["lower_bound"], best["exact"]) == (
        "449.00",
        "449.00",
        True,
    )  # a week, and 7 days of fees
    leasestream("audit", *flags, "--ledger", tmp_path / "plan")
    compared = json.loads(leasestream("compare", *flags, "--json").stdout)
    ratios = {row["policy"]: row["ratio"] for row in compared["policies"]}
    assert (len(ratios), ratios["nearest"], ratios["greedy"]) == (7, 1, round(749 / 449, 4))
    assert "lower bound" in leasestream("compare", *flags).stdout
    table = leasestream("benchmark", tmp_path, "--policy", "greedy", "--policy", "nearest").stdout
    assert table == "| Scenario | `greedy` | `nearest` |\n|---|---:|---:|\n| small | 1.668 | 1.000 |\n"


def test_graph(tmp_path):
    flags = write_case(tmp_path, catalog(policy="paper"), [arrival("<a>\0")])
    graph = nx.parse_graphml(leasestream("graph", *flags, "--picture", tmp_path / "graph.svg").stdout)
    assert graph.edges["facility:lyon", "lease:lyon:ward:day"] == {
        "kind": "lease",
        "weight": 100,
        "value": pytest.approx(11 / 12),
        "held": True,
    }
    assert graph.edges["virtual_facility:lyon", "service:icu"]["weight"] == 5
    assert "lyon" in [node.text for node in ElementTree.parse(tmp_path / "graph.svg").iter()]
    assert len(nx.parse_graphml(leasestream("graph", "--figure-2").stdout)) == 16
