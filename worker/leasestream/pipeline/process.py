"""A worker as a process: its log, its tuning and its exit status."""

import asyncio
import gc
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from leasestream.contract.catalog import Catalog
from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.clients import KafkaTrouble
from leasestream.kafka.connected import kafka_error
from leasestream.kafka.settings import WorkerSettings
from leasestream.monitor import logs

from .worker import Worker

log = logging.getLogger(__name__)


def run_worker(
    settings: WorkerSettings, catalogs: Sequence[Catalog], backfill: bool, log_format: str, log_level: str
) -> NoReturn:
    """Exits with 0 after a signal, 2 on something that the user must mend, and 1 on a fault."""
    logs.configure(log_format, log_level)
    gc.freeze()
    gc.set_threshold(50_000)
    # Not uvloop: under it, a first start against a new broker over TLS hangs.
    status = 0
    try:
        asyncio.new_event_loop().run_until_complete(Worker(settings, catalogs, backfill).run())
        log.info("stopped")
    except (LeasestreamError, *KafkaTrouble) as error:
        log.error("%s", error if isinstance(error, LeasestreamError) else kafka_error(settings.kafka, error))
        status = 2
    except Exception:
        log.exception("the worker has met a fault")
        status = 1
    sys.stderr.flush()
    os._exit(status)  # a client whose broker is away would keep its thread, and so the process, alive
