"""A worker as a process: its start, its signals and its exit status."""

import asyncio
import gc
import logging
import os
import signal
import sys
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import NoReturn

from prometheus_client import CollectorRegistry
from redis.exceptions import RedisError

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.clients import KafkaTrouble, SharedProducer
from leasestream.kafka.cluster import Cluster, open_cluster
from leasestream.kafka.connected import kafka_error
from leasestream.monitor.health import Health
from leasestream.monitor.http import Site
from leasestream.monitor.memory import keep_giving_back
from leasestream.monitor.metrics import Metrics
from leasestream.monitor.projector import Projector
from leasestream.remote.commands import register
from leasestream.store.checks import establish
from leasestream.store.layout import read_layout
from leasestream.store.redis_rows import explain, is_misconfigured, ping

from .faust_seams import App
from .lane import Shared
from .settings import WorkerSettings
from .worker import Worker
from .writer import Writers

log = logging.getLogger(__name__)
_PATIENCE_S = 5  # for a server that is starting too
_START_LIMIT_S = 300  # not every request of the Kafka client has a time limit, and a start that hangs would say nothing


def run_worker(settings: WorkerSettings) -> NoReturn:
    """Exits with 0 after a signal, 2 on something that the user must mend, and 1 on a fault."""
    gc.freeze()
    gc.set_threshold(150_000)  # more objects than a batch makes, so that most are gone before anything is collected
    keep_giving_back()
    status = 0
    try:  # not on uvloop: under it, a first start against a new broker over TLS hangs
        asyncio.new_event_loop().run_until_complete(_until_signal(settings))
        log.info("stopped")
    except (LeasestreamError, *KafkaTrouble) as error:
        log.error("%s", error if isinstance(error, LeasestreamError) else kafka_error(settings.kafka, error))
        status = 2
    except Exception:
        log.exception("the worker has met a fault")
        status = 1
    sys.stderr.flush()
    os._exit(status)  # a client whose broker is away would keep its thread, and so the process, alive


async def _until_signal(settings: WorkerSettings) -> None:
    endings: asyncio.Queue[BaseException | None] = asyncio.Queue()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, endings.put_nowait, None)
    async with AsyncExitStack() as cleanup:
        serving = asyncio.create_task(_serve(settings, cleanup, endings.put_nowait))
        serving.add_done_callback(lambda task: endings.put_nowait(task.exception()))
        if error := await endings.get():
            raise error


async def _serve(settings: WorkerSettings, cleanup: AsyncExitStack, fail: Callable[[BaseException], None]) -> None:
    kafka, metrics, health = settings.kafka, Metrics(CollectorRegistry()), Health()
    site = Site(settings.http, metrics.registry, settings.redis, kafka.prefix, health, settings.http_password)
    async with open_cluster(kafka, _PATIENCE_S) as cluster, asyncio.timeout(_START_LIMIT_S) as limit:
        await _check_redis(settings, cluster)
        layout = await establish(cluster, settings.plan, settings.accepted)
        site.partitions = layout.partitions[kafka.topics.journal]
        await register(cluster, layout, settings.catalogs, settings.backfill, settings.history)
        app = App(settings, layout)
        producers = SharedProducer(kafka), Writers(cluster, metrics.commits)
        shared = Shared(settings, layout, cluster, app.group, *producers, app.partition_tables, metrics, health, fail)
        worker = Worker(app, shared)
        app.flow_control.resume()
        await app.start()
        limit.reschedule(None)
        cleanup.push_async_callback(worker.stop)
        tables = list(enumerate(app.partition_tables))  # each has rows exactly while this worker decides its partition
        projector = Projector(
            kafka, settings.redis, layout, lambda: [n for n, table in tables if len(table.data)], worker.has_backlog
        )
        site.lag = lambda: projector.lag
        log.info("started; status at http://%s:%d/", settings.http[0], site.port)
        await worker.run()


async def _check_redis(settings: WorkerSettings, cluster: Cluster) -> None:
    """Workers can do without Redis. But if it is silent at an installation's first start, the address is wrong."""
    client = settings.redis.async_client()
    try:
        try:
            await ping(client)
        except RedisError as error:
            if is_misconfigured(error):
                raise
            if not await read_layout(cluster):
                await ping(client, _PATIENCE_S)
    except RedisError as error:
        raise explain(error, settings.redis) from None
