from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from leasestream.contract.errors import LeasestreamError, quoted

from .options import Backfill, grouped, kafka_options, option, redis_options

if TYPE_CHECKING:
    from leasestream.kafka.settings import Kafka
    from leasestream.store.settings import Redis


@grouped(kafka=kafka_options, redis=redis_options)
def worker(
    kafka: "Kafka",
    redis: "Redis | None",
    catalog: Annotated[
        list[Path] | None, option("Registered if its market is new. May be repeated.", metavar="FILE", env="CATALOG")
    ] = None,
    http: Annotated[str, option("For status, metrics and probes.", metavar="HOST:PORT", env="HTTP")] = "127.0.0.1:6066",
    instance_id: Annotated[
        str | None,
        option(
            "A stable name, unique in the group: a restart then waits for nothing.", metavar="NAME", env="INSTANCE_ID"
        ),
    ] = None,
    input_topic: Annotated[
        list[str] | None, option("In place of PREFIX.arrivals. May be repeated.", metavar="NAME", env="INPUT_TOPIC")
    ] = None,
    partitions: Annotated[
        int, option("Of new topics. Fixed at the first start.", min=1, metavar="N", env="PARTITIONS")
    ] = 8,
    replication: Annotated[
        int | None,
        option("Of new topics. By default 3, or all brokers if fewer.", min=1, metavar="N", env="REPLICATION"),
    ] = None,
    topic_config: Annotated[
        list[str] | None,
        option(
            "For new topics, such as ledger:retention.ms=N. May be repeated.",
            metavar="TOPIC:KEY=VALUE",
            env="TOPIC_CONFIG",
        ),
    ] = None,
    session_timeout: Annotated[
        float, option("Silence after which a worker counts as dead.", min=3, metavar="SECONDS", env="SESSION_TIMEOUT")
    ] = 10,
    backfill: Backfill = False,
    accept_journal_loss: Annotated[
        bool,
        option("Go on though undecided journal records are gone.", "--accept-journal-loss", env="ACCEPT_JOURNAL_LOSS"),
    ] = False,
    accept_ledger_loss: Annotated[
        bool, option("Go on though ledger records are gone.", "--accept-ledger-loss", env="ACCEPT_LEDGER_LOSS")
    ] = False,
    log_format: Annotated[Literal["text", "json"], option("Of the log.", env="LOG_FORMAT")] = "text",
    log_level: Annotated[Literal["debug", "info", "warning", "error"], option("Of the log.", env="LOG_LEVEL")] = "info",
) -> None:
    """Run the Faust worker."""
    from leasestream.files.catalogs import load_catalog
    from leasestream.kafka.settings import check_topic_name, host_and_port
    from leasestream.monitor import logs
    from leasestream.pipeline.process import run_worker
    from leasestream.pipeline.settings import WorkerSettings
    from leasestream.store.checks import Accepted
    from leasestream.store.settings import Redis
    from leasestream.store.topics import TopicPlan

    from .terminal import warn

    inputs = tuple(sorted({name for names in input_topic or [kafka.topics.arrivals] for name in names.split(",")}))
    for name in inputs:
        check_topic_name(name, "--input-topic")
    if instance_id is not None:
        check_topic_name(instance_id, "--instance-id")
    catalogs = [load_catalog(path, warn=warn) for path in catalog or ()]
    markets = [each.market for each in catalogs]
    if twice := next((name for name in markets if markets.count(name) > 1), None):
        raise LeasestreamError(f"--catalog: two files are for the market {quoted(twice)}")
    settings = WorkerSettings(
        kafka=kafka,
        redis=redis or Redis("redis://127.0.0.1:6379"),
        http=host_and_port(http, "--http", "127.0.0.1"),
        plan=TopicPlan(kafka.topics, inputs, partitions, replication, topic_config or ()),
        catalogs=tuple(catalogs),
        backfill=backfill,
        instance_id=instance_id,
        session_timeout_s=session_timeout,
        accepted=Accepted(accept_journal_loss, accept_ledger_loss),
    )
    logs.configure(log_format, log_level)
    run_worker(settings)
