import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.settings import Kafka

from .options import (
    ArrivalsFile,
    Backfill,
    Encoding,
    MarketName,
    Timeout,
    grouped,
    kafka_options,
    option,
    read_date,
    reading_options,
)
from .options.history import read_history
from .terminal import end_progress, print_json, progress, say, warn

if TYPE_CHECKING:
    from leasestream.contract.catalog import Catalog

    from .reading import Reading

app = typer.Typer(help="Write, check, show and change catalogs.", rich_markup_mode=None, no_args_is_help=True)
_File = Annotated[Path | None, typer.Argument(help="The catalog, in TOML or JSON.", metavar="FILE")]
_Flag = Annotated[Path | None, option("The same, as a flag.", "--catalog", metavar="FILE")]
_WARNINGS_SHOWN = 50


def _with_rest(shown: list[str], count: int) -> list[str]:
    return [*shown, f"and {count - len(shown):,} more"] if count > len(shown) else shown


def _load(file: Path | None, flag: Path | None, encoding: str | None) -> "Catalog":
    from leasestream.contract.catalog_review import warnings
    from leasestream.files.catalogs import load_catalog

    path = file or flag
    if path is None or (file and flag):
        raise LeasestreamError("give one catalog file")
    catalog = load_catalog(path, encoding, warn)
    found = list(warnings(catalog))
    for warning in _with_rest(found[:_WARNINGS_SHOWN], len(found)):
        warn(warning)
    return catalog


@app.command()
@grouped(reading=reading_options)
def init(
    arrivals: ArrivalsFile,
    reading: "Reading",
    sites: Annotated[Path | None, option("A spreadsheet of sites and their prices.", metavar="FILE")] = None,
    out: Annotated[Path, option("Write the catalog here; - is standard output.", metavar="OUT")] = Path("catalog.toml"),
    market: Annotated[str | None, option("By default the rows', or the file's name.", metavar="NAME")] = None,
    currency: Annotated[str | None, option("An ISO 4217 code.", metavar="CODE")] = None,
    timezone: Annotated[str | None, option("An IANA zone, such as Europe/Paris.", metavar="ZONE")] = None,
    facilities: Annotated[int, option("How many sites to make up, with no --sites.", min=1, max=100, metavar="N")] = 6,
) -> None:
    """Write a first, commented catalog from a file of arrivals."""
    from .catalog_init import write_first_catalog

    write_first_catalog(reading, arrivals, sites, out, market, currency, timezone, facilities)


@app.command()
def check(file: _File = None, flag: _Flag = None, encoding: Encoding = None) -> None:
    """Validate a catalog, and warn of what looks wrong."""
    catalog = _load(file, flag, encoding)
    offers = [service for _, service, _ in catalog.offers()]
    print(
        f"ok: market {catalog.market}, with {len(catalog.facilities):,} facilities, {len(set(offers))} services, "
        f"{len(offers):,} offers and {len(catalog.lease_types)} lease types"
    )


@app.command()
@grouped(kafka=kafka_options)
def show(
    market: MarketName,
    kafka: Kafka,
    on: Annotated[str | None, option("A coming day, to see a change that is waiting.", metavar="DATE")] = None,
) -> None:
    """Print the catalog in force, as JSON that `apply` accepts."""
    from leasestream.contract.times import day_text

    from .status import markets_from_kafka

    day = read_date(on, "--on").toordinal() if on else None
    state = markets_from_kafka(kafka, market)[0]
    if day and day < state.day:
        raise LeasestreamError(f"--on: past catalogs are not kept, and the open day is {day_text(state.day)}")
    for first_day in sorted(state.schedule.pending):
        say(f"a change takes effect on {day_text(first_day)}")
    print_json(json.loads(state.schedule.terms_on(day or state.day).catalog.to_json()))


@app.command()
@grouped(reading=reading_options, kafka=kafka_options)
def apply(
    kafka: Kafka,
    reading: "Reading",
    file: _File = None,
    flag: _Flag = None,
    first_day: Annotated[
        str | None, option("Its first day. By default the day after the open day.", "--from", metavar="DATE")
    ] = None,
    dry_run: Annotated[bool, option("Only print what would change.", "--dry-run")] = False,
    history: Annotated[
        Path | None, option("For a new market: arrivals from before its start, to learn from.", metavar="FILE")
    ] = None,
    backfill: Backfill = False,
    timeout: Timeout = 60,
) -> None:
    """Register a new market, or change one from a coming day."""
    from leasestream.remote.commands import apply_catalog, run_on

    catalog = _load(file, flag, reading.conventions.encoding)
    day = read_date(first_day, "--from") if first_day else None
    past = read_history(history, catalog, reading) if history else ()
    send = partial(apply_catalog, backfill=backfill, dry_run=dry_run, patience_s=timeout, on_progress=progress)
    reply = run_on(kafka, lambda cluster, layout: send(cluster, layout, catalog, day, past))
    end_progress()
    if reply["new"]:
        print(f"{catalog.market} {'would be' if dry_run else 'is'} a new market, billed from {reply['first_day']}")
        if history:
            print(f"its policy {'would have' if dry_run else 'has'} learnt from {reply['learnt']:,} arrivals")
    elif not reply["count"]:
        print(f"{catalog.market}: nothing changes")
    else:
        print(f"{catalog.market} {'would change' if dry_run else 'changes'} from {reply['first_day']}:")
        print("\n".join(f"  {change}" for change in _with_rest(reply["changes"], reply["count"])))
    reading.finish()
