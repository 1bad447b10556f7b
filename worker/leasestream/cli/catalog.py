from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leasestream.contract.errors import LeasestreamError

from .options import Backfill, Encoding, MarketName, Timeout, grouped, kafka_options, option, read_date

if TYPE_CHECKING:
    from leasestream.contract.catalog import Catalog
    from leasestream.kafka.settings import Kafka

app = typer.Typer(help="Check, show and change catalogs.", rich_markup_mode=None, no_args_is_help=True)
_File = Annotated[Path | None, typer.Argument(help="The catalog, in TOML or JSON.", metavar="FILE")]
_Flag = Annotated[Path | None, option("The same, as a flag.", "--catalog", metavar="FILE")]
_WARNINGS_SHOWN = 50


def _load(file: Path | None, flag: Path | None, encoding: str | None) -> "Catalog":
    from leasestream.contract.catalog_review import warnings
    from leasestream.files.catalogs import load_catalog

    from .terminal import warn

    path = file or flag
    if path is None or (file and flag):
        raise LeasestreamError("give one catalog file")
    catalog = load_catalog(path, encoding, warn)
    found = list(warnings(catalog))
    for warning in found[:_WARNINGS_SHOWN] + [f"and {len(found) - _WARNINGS_SHOWN:,} more"] * (
        len(found) > _WARNINGS_SHOWN
    ):
        warn(warning)
    return catalog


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
    kafka: "Kafka",
    on: Annotated[str | None, option("A coming day, to see a change that is waiting.", metavar="DATE")] = None,
) -> None:
    """Print the catalog in force, as JSON that `apply` accepts."""
    import json

    from leasestream.contract.times import day_text

    from .status import markets_from_kafka
    from .terminal import print_json, say

    day = read_date(on, "--on").toordinal() if on else None
    state = markets_from_kafka(kafka, market)[0]
    if day and day < state.day:
        raise LeasestreamError(f"--on: past catalogs are not kept, and the open day is {day_text(state.day)}")
    for first_day in sorted(state.schedule.pending):
        say(f"a change takes effect on {day_text(first_day)}")
    print_json(json.loads(state.schedule.terms_on(day or state.day).catalog.to_json()))


@app.command()
@grouped(kafka=kafka_options)
def apply(
    kafka: "Kafka",
    file: _File = None,
    flag: _Flag = None,
    first_day: Annotated[
        str | None, option("Its first day. By default the day after the open day.", "--from", metavar="DATE")
    ] = None,
    dry_run: Annotated[bool, option("Only print what would change.", "--dry-run")] = False,
    backfill: Backfill = False,
    encoding: Encoding = None,
    timeout: Timeout = 60,
) -> None:
    """Register a new market, or change one from a coming day."""
    import asyncio

    from leasestream.kafka.connected import connected
    from leasestream.remote.commands import apply_catalog
    from leasestream.store.layout import require_layout

    from .terminal import end_progress, progress

    catalog, day = _load(file, flag, encoding), read_date(first_day, "--from") if first_day else None

    async def send() -> None:
        async with connected(kafka) as cluster:
            layout = await require_layout(cluster)
            reply = await apply_catalog(
                cluster,
                layout,
                catalog,
                day,
                backfill=backfill,
                dry_run=dry_run,
                patience_s=timeout,
                on_progress=progress,
            )
        end_progress()
        if reply["new"]:
            print(f"{catalog.market} {'would be' if dry_run else 'is'} a new market, billed from {reply['first_day']}")
        elif not reply["count"]:
            print(f"{catalog.market}: nothing changes")
        else:
            print(f"{catalog.market} {'would change' if dry_run else 'changes'} from {reply['first_day']}:")
            more = reply["count"] - len(reply["changes"])
            print("\n".join(f"  {change}" for change in reply["changes"] + [f"and {more:,} more"] * (more > 0)))

    asyncio.run(send())
