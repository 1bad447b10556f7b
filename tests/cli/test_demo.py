"""`leasestream demo`, also as installed outside the checkout."""

import json
import os
import re
import shutil
import signal
import site
import subprocess
import sys
from pathlib import Path

import pytest

from leasestream.embedded.epidemic import MARKETS
from tests.support.commands import clean_environment, json_lines, leasestream, until, write_case
from tests.support.markets import Replayed, arrival, catalog
from tests.support.needs import ROOT, shared, tool
from tests.support.stack import fetch

MARK = "DEMO_UNDER_TEST"


def processes_marked(mark):
    def environment(path):
        try:
            return path.read_bytes()
        except OSError:
            return b""

    return [
        path.parent.name
        for path in Path("/proc").glob("[0-9]*/environ")
        if f"{MARK}={mark}".encode() in environment(path)
    ]


def start_demo(tmp_path, *flags, command=(sys.executable, "-m", "leasestream"), stdin=None):
    """In a process group of its own, as at a terminal. Its temporary files go under `tmp_path`."""
    (tmp_path / "temp").mkdir(exist_ok=True)
    env = clean_environment(
        **{MARK: str(tmp_path), "TMPDIR": str(tmp_path / "temp"), "LEASESTREAM_PREFIX": "elsewhere"}
    )
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    return subprocess.Popen([*command, "demo", *flags], env=env, cwd=tmp_path, stdin=stdin, **options)


def test_real_admissions_give_the_backtests_ledger(tmp_path):
    scenario = shared("scenarios", "fr-southeast")
    files = ["--catalog", scenario / "catalog.json", "--arrivals", scenario / "arrivals.jsonl.gz"]
    bills = [leasestream(command, *files, "--ledger", tmp_path / command).stdout for command in ("demo", "backtest")]
    assert bills[0] == bills[1]
    assert (tmp_path / "demo").read_bytes() == (tmp_path / "backtest").read_bytes()


def test_rejected_rows_are_reported_by_line(tmp_path):
    arrivals = [
        arrival("a"),
        arrival("b", services=["spa"]),
        {"id": "c"},
        arrival("d", market="other"),
        arrival("e", 2),
    ]
    done = leasestream("demo", *write_case(tmp_path, catalog(clock="wall"), arrivals), "--ledger", "-", status=1)
    assert sorted(re.findall(r"line (\d): .* \[(\w+)\]", done.stderr)) == [
        ("2", "unknown_service"),
        ("3", "invalid_field"),
        ("4", "unknown_market"),
    ]
    assert json_lines(done.stdout) == Replayed(catalog(), [arrivals[0], arrivals[4]]).ledger


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process(tmp_path, number):
    with start_demo(tmp_path) as demo:
        until(lambda: any(b"worker" in Path(f"/proc/{pid}/cmdline").read_bytes() for pid in processes_marked(tmp_path)))
        os.killpg(demo.pid, number)
        assert "Traceback" not in demo.communicate(timeout=30)[1]
    until(lambda: processes_marked(tmp_path) == [], "the servers to end", 5)
    assert number == signal.SIGKILL or (demo.returncode, list((tmp_path / "temp").iterdir())) == (130, [])


def test_a_demo_that_waits_for_its_input_can_be_interrupted(tmp_path):
    (tmp_path / "catalog.json").write_text(json.dumps(catalog()))
    with start_demo(tmp_path, "--catalog", "catalog.json", "--arrivals", "-", stdin=subprocess.PIPE) as demo:
        demo.stdin.write(json.dumps(arrival("a")) + " " * 2**17)  # more than a pipe holds, so the demo is reading
        demo.stdin.flush()
        until(lambda: ") S " in Path(f"/proc/{demo.pid}/stat").read_text(), "the demo to wait for more")
        os.killpg(demo.pid, signal.SIGINT)
        assert demo.wait(30) == 130
        assert "Traceback" not in demo.stderr.read()
    assert (processes_marked(tmp_path), list((tmp_path / "temp").iterdir())) == ([], [])


def test_keep_stays_up_with_a_flowing_epidemic_and_a_live_market(tmp_path):
    with start_demo(tmp_path, "--keep") as demo:
        try:
            said = "".join(
                iter(lambda: line if (line := demo.stdout.readline()) and "Producers" not in line else None, None)
            )
            page, kafka = re.search(r"http://\S+/", said)[0], re.search(r"LEASESTREAM_KAFKA=(\S+)", said)[1]

            def summary(market):
                return json.loads(fetch(f"{page}status.json?market={market}")[1])

            before = summary(MARKETS[0])["seq"]
            until(lambda: summary(MARKETS[0])["seq"] > before)
            (tmp_path / "own.csv").write_text(f"id,time,services,lat,lon\na,{summary('live')['open_day']},ward,46,2\n")
            leasestream("publish", "--kafka", kafka, "--market", "live", "--arrivals", tmp_path / "own.csv")
            until(lambda: summary("live")["arrivals"]["served"] == 1)
        finally:
            os.killpg(demo.pid, signal.SIGINT)
    assert (demo.returncode, processes_marked(tmp_path)) == (0, [])


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(tmp_path, source):
    """The new environment has a Leasestream of its own, and borrows the dependencies from this one."""
    clone = tmp_path / "clone"
    shutil.copytree(ROOT / "worker", clone / "worker", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, clone)

    def run(*command, **options):
        return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout

    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, clone)
        (package,) = tmp_path.glob("*.whl")
    else:
        for command in ("init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m test"):
            run(tool("git"), *command.split(), cwd=clone)
        package = f"git+{clone.as_uri()}"
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    python = tmp_path / "venv/bin/python"
    run(*pip, "--python", python, "install", "--no-deps", package)
    shutil.rmtree(clone)
    next(tmp_path.glob("venv/lib/*/site-packages")).joinpath("borrowed.pth").write_text(site.getsitepackages()[0])
    assert run(python, "-c", "import leasestream; print(leasestream.__file__)").startswith(str(tmp_path / "venv"))
    with start_demo(tmp_path, command=[python.with_name("leasestream")]) as demo:
        bill, errors = demo.communicate(timeout=120)
    assert demo.returncode == 0, errors
    bills, beds = (table.splitlines()[1:] for table in bill.split("\n\n"))
    assert [line.split()[0] for line in bills] == sorted([*MARKETS, "infirmary"])
    patients, leased = ([int(number) for number in re.findall(r"\d+", line)] for line in beds)
    assert all(count <= places for count, places in zip(patients, leased, strict=True))
    assert patients[0] < max(patients) > patients[-1]
    assert processes_marked(tmp_path) == []
    assert len(list(tmp_path.glob("venv/lib/*/site-packages/leasestream/pages/templates/*"))) >= 5
