"""Every speed figure, each beside a rival or a base run on the same machine.

    make bench ARGS="[--scenario FOLDER]... [MEASURE]..."

Times are of whole processes, start-up included. The default policy and all guarantees are on.
"""

import argparse
import gzip
import json
import logging
import re
import statistics
import sys
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path

from leasestream.contract.decode import CheckedArrival, encode_arrival
from leasestream.embedded.epidemic import Epidemic
from leasestream.embedded.hospitals import Hospitals
from leasestream.kafka.clients import partition_of
from leasestream.market.market import Market
from tests.support.commands import until
from tests.support.kafka import ApacheKafka
from tests.support.releases import RELEASES, installed

from .bench import PARTITIONS, QUIX_PYTHON, Bench, best_of, cpu_seconds, memory_mb, with_stays, workload

SMALL, LARGE = 24_000, 424_000  # backlogs. The difference of their times leaves start-up out
QUIX = "Quix Streams", "quix", QUIX_PYTHON


def drained(bench, catalogs, arrivals, workers=1, python=sys.executable):
    with bench.stack(catalogs, arrivals, python) as stack:
        started = [stack.worker(name=f"w{n}", python=python) for n in range(workers)]
        seconds, _ = bench.drain(stack, stack.topics.outputs["assignment"], len(arrivals))
        return seconds, sum(cpu_seconds(worker.process) for worker in started)


