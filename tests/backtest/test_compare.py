import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from leasestream.backtest import compare as comparing
from leasestream.backtest.outcome import outcome_of
from leasestream.backtest.side_by_side import side_by_side
from leasestream.contract.catalog import CAPACITY_POLICIES, POLICY_NAMES
from leasestream.contract.errors import LeasestreamError
from tests.backtest.test_audit_faults import Rester, beds
from tests.support.commands import leasestream, write_case
from tests.support.markets import arrival, batch, catalog, day, setting

TWO_BEDS = catalog(
    end=day(0),
    facilities=[
        {"id": name, "services": {"ward": {"capacity": 1, "prices": {"day": price}}}}
        for name, price in (("near", 100), ("cheap", 1))
    ],
)
ONE_TOO_MANY = [arrival("a", costs={"near": 0, "cheap": 5}), arrival("b", costs={"near": 0})]


def compared(document, events, policies=POLICY_NAMES):
    summary = comparing.compare(setting(document), batch(events), policies, 20, lambda _: None, lambda *_: None)
    summary = summary.as_json()
    return summary, {row["policy"]: row for row in summary["policies"]}


def test_the_unexpired_part_of_a_lease_is_set_apart_and_has_a_bound_of_its_own():
    sites = [{"id": "lyon", "services": {"ward": {"prices": {"day": "100", "week": "350"}}}}]
    events = [arrival(f"a{on}", on, costs={"lyon": 0}) for on in range(3)]
    summary, rows = compared(catalog(facilities=sites), events, ["nearest", "greedy"])
    keys = "total", "ratio", "unexpired", "cost_of_days", "days_ratio"
    assert [rows["nearest"][key] for key in keys] == ["350.00", round(350 / 300, 4), "200.00", "150.00", 1]
    assert [rows["greedy"][key] for key in keys] == ["300.00", 1, "0.00", "300.00", 2]
    assert (summary["lower_bound"], summary["days_bound"], summary["too_short"]) == ("300.00", "150.00", True)
    assert (summary["best_plan"]["total"], summary["best_plan_by_the_day"]["cost_of_days"]) == ("300.00", "150.00")
    assert "too short" in summary["notes"][0]

    summary, rows = compared(catalog(facilities=sites, end=day(2)), events, ["nearest"])
    assert (rows["nearest"]["unexpired"], summary["days_bound"], summary["notes"]) == ("0.00", "300.00", [])
    longer = [arrival(f"a{on}", on, costs={"lyon": 0}) for on in range(40)]
    assert not compared(catalog(facilities=sites), longer, ["nearest"])[0]["too_short"]


def test_a_term_is_unexpired_only_for_the_units_that_still_rest():
    made = setting(beds(dormancy={"week": "14"}, recall_fee="7") | {"end": None})
    market = made.market()
    market.use_policy(Rester(market.holdings))
    records = []
    outcome = outcome_of(made, batch([arrival("a", 2, size=3, stay_days=9)]), records.extend, market)
    assert (outcome.days, outcome.unexpired) == (3, 800)  # one unit of two, for four days of seven
    assert outcome.cost == 2800 + 2 * 300 + 20700 and records[-1][0] == "statement"


def test_with_capacities_it_says_who_is_left_out_and_who_was_turned_away():
    summary, rows = compared(TWO_BEDS, ONE_TOO_MANY)
    assert set(rows) == set(CAPACITY_POLICIES)
    assert "capacities" in summary["notes"][0] and "paper" in summary["notes"][0]
    assert "different clients" in summary["notes"][1] and "nearest 1" in summary["notes"][1]
    assert [(rows[name]["no_room"], rows[name]["ratio"]) for name in ("greedy", "nearest")] == [(0, 1), (1, None)]
    with pytest.raises(LeasestreamError, match="'paper' cannot run a market with capacities"):
        compared(TWO_BEDS, ONE_TOO_MANY, ["paper"])


