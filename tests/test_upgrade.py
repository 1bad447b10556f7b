"""Each release's own worker serves half a stream, and today's worker takes over its topics."""

import json
import sqlite3
import subprocess
import sys
from decimal import Decimal
from functools import partial

import pytest

from leasestream.backtest.audit import Audit
from leasestream.store.layout import VERSION
from leasestream.views.answers import VIEWS
from tests.support.commands import clean_environment, json_lines, until
from tests.support.markets import checked, setting
from tests.support.releases import RELEASES, installed

FIXED = ("paper", "competitive", "greedy", "nearest")  # their ledgers never change
POLICIES = (*FIXED, "planner", "guarded")


class Release:
    """Its commands, and its sample as one market for each policy."""

    def __init__(self, commit, folder):
        self.commit, self.home, self.folder = commit, installed(commit), folder
        self.run("sample", folder)
        catalog = json.loads((folder / "catalog.json").read_text())
        self.last_day = catalog["end"]
        self.arrivals = json_lines((folder / "arrivals.jsonl").read_text())[::15]
        self.catalogs = {name: catalog | {"market": name, "policy": name, "seed": 1} for name in POLICIES}
        for name, each in self.catalogs.items():
            (folder / f"{name}.json").write_text(json.dumps(each))
        self.undisturbed = {}
        for name in FIXED:
            files = ["--catalog", folder / f"{name}.json", "--arrivals", self.file(self.events(name))]
            self.undisturbed[name] = json_lines(self.run("backtest", *files, "--ledger", "-"))

    def events(self, *markets, start=0, end=None):
        return [each | {"market": market} for market in markets for each in self.arrivals[start:end]]

    def file(self, events):
        (self.folder / "events.jsonl").write_text("".join(json.dumps(each) + "\n" for each in events))
        return self.folder / "events.jsonl"

    def run(self, *arguments):
        command = [self.home / "venv/bin/leasestream", *arguments]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=clean_environment()).stdout

    def worker(self, stack):
        catalogs = [word for name in POLICIES for word in ("--catalog", self.folder / f"{name}.json")]
        return stack.worker(*catalogs, "--partitions", 2, name="one", python=self.home / "venv/bin/python")


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    return Release(request.param, tmp_path_factory.mktemp("release"))


@pytest.mark.parametrize("source", ["redis", "changelog"])
def test_todays_worker_goes_on_where_a_release_stopped(release, stack, tmp_path, source):
    half = len(release.arrivals) // 2
    old = release.worker(stack).ready()
    release.run("publish", "--arrivals", release.file(release.events(*POLICIES, end=half)), *stack.flags)
    until(lambda: old.total("leasestream_arrivals_served_total") == half * len(POLICIES), "the first half")
    old.stop()
    before = stack.ledgers()
    waiting = release.events(*POLICIES, start=half - 20, end=half + 20)  # the first of them are repeats
    release.run("publish", "--arrivals", release.file(waiting), *stack.flags)
    if source == "changelog":
        stack.redis.client.flushall()

    new = stack.worker(name="one").ready()
    assert new.total("leasestream_recovery_seconds_count", source=source) >= 1
    stack.publish(release.events(*POLICIES, start=half + 20))
    stack.close(*POLICIES, through=release.last_day)

    def closed():
        found = stack.ledgers()  # a commit's markers reach the topics one by one
        ends = [(each[-1]["type"], each[-1]["day"], each[-1]["seq"] <= len(each)) for each in found.values()]
        return ends == [("statement", release.last_day, True)] * len(POLICIES) and found

    ledgers = until(closed, "the last statements")
    assert stack.rejections() == []
    for name in POLICIES:
        assert ledgers[name][: len(before[name])] == before[name]
        audit = Audit(setting(release.catalogs[name]), checked(release.events(name)))
        audit.check(ledgers[name])
        assert len(audit.served) == len(release.arrivals)
    assert {name: ledgers[name] for name in FIXED} == release.undisturbed

    def shown(name):
        """The pages go back to the release's first day."""
        status, text = new.get(f"/cost.json?market={name}&from=2000-01-01")
        return status == 200 and json.loads(text)["seq"] == len(ledgers[name]) and json.loads(text)

    for name in POLICIES:
        page, billed = until(partial(shown, name)), sum(Decimal(record.get("amount", 0)) for record in ledgers[name])
        assert (Decimal(page["billed"]["total"]), page["arrivals"]) == (billed, len(release.arrivals))
    assert {new.get(f"/{view}?market=guarded&from=2000-01-01")[0] for view in VIEWS} == {200}

    if RELEASES[release.commit] < VERSION:
        new.stop()
        release.worker(stack).refuses(f"has format {VERSION}", "upgrade")
        assert stack.ledgers() == ledgers

    billing = [sys.executable, "-P", release.home / "source/examples/billing.py", "--database", tmp_path / "db"]
    subprocess.run([*billing, "--market", "guarded", *stack.flags], check=True, capture_output=True)
    invoiced = sum(
        Decimal(total) for (total,) in sqlite3.connect(tmp_path / "db").execute("SELECT total FROM invoices")
    )
    assert invoiced == sum(Decimal(record.get("amount", 0)) for record in ledgers["guarded"])


def test_a_releases_markets_move_though_its_layout_is_lost(apache, release, stack):
    half = len(release.arrivals) // 2
    old = release.worker(stack).ready()
    stack.publish(release.events(*POLICIES, end=half))
    until(lambda: old.total("leasestream_arrivals_served_total") == half * len(POLICIES), "the first half")
    old.stop()
    stack.publish(release.events(*POLICIES, start=half - 20))
    stack.delete(stack.topics.layout)
    stack.move(prefix := f"{stack.kafka.prefix}-new", "--partitions", 3)
    (new := stack.under(prefix)).worker()
    new.close(*POLICIES, through=release.last_day)
    until(lambda: {name: new.ledgers()[name] for name in FIXED} == release.undisturbed, "the whole ledgers")
    assert new.rejections() == []