def assignments(catalogs, events):
    """How many the events lead to, for each of the two backlogs."""
    markets, counts = {each.market: Market.create(each, 1) for each in catalogs}, [0]
    for part in (events[:SMALL], events[SMALL:]):
        counts.append(counts[-1])
        for name, market in markets.items():
            own = [event for event in part if event.market == name]
            refused = {position for position, _ in market.serve(own, time.time_ns() // 1000)}
            counts[-1] += sum(type(each) is CheckedArrival and n not in refused for n, each in enumerate(own))
            market.take_records()
    return counts[1:]


def race(bench, catalogs, events, rivals):
    """By contender, the least seconds to drain each backlog and to its first record. Ours is timed by assignments."""
    times = defaultdict(lambda: {SMALL: [], LARGE: []})
    for size, count in [*zip((SMALL, LARGE), assignments(catalogs, events), strict=True)] * 2:
        with bench.stack(catalogs, events[:size]) as stack:
            worker = stack.worker(name="w0")
            times["Leasestream"][size].append(bench.drain(stack, stack.topics.outputs["assignment"], count))
            peak = memory_mb(worker.process, "VmHWM")
            worker.stop()
            for name, script, python in rivals:
                with bench.rival(stack, script, python=python) as topic:
                    times[name][size].append(bench.drain(stack, topic, size))
    ours = None
    for name, runs in times.items():
        small, large = (min(seconds for seconds, _ in runs[size]) for size in (SMALL, LARGE))
        first, rate = min(first for _, first in runs[SMALL] + runs[LARGE]), (LARGE - SMALL) / (large - small)
        ours = ours or (rate, first)
        yield f"{name}: {small:.1f} s and {large:.1f} s, so {rate:,.0f}/s, and Leasestream is {ours[0] / rate:.2f}x as fast;"
        yield f"  first record at {first:.2f} s, and Leasestream's takes {ours[1] / first:.2f}x as long"
    yield f"the worker peaked at {peak:.0f} MB"


def drain(bench, options):
    yield from race(bench, *workload(LARGE), [QUIX])


def capacities(bench, options):
    yield from race(bench, *with_stays(LARGE), [QUIX])


def faust(bench, options):
    """Stock Faust is too slow for the large backlog, so this is of whole processes on the small one."""
    catalogs, arrivals = workload(SMALL)
    with bench.stack(catalogs, arrivals) as stack:
        worker = stack.worker(name="w0")
        ours, _ = bench.drain(stack, stack.topics.outputs["assignment"], SMALL)
        time.sleep(5)
        cpu = cpu_seconds(worker.process)
        time.sleep(10)
        yield f"idle: {(cpu_seconds(worker.process) - cpu) / 10:.1%} of a core"
        worker.stop()
        for name, topic in (
            ("input", stack.topics.arrivals),
            ("journal", stack.topics.journal),
            ("changelog", stack.topics.changelog),
            ("assignments", stack.topics.outputs["assignment"]),
        ):
            size = sum(path.stat().st_size for path in bench.broker.folder.glob(f"data-0/{topic}-*/*.log"))
            yield f"{name}: {size / SMALL:.0f} bytes an arrival"
        with bench.rival(stack, "stock_faust") as topic:
            seconds, first = bench.drain(stack, topic, SMALL)
    yield f"stock Faust: {seconds:.1f} s, {SMALL / (seconds - first):,.0f}/s after its first record"
    yield f"Leasestream: {ours:.1f} s, {seconds / ours:.1f}x as fast"


def backtest(bench, options):
    (catalog,), arrivals = workload(171_242, markets=1)
    for folder in (*options.scenario[:1], bench.scenario("own coordinates", catalog, arrivals)):
        read = "import gzip, json, sys\nfor line in gzip.open(sys.argv[1]): json.loads(line)"
        loop, ours = best_of(3, [sys.executable, "-c", read, folder / "arrivals.jsonl.gz"], bench.backtest(folder))
        yield f"{folder.name}: {ours:.2f} s, {ours / loop:.1f}x the json.loads loop ({loop:.2f} s)"
    yield f"--help: {best_of(3, [sys.executable, '-m', 'leasestream', '--help'])[0]:.2f} s"


def stays(bench, options):
    """Start-up is a backtest of one arrival."""
    (catalog,), first = workload(1, markets=1)
    folders = [bench.scenario("start-up", catalog, first), *options.scenario]
    for daily in (30, 300):
        beds = Hospitals("infirmary", 1, daily=daily)
        events = [event for day in range(200) for event in beds.day(day)]
        folders.append(bench.scenario(f"about {daily} admissions a day", beds.catalog(200), events))
    start_up, *times = best_of(3, *map(bench.backtest, folders))
    yield f"start-up: {start_up:.2f} s"
    for folder, seconds in zip(folders[1:], times, strict=True):
        with gzip.open(folder / "arrivals.jsonl.gz") as lines:
            each = 1e6 / sum(1 for _ in lines)
        yield f"{folder.name}: {seconds:.2f} s, {seconds * each:.0f} us an event, {(seconds - start_up) * each:.0f} less start-up"


def release(bench, options):
    """Today's code beside the latest release."""
    commit = list(RELEASES)[-1]
    pythons, load = (installed(commit) / "venv/bin/python", sys.executable), workload(200_000)
    rounds = [[drained(bench, *load, python=python)[0] for python in pythons] for _ in range(2)]
    times = {"drain": map(min, *rounds)}
    for folder in options.scenario[:1]:
        times[folder.name] = best_of(3, *(bench.backtest(folder, python) for python in pythons))
    for name, (then, now) in times.items():
        yield f"{name}: {now:.2f} s, {now / then:.2f}x the time of {commit} ({then:.2f} s)"


def latency(bench, options):
    def measure(stack, topic, arrivals, id_field):
        sent, waits = {}, []

        def publish():
            producer, began = stack.producer(), time.monotonic()
            for number, arrival in enumerate(arrivals):
                time.sleep(max(0, began + number / 1000 - time.monotonic()))
                sent[arrival.market, arrival.id] = time.monotonic()
                producer.produce(
                    stack.topics.arrivals, encode_arrival(arrival), partition=partition_of(arrival.market, PARTITIONS)
                )
            producer.flush()

        with bench.reader(stack, topic) as consumer:
            threading.Thread(target=publish).start()
            while len(waits) < len(arrivals):
                record = json.loads(consumer.poll(60).value())
                waits.append(time.monotonic() - sent[record["market"], record[id_field]])
        cuts = statistics.quantiles(waits[5000:], n=100)  # the first five seconds are for starting and warming up
        return f"p50 {cuts[49] * 1000:.0f} ms, p99 {cuts[98] * 1000:.0f} ms"

    for markets in (1, 8):
        catalogs, arrivals = workload(25_000, markets)
        arrivals.sort(key=lambda arrival: arrival.time_us)
        with bench.stack(catalogs) as stack:
            stack.worker(name="w0").ready()
            yield f"Leasestream, {markets} market(s): {measure(stack, stack.topics.outputs['assignment'], arrivals, 'arrival_id')}"
        with bench.stack() as stack, bench.rival(stack, "bare_aiokafka") as topic:
            yield f"  bare transactional forwarder: {measure(stack, topic, arrivals, 'id')}"


def scaling(bench, options):
    base, _ = drained(bench, *workload(40_000))
    yield f"base, 40,000 arrivals in 8 markets of 16 facilities: {base:.1f} s"
    for name, load in (
        ("arrivals", lambda: workload(400_000)),
        ("facilities", lambda: workload(40_000, facilities=160)),
        ("markets, each with the base's arrivals", lambda: workload(400_000, markets=80)),
    ):
        yield f"10x the {name}: {drained(bench, *load())[0] / base:.1f}x"


def memory(bench, options):
    """Each backlog is 40 days. The worker is weighed at rest, once its pages have caught up."""
    epidemics = [Epidemic(f"market-{n}", n, 40, 20) for n in range(100)]
    with bench.stack([epidemic.catalog(None) for epidemic in epidemics]) as stack:
        worker, sent = stack.worker(name="w0"), 0

        def caught_up():
            time.sleep(2)
            if worker.total("leasestream_arrivals_served_total") == sent:
                status, text = worker.get("/markets.json")
                return status == 200 and not json.loads(text)["behind"]
            return False

        for day in range(40, 401, 40):
            arrivals = [each for n in range(day - 40, day) for epidemic in epidemics for each in epidemic.day(n)]
            bench.publish(stack, arrivals)
            sent += len(arrivals)
            until(caught_up, seconds=900)
            time.sleep(10)
            stored = stack.redis.client.info("memory")["used_memory"] / 2**20
            yield f"day {day}: {memory_mb(worker.process):.0f} MB (peak {memory_mb(worker.process, 'VmHWM'):.0f}), Redis {stored:.0f} MB"
        yield f"Redis seemed to be away {worker.log.count('without Redis')} times"


def takeover(bench, options):
    catalogs, arrivals = workload(1_000_000, markets=1, daily=2700)

    def recovery(stack):
        worker = stack.worker(name="w0").ready()
        worker.kill()
        return float(re.search(r" 1 markets recovered from \w+ in ([\d.]+) s", worker.log)[1])

    with bench.stack(catalogs) as stack:
        for first, last in ((0, 100_000), (100_000, 1_000_000)):
            worker = stack.worker(name="w0")
            bench.publish(stack, arrivals[first:last])
            stack.close(catalogs[0].market)
            worker.kill()
            warm = min(recovery(stack) for _ in range(3))
            stack.redis.client.flushall()
            yield f"after {last:,} arrivals: Redis warm {warm:.2f} s, Redis empty {recovery(stack):.2f} s"


def growth(bench, options):
    """One market that remembers every id, at two sizes."""
    (catalog,), arrivals = workload(1_000_000, markets=1, daily=2700)
    found, command = [], [sys.executable, "-m", "leasestream", "ledger", "--market", catalog.market, "--after-seq"]
    with bench.stack([catalog.model_copy(update={"late_days": 3000})]) as stack:
        for first, last in ((0, 100_000), (100_000, 1_000_000)):
            worker = stack.worker(name="w0")
            bench.publish(stack, arrivals[first:last])
            (reply,) = stack.close(catalog.market)
            worker.stop()
            (seconds,) = best_of(5, [*command, str(reply["seq"] - 100), *stack.flags])
            worker = stack.worker(name="w0").ready()
            time.sleep(12)  # until it has given back what the loading needed
            found.append((memory_mb(worker.process), seconds))
            worker.stop()
            yield f"after {last:,} arrivals: a worker that takes over has {found[-1][0]:.0f} MB; the last 100 records take {seconds:.2f} s"
    yield f"{(found[1][0] - found[0][0]) * 2**20 / 900_000:.0f} bytes an id; --after-seq takes {found[1][1] / found[0][1]:.2f}x"


def workers(bench, options):
    load = workload(400_000, markets=32)
    for count in (1, 2):
        seconds, cpu = drained(bench, *load, workers=count)
        yield f"{count} worker(s): {400_000 / seconds:,.0f}/s, {cpu / 0.4:.0f} us of CPU an arrival"


MEASURES = {
    each.__name__: each
    for each in (
        drain,
        capacities,
        faust,
        latency,
        backtest,
        stays,
        growth,
        release,
        scaling,
        memory,
        takeover,
        workers,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", metavar="|".join(MEASURES), type=MEASURES.__getitem__)
    parser.add_argument(
        "--scenario",
        type=Path,
        action="append",
        default=[],
        help="a folder with catalog.json and arrivals.jsonl.gz. The first is timed beside others, and `stays` times them all",
    )
    options = parser.parse_args()
    logging.disable()
    with tempfile.TemporaryDirectory(prefix="leasestream-bench-") as folder:
        broker = ApacheKafka(Path(folder, "kafka"), fast_start=False)
        try:
            bench = Bench(broker, Path(folder))
            drained(bench, *workload(60_000))  # warms the broker up
            for measure in options.measures or MEASURES.values():
                print(measure.__name__)
                for line in measure(bench, options):
                    print(" ", line, flush=True)
        finally:
            broker.stop()


if __name__ == "__main__":
    main()