def test_benchmark_says_so_too(tmp_path):
    write_case(tmp_path, TWO_BEDS, ONE_TOO_MANY)
    done = leasestream("benchmark", tmp_path, "--policy", "greedy", "--policy", "nearest", "--policy", "paper")
    assert done.stdout.endswith("| 1.000 | n/a | n/a |\n")
    assert "capacities: paper" in done.stderr and "greedy 0, nearest 1" in done.stderr


def test_a_history_too_large_for_the_optimum_is_compared_with_no_bound(monkeypatch):
    monkeypatch.setattr("leasestream.backtest.optimum.LARGEST", 1)
    summary, rows = compared(catalog(end=day(0)), [arrival()], ["greedy"])
    assert (summary["lower_bound"], summary["best_plan"], summary["arrivals"]) == (None, None, 1)
    assert (rows["greedy"]["total"], rows["greedy"]["ratio"]) == ("107.00", None)
    assert "too large" in summary["notes"][0]


def test_a_job_that_fails_or_dies_stops_the_others():
    def refuse(_):
        raise LeasestreamError("no good")

    for job, problem in ((refuse, "no good"), (lambda _: os._exit(9), "first: its process died")):
        with pytest.raises(LeasestreamError, match=problem):
            side_by_side({"first": job, "endless": lambda _: time.sleep(3600)}, lambda _: None)


def running_in(group):
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, process_group = path.read_text().rpartition(")")[2].split()[:3]
            found += [path] * (int(process_group) == group and state != "Z")
    return found


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_ends_it_inside_highs_and_leaves_no_process(ending, tmp_path):
    """Sizes that just fail to pack keep HiGHS busy for far longer than the test may take."""
    sites = [
        {"id": f"f{n}", "services": {"ward": {"capacity": 10_000 + 7 * n, "prices": {"day": 10**6 + 701 * n}}}}
        for n in range(40)
    ]
    events = [
        arrival(f"a{n}", size=2500 + n * n * 37 % 2000, costs={f"f{k}": n * k % 97 for k in range(40)})
        for n in range(80)
    ]
    flags = write_case(tmp_path, catalog(facilities=sites, end=day(0)), events)
    command = [sys.executable, "-m", "leasestream", "optimum", *flags, "--time-limit", "3600", "--ledger", "plan"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True, cwd=tmp_path) as process:
        try:
            assert any("solving with HiGHS" in line for line in process.stderr)
            assert len(running_in(process.pid)) == 2
            process.send_signal(ending)
            assert process.wait(30) != 0 and "Traceback" not in process.stderr.read()
            while running_in(process.pid):
                time.sleep(0.05)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert not (tmp_path / "plan").exists()


def test_the_readmes_comparison_says_that_its_history_is_too_short():
    examples = Path(__file__).parents[2] / "examples"
    flags = "--catalog", examples / "catalog.toml", "--arrivals", examples / "arrivals.csv"
    assert "too short to tell" in leasestream("compare", *flags).stdout
    rows = json.loads(leasestream("compare", *flags, "--json").stdout)["policies"]
    assert len(rows) == len(POLICY_NAMES) and min(min(row["ratio"], row["days_ratio"]) for row in rows) >= 1


def test_a_history_teaches_the_policies_and_leaves_the_bound_as_it_is(tmp_path):
    sites = [{"id": "lyon", "services": {"ward": {"prices": {"day": "100", "week": "500"}}}}]
    events = [arrival(f"a{n}", n // 5, costs={"lyon": 0}) for n in range(-300, 35)]
    flags = *write_case(tmp_path, catalog(facilities=sites, end=day(6)), events[300:]), "--policy", "planner", "--json"
    (tmp_path / "past.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events[:300]))
    blind, taught = (
        json.loads(leasestream("compare", *flags, *more).stdout)
        for more in ([], ["--history", tmp_path / "past.jsonl"])
    )
    assert blind["lower_bound"] == taught["lower_bound"] == taught["policies"][0]["total"] == "500.00"
    assert blind["policies"][0]["ratio"] > 1
