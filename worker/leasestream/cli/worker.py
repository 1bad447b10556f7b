from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.kafka.settings import Kafka, check_topic_name, host_and_port

from .options import Backfill, grouped, kafka_options, option, reading_options, redis_options
from .options.history import read_history
from .options.topics import PlanOf, topic_options
from .terminal import warn

if TYPE_CHECKING:
    from leasestream.store.settings import Redis


@grouped(plan_of=topic_options, kafka=kafka_options, redis=redis_options)
def worker(
    plan_of: PlanOf,
    kafka: Kafka,
    redis: "Redis | None",
    catalog: Annotated[
        list[Path] | None, option("Registered if its market is new. May be repeated.", metavar="FILE", env="CATALOG")
    ] = None,
    history: Annotated[
        list[Path] | None,
        option(
            "For a new market to learn from. The first goes with the first --catalog.", metavar="FILE", env="HISTORY"
        ),
    ] = None,
    http: Annotated[str, option("For status, metrics and probes.", metavar="HOST:PORT", env="HTTP")] = "127.0.0.1:6066",
    http_password: Annotated[
        str | None, option("For the pages. Probes and metrics stay open.", metavar="TEXT", env="HTTP_PASSWORD")
    ] = None,
    instance_id: Annotated[
        str | None,
        option(
            "A stable name, unique in the group: a restart then waits for nothing.", metavar="NAME", env="INSTANCE_ID"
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
    from leasestream.monitor import logs
    from leasestream.pipeline.process import run_worker
    from leasestream.pipeline.settings import WorkerSettings
    from leasestream.store.checks import Accepted
    from leasestream.store.settings import Redis

    if instance_id is not None:
        check_topic_name(instance_id, "--instance-id")
    if http_password == "":
        raise LeasestreamError("--http-password: is empty; leave it out for open pages")
    catalogs = [load_catalog(path, warn=warn) for path in catalog or ()]
    markets = [each.market for each in catalogs]
    if twice := next((name for name in markets if markets.count(name) > 1), None):
        raise LeasestreamError(f"--catalog: two files are for the market {quoted(twice)}")
    if len(history or ()) > len(catalogs):
        raise LeasestreamError("--history: each goes with a --catalog, in the same order")
    paired = zip(history or (), catalogs, strict=False)
    settings = WorkerSettings(
        kafka=kafka,
        redis=redis or Redis("redis://127.0.0.1:6379"),
        http=host_and_port(http, "--http", "127.0.0.1"),
        http_password=http_password,
        plan=plan_of(kafka),
        catalogs=tuple(catalogs),
        history=[event for path, each in paired for event in read_history(path, each, reading_options())],
        backfill=backfill,
        instance_id=instance_id,
        session_timeout_s=session_timeout,
        accepted=Accepted(accept_journal_loss, accept_ledger_loss),
    )
    logs.configure(log_format, log_level)
    run_worker(settings)
