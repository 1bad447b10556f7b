"""What `leasestream demo` does, step by step."""

import asyncio
import math
import signal
import sys
import tempfile
from collections.abc import Callable, Coroutine, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from leasestream.backtest.replay import DEFAULT_SEED
from leasestream.contract.catalog import Catalog
from leasestream.contract.errors import LeasestreamError, Rejected
from leasestream.contract.records import LeasePurchase
from leasestream.embedded import servers
from leasestream.embedded.epidemic import DAYS, Epidemic
from leasestream.embedded.hospitals import sample_markets
from leasestream.files.arrivals import Batch
from leasestream.kafka.connected import connected
from leasestream.kafka.settings import Kafka
from leasestream.remote.commands import close_days
from leasestream.remote.ledger import open_ledger
from leasestream.remote.publishing import open_publisher
from leasestream.remote.rejections import read_rejections
from leasestream.store.layout import require_layout
from leasestream.store.settings import Redis

from .demo_beds import print_beds
from .flow import flow
from .reading import Reading
from .status import from_redis
from .terminal import money, print_bills, progress, say

_PATIENCE_S = 60
_CLOCKS = {
    "wall": "wall: days close at midnight",
    "event": "event: a day closes when a later one's arrival comes, or on `leasestream close`",
}


class Demo:
    def __init__(self, reading: Reading, catalog: Path | None, arrivals: Path | None, seed: int | None, keep: bool):
        self._reading, self._keep = reading, keep
        self._signalled = self._in_file = False
        self._epidemics: list[Epidemic] = []
        self._catalogs: list[Catalog]
        self._leases: dict[str, list[LeasePurchase]] = {}  # of the sample's markets that count their beds
        self._batches: Iterator[Batch] = iter(())
        if catalog is None:
            seed = DEFAULT_SEED if seed is None else seed
            self._epidemics = sample_markets(seed)
            self._catalogs = [epidemic.catalog(None if keep else DAYS) for epidemic in self._epidemics]
            self._batches = (([], [a for day in range(DAYS) for a in each.day(day)]) for each in self._epidemics)
            if keep:
                self._catalogs.append(Epidemic("live", seed, start=datetime.now(UTC).date()).catalog(None, "wall"))
            return
        own = reading.catalog(catalog)
        seed = next(each for each in (seed, own.seed, DEFAULT_SEED) if each is not None)
        # A file is a replay, as it is for a backtest.
        self._catalogs = [own.model_copy(update={"seed": seed, "clock": "event" if arrivals else own.clock})]
        if arrivals:
            self._batches = reading.batches(arrivals, own)

    def refuse_to_backfill(self) -> None:
        """As a worker does, for a user's own catalog."""
        catalog = self._catalogs[0]
        missed = (datetime.now(ZoneInfo(catalog.timezone)).date() - catalog.start).days
        if catalog.clock == "wall" and missed > 0:
            raise LeasestreamError(
                f"the market starts on {catalog.start}, so the dormant fees of {missed:,} past days would be billed "
                'at once: give --backfill if that is meant, or clock = "event" for a replay'
            )

    @contextmanager
    def servers(self, kafka_port: int | None, http_port: int | None) -> Iterator[None]:
        for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(each, self._on_signal)
        ports = servers.free_ports(3)
        kafka_port, redis_port, self._http_port = kafka_port or ports[0], ports[1], http_port or ports[2]
        servers.check_free(kafka_port, self._http_port)
        self._kafka, self._redis = Kafka(servers=f"127.0.0.1:{kafka_port}"), Redis(f"redis://127.0.0.1:{redis_port}")
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="leasestream-")))
            say("starting a broker, Redis and the worker")
            broker = stack.enter_context(
                servers.child("broker", servers.broker_command(kafka_port, folder / "kafka"), folder)
            )
            redis = stack.enter_context(servers.child("redis", servers.redis_command(redis_port, folder), folder))
            command = [sys.executable, "-P", "-m", "leasestream", "worker", "--kafka", self._kafka.servers]
            command += ["--redis", self._redis.url, "--http", f"127.0.0.1:{self._http_port}", "--instance-id", "demo"]
            command += ["--partitions", "2", "--backfill"]
            for number, catalog in enumerate(self._catalogs):
                (folder / f"{number}.json").write_bytes(catalog.to_json())
                command += ["--catalog", str(folder / f"{number}.json")]
            broker.await_port(kafka_port)
            redis.await_port(redis_port)
            self._children = [broker, redis, stack.enter_context(servers.child("worker", command, folder))]
            yield

    def _on_signal(self, *_: object) -> None:
        """`_run` acts on it. An exception from here could land anywhere, as inside the event loop or a clean-up."""
        self._signalled = True
        if self._in_file:  # a pipe may keep the reader waiting for ever
            raise asyncio.CancelledError

    def _next_batch(self) -> Batch | None:
        try:
            self._in_file = True
            return None if self._signalled else next(self._batches, None)
        finally:
            self._in_file = False

    def _run(self, work: Coroutine[object, object, None]) -> None:
        """Until it is done, a server stops, or a signal comes."""

        async def watched() -> None:
            task = asyncio.ensure_future(work)
            while not (self._signalled or task.done()):
                for each in self._children:
                    each.check()
                await asyncio.wait([task], timeout=0.1)
            if not self._signalled:
                task.result()

        asyncio.run(watched())
        if self._signalled:
            raise KeyboardInterrupt

    def stream(self, write: Callable[[list[bytes]], object] | None) -> None:
        self._run(self._stream(write))

    async def _stream(self, write: Callable[[list[bytes]], object] | None) -> None:
        async with connected(self._kafka) as cluster:
            layout = await require_layout(cluster, _PATIENCE_S)
            lines: dict[int, list[int]] = {}  # line numbers, by input partition and offset
            async with open_publisher(cluster) as publisher:
                for numbers, batch in iter(self._next_batch, None):
                    await publisher.send(batch)
                    for number, arrival in zip(numbers, batch, strict=False):
                        lines.setdefault(publisher.partition(arrival.market), []).append(number)
            for catalog in (each for each in self._catalogs if each.clock == "event"):
                reply = await close_days(cluster, layout, catalog.market, date.min, _PATIENCE_S, progress)
                open_day = date.fromisoformat(reply["closed_through"]) + timedelta(1)
                if not self._keep and (catalog.end or reply["seq"]):
                    await close_days(cluster, layout, catalog.market, catalog.end or open_day, _PATIENCE_S, progress)
                if write:
                    async for records in await open_ledger(cluster, catalog.market):
                        write(records)
                        progress("writing the ledger")
                if self._epidemics and catalog.has_capacities:
                    ledger = [text async for part in await open_ledger(cluster, catalog.market) for text in part]
                    bought = (text for text in ledger if b'"lease_purchase"' in text)
                    self._leases[catalog.market] = list(map(LeasePurchase.model_validate_json, bought))
            async for rejections in read_rejections(cluster, layout):
                for each in rejections:
                    line = lines[each.source.partition][each.source.offset]
                    self._reading.bad_row(line, Rejected(each.code, each.message))

    def print_bill(self) -> None:
        summaries = from_redis(self._redis, self._kafka.prefix, None).summaries
        if billed := [summary for summary in summaries if summary["seq"] or not self._keep]:
            print_bills(billed)
        for epidemic, catalog in zip(self._epidemics, self._catalogs, strict=False):
            if catalog.market in self._leases:
                print_beds(epidemic, catalog, self._leases[catalog.market])
        if self._keep and billed:
            ahead = ", ".join(f"{each['market']} {money(each['prepaid'])} {each['currency']}" for each in billed)
            print("\nThe markets stay open, so this bill can differ from that of `demo` alone, which closes them.")
            print("A lease is billed whole when it is bought, and a day's fees when it closes.")
            print(f"Of this bill, paid for days to come: {ahead}.")
        sys.stdout.flush()

    def stay_up(self) -> None:
        print(f"\nStatus page  http://127.0.0.1:{self._http_port}/")
        print(f"Metrics      http://127.0.0.1:{self._http_port}/metrics")
        print(f"Commands     export LEASESTREAM_KAFKA={self._kafka.servers} LEASESTREAM_REDIS={self._redis.url}")
        market, clock = self._catalogs[-1].market, self._catalogs[-1].clock
        print(f"Producers    topic {self._kafka.topics.arrivals}, market {market}")
        print(f"Its clock    {_CLOCKS[clock]}", flush=True)
        say("Ctrl-C stops everything, and nothing is kept")
        with suppress(KeyboardInterrupt):
            self._run(self._flow() if self._epidemics else asyncio.sleep(math.inf))

    async def _flow(self) -> None:
        async with connected(self._kafka) as cluster, open_publisher(cluster) as publisher:
            await flow(publisher, self._epidemics, DAYS)
