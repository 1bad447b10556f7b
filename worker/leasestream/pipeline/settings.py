"""How a worker runs."""

from dataclasses import dataclass

from leasestream.contract.catalog import Catalog
from leasestream.kafka.settings import Kafka
from leasestream.store.settings import Redis


@dataclass(frozen=True, kw_only=True)
class WorkerSettings:
    kafka: Kafka
    redis: Redis
    http: tuple[str, int]
    inputs: tuple[str, ...]
    catalogs: tuple[Catalog, ...]
    backfill: bool
    instance_id: str | None
    partitions: int
    replication: int | None
    session_timeout_s: float
    accept_journal_loss: bool
