"""What the pages cost, and how often the outlook's range holds.

python -m benchmarks.pages age [--years 1 10]   each view of a market of 1,000 facilities, as its ledger ages
python -m benchmarks.pages drain                what digesting the ledger takes from a worker that is draining
python -m benchmarks.pages outlook FOLDER       a folder of scenarios, each under its catalog's policy
"""

import argparse
import json
import logging
import os
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from prometheus_client import CollectorRegistry

from leasestream.backtest.digest import digest
from leasestream.backtest.replay import Setting
from leasestream.backtest.scenarios import find_scenarios, load_scenario
from leasestream.embedded.epidemic import Epidemic
from leasestream.market.saving import take_rows
from leasestream.monitor.health import Health
from leasestream.monitor.http import Site
from leasestream.remote.status import VIEWS_TABLE, StatusReader, view_field
from leasestream.store.changelog import encode_key, parts
from leasestream.store.settings import Redis
from leasestream.views import outlook as forecasting
from leasestream.views.answers import VIEWS
from leasestream.views.fold import Fold, read_line
from leasestream.views.span import Span
from tests.support.commands import until
from tests.support.kafka import ApacheKafka
from tests.support.stack import RedisServer, fetch

from .bench import Bench, workload


def age(options, folder):
    """The engine and the fold write to a real Redis, with no Kafka between them, and the worker's own site reads it."""
    epidemic, server = Epidemic("big", 1, towns=1000, daily=100), RedisServer(folder)
    market = Setting(epidemic.catalog(None), 2**62).overridden(policy="greedy").market()
    reader, stored, fold = StatusReader(server.client, "p"), {}, None
    site = Site(("127.0.0.1", 0), CollectorRegistry(), Redis(server.url), "p", Health())
    site.partitions = 1
    server.client.hset(reader.key(0, "meta"), "position", 0)

    def save():
        requests = server.client.pipeline()
        for table, name, value in take_rows(market):
            for part, piece in list(parts(name, value, rows := stored.setdefault(table, {}))):
                key, field = reader.key(0, table), encode_key((table, "big", part))
                requests.hset(key, field, piece) if piece else requests.hdel(key, field)
                rows.update({part: piece}) if piece else rows.pop(part)
        requests.execute()

    def cpu_ms():
        used = server.client.info("cpu")
        return 1000 * (time.process_time() + used["used_cpu_sys"] + used["used_cpu_user"])

    def cost(path):
        before, began = cpu_ms(), time.monotonic()
        assert fetch(f"http://127.0.0.1:{site.port}/{path}")[0] == 200
        return cpu_ms() - before, 1000 * (time.monotonic() - began)

    try:
        for day in range(max(options.years) * 365 + 1):
            market.serve(epidemic.day(day), 2**62)
            if day % 5:
                continue
            save()
            facts = reader.facts("big", "0", market.day)
            fold = fold or Fold(facts, lambda names: reader.fetch("big", "0", names))
            fold.facts = facts
            for _, _, line in market.take_records():
                fold.add(read_line(line))
            rows = {view_field("big", name): row for name, row in fold.take_rows().items()}
            server.client.hset(reader.key(0, VIEWS_TABLE), mapping=rows)
            if day / 365 in options.years:
                size = server.client.memory_usage(reader.key(0, VIEWS_TABLE), samples=0) / 1e6
                print(
                    f"year {day // 365}: {market.books.seq:,} records, {size:.0f} MB of digest. Median of 7, in ms of CPU (of the clock)"
                )
                for view in ("markets", *VIEWS):
                    line = f"  {view:9}"
                    for name, dates in (
                        ("default", ""),
                        ("12 months", f"&from={epidemic.start.fromordinal(market.day - 364)}"),
                        ("all time", "&from=0001-01-01"),
                    ):
                        cpu, clock = map(
                            statistics.median, zip(*(cost(f"{view}?market=big{dates}") for _ in range(7)), strict=True)
                        )
                        line += f"  {name} {cpu:4.0f} ({clock:4.0f})"
                    print(line, flush=True)
    finally:
        server.kill()


def cpu_by_thread(process):
    stats = {
        task.name: (task / "stat").read_text().rpartition(") ")[2].split()
        for task in Path(f"/proc/{process.pid}/task").iterdir()
    }
    return {name: (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK") for name, fields in stats.items()}


def drain(options, folder):
    broker, (catalogs, arrivals) = ApacheKafka(folder / "kafka"), workload(200_000)
    try:
        with (bench := Bench(broker, folder)).stack(catalogs, arrivals) as stack:
            worker, began = stack.worker(name="w0"), time.monotonic()
            bench.drain(stack, stack.topics.outputs["assignment"], len(arrivals))
            drained, ended = cpu_by_thread(worker.process), time.monotonic()

            def shown():
                time.sleep(1)
                return sum(each["arrivals"] for each in json.loads(worker.get("/markets.json")[1])["currencies"])

            until(lambda: shown() == len(arrivals), "the pages to catch up", 900)
            level = cpu_by_thread(worker.process)
            projector = max(drained, key=lambda thread: level.get(thread, 0) - drained[thread])
            print(
                f"the drain: {ended - began:.1f} s, {sum(drained.values()):.1f} s of CPU, of which the digest took {drained[projector] / sum(drained.values()):.1%}"
            )
            print(
                f"the pages were level {time.monotonic() - ended:.0f} s later, after {level[projector]:.1f} s of CPU in all"
            )
    finally:
        broker.stop()


def outlook(options, _):
    """Each day from the seventh on makes a range from its own past, which is judged by the next 30 days."""
    print(
        "scenario             days  "
        + "".join(f"{name + ': held, high/expected':>32}" for name in ("arrivals", "amortised", "billed"))
    )
    shares = []
    for folder in find_scenarios(options.folder):
        setting, batches = load_scenario(folder)
        if not setting.catalog.end or (setting.catalog.end - setting.catalog.start).days < 90:
            continue
        past = digest(setting, batches)
        days = range(past.brief.start + forecasting.LEAST_DAYS - 1, past.brief.last_day - forecasting.DAYS + 1)
        answers = [forecasting.forecast(past, Span(day, day)) for day in days[:: options.every]]
        row = []
        for name in ("arrivals", "amortised", "billed"):
            low, middle, high, actual = (
                np.array([float(each[name][part]) for each in answers]) for part in ("low", "middle", "high", "actual")
            )
            row.append((np.mean((low <= actual) & (actual <= high)), np.median(high[middle > 0] / middle[middle > 0])))
        shares.append(row)
        print(
            f"{folder.name:19}{len(answers):6}  " + "".join(f"{held:26.0%}{width:6.2f}" for held, width in row),
            flush=True,
        )
    print(f"{'mean':27}" + "".join(f"{held:26.0%}{width:6.2f}" for held, width in np.mean(shares, axis=0)))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measure", choices=(measures := {each.__name__: each for each in (age, drain, outlook)}))
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--years", nargs="+", type=int, default=[1, 10])
    parser.add_argument("--every", type=int, default=3, help="days between outlooks")
    options = parser.parse_args()
    logging.disable()
    with tempfile.TemporaryDirectory(prefix="leasestream-bench-") as folder:
        measures[options.measure](options, Path(folder))


if __name__ == "__main__":
    main()
