"""Options that several commands share."""

import functools
import inspect
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from leasestream.contract.errors import LeasestreamError, quoted

if TYPE_CHECKING:
    from leasestream.backtest.replay import Setting
    from leasestream.kafka.settings import Kafka, Redis

    from .reading import Reading

Policy = Literal["guarded", "planner", "competitive", "paper", "greedy", "nearest"]


def option(help: str, *names: str, metavar: str | None = None, env: str | None = None, **more: Any) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, envvar=env and f"LEASESTREAM_{env}", **more)


CatalogFile = Annotated[Path, option("The catalog, in TOML or JSON.", "--catalog", metavar="FILE")]
ArrivalsFile = Annotated[Path, option("JSON Lines, JSON or CSV, plain or gzip.", "--arrivals", metavar="FILE")]
LedgerOut = Annotated[Path | None, option("Write the ledger here, as JSON Lines.", "--ledger", metavar="OUT")]
MarketName = Annotated[str, option("The market.", "--market", metavar="NAME")]
Seed = Annotated[
    int | None, option("In place of the catalog's seed.", "--seed", min=-(2**63), max=2**63 - 1, metavar="N")
]
AsJson = Annotated[bool, option("Print JSON.", "--json")]
TimeLimit = Annotated[float, option("For the search for the optimum.", "--time-limit", min=0, metavar="SECONDS")]
Timeout = Annotated[float, option("Give up after so long without progress.", "--timeout", min=0, metavar="SECONDS")]
Backfill = Annotated[
    bool,
    option(
        "Allow a new wall-clock market whose start is past: each day since is billed.", "--backfill", env="BACKFILL"
    ),
]
Encoding = Annotated[
    str | None, option("Of the files, if not UTF-8, UTF-16 or Windows-1252.", "--encoding", metavar="NAME")
]


def read_date(text: str, flag: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise LeasestreamError(f"{flag}: {quoted(text)} is not a date in the form 2027-01-04") from None


def grouped(**groups: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command the options of each group's function, and passes it that function's result by name."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}
        own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
        parameters = [
            p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *(p for each in members.values() for p in each.values()))
        ]

        @functools.wraps(command)
        def run(**values: Any) -> None:
            made = {name: group(**{key: values.pop(key) for key in members[name]}) for name, group in groups.items()}
            command(**values, **made)

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def kafka_options(
    servers: Annotated[
        str, option("Brokers, joined by commas.", "--kafka", metavar="HOST:PORT", env="KAFKA")
    ] = "127.0.0.1:9092",
    prefix: Annotated[
        str, option("Of topics, the group and Redis keys.", metavar="NAME", env="PREFIX")
    ] = "leasestream",
    kafka_security_protocol: Annotated[
        str, option("Or SSL, SASL_SSL, SASL_PLAINTEXT.", metavar="NAME", env="KAFKA_SECURITY_PROTOCOL")
    ] = "PLAINTEXT",
    kafka_sasl_mechanism: Annotated[
        str, option("Or SCRAM-SHA-256, SCRAM-SHA-512.", metavar="NAME", env="KAFKA_SASL_MECHANISM")
    ] = "PLAIN",
    kafka_username: Annotated[str | None, option("For SASL.", metavar="NAME", env="KAFKA_USERNAME")] = None,
    kafka_password: Annotated[
        str | None,
        option("Prefer the variable: a flag shows in the process list.", metavar="TEXT", env="KAFKA_PASSWORD"),
    ] = None,
    kafka_ca_file: Annotated[Path | None, option("Certificates to trust.", metavar="FILE", env="KAFKA_CA_FILE")] = None,
    kafka_cert_file: Annotated[
        Path | None, option("The client's certificate.", metavar="FILE", env="KAFKA_CERT_FILE")
    ] = None,
    kafka_key_file: Annotated[Path | None, option("Its key.", metavar="FILE", env="KAFKA_KEY_FILE")] = None,
) -> "Kafka":
    import logging

    from leasestream.kafka.settings import Kafka

    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # the command words its own errors
    logging.getLogger("asyncio").setLevel(logging.CRITICAL)
    return Kafka(
        servers=servers,
        prefix=prefix,
        security_protocol=kafka_security_protocol.upper(),
        sasl_mechanism=kafka_sasl_mechanism.upper(),
        username=kafka_username,
        password=kafka_password,
        ca_file=kafka_ca_file,
        cert_file=kafka_cert_file,
        key_file=kafka_key_file,
    )


def redis_options(
    url: Annotated[
        str | None, option("redis://HOST:PORT/DB, or rediss:// for TLS.", "--redis", metavar="URL", env="REDIS")
    ] = None,
    redis_password: Annotated[
        str | None, option("If it is not in the URL.", metavar="TEXT", env="REDIS_PASSWORD")
    ] = None,
    redis_ca_file: Annotated[Path | None, option("Certificates to trust.", metavar="FILE", env="REDIS_CA_FILE")] = None,
) -> "Redis | None":
    from leasestream.kafka.settings import Redis

    return Redis(url, redis_password, redis_ca_file) if url else None


def reading_options(
    encoding: Encoding = None,
    date_order: Annotated[Literal["dmy", "mdy"] | None, option("For dates such as 03/04/2021.")] = None,
    decimal: Annotated[Literal["comma", "point"] | None, option("The decimal mark, for costs such as 1,250.")] = None,
    sort: Annotated[bool, option("Take the arrivals in order of time, not of the file.", "--sort")] = False,
) -> "Reading":
    from leasestream.files.conventions import Conventions

    from .reading import Reading

    return Reading(Conventions(None, encoding, date_order, decimal), sort)


def history_options(
    change: Annotated[
        list[str] | None, option("A later catalog and its first day. May be repeated.", metavar="DATE=FILE")
    ] = None,
    now: Annotated[
        str | None, option("Stands in for the real clock, to replay arrivals dated in the future.", metavar="TIME")
    ] = None,
) -> "Callable[[Path, Reading], Setting]":
    def setting(catalog: Path, reading: "Reading") -> "Setting":
        from leasestream.backtest.replay import Setting
        from leasestream.contract.times import microseconds, read_time

        changes = {}
        for entry in change or ():
            day, _, path = entry.partition("=")
            if not path or read_date(day, "--change") in changes:
                raise LeasestreamError(f"--change: {quoted(entry)} must be DATE=FILE, with each date given once")
            changes[read_date(day, "--change")] = reading.catalog(Path(path))
        try:
            now_us = microseconds(read_time(now)) if now else time.time_ns() // 1000
        except ValueError as error:
            raise LeasestreamError(f"--now: {error}") from None
        made = Setting(reading.catalog(catalog), now_us, changes)
        if changes:
            made.market()  # refuses what cannot change
        return made

    return setting
