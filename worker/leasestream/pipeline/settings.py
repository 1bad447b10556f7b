"""How a worker runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from leasestream.contract.catalog import Catalog
from leasestream.contract.decode import Event
from leasestream.kafka.settings import Kafka
from leasestream.store.checks import Accepted
from leasestream.store.settings import Redis
from leasestream.store.topics import TopicPlan


@dataclass(frozen=True, kw_only=True)
class WorkerSettings:
    kafka: Kafka
    redis: Redis
    http: tuple[str, int]
    http_password: str | None = field(default=None, repr=False)
    plan: TopicPlan
    catalogs: tuple[Catalog, ...]
    history: Sequence[Event] = ()  # from before those catalogs start
    backfill: bool
    instance_id: str | None
    session_timeout_s: float
    accepted: Accepted
