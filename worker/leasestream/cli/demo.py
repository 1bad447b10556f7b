import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leasestream.contract.errors import LeasestreamError

from .options import Backfill, LedgerOut, Seed, grouped, option, reading_options

if TYPE_CHECKING:
    from .reading import Reading


@grouped(reading=reading_options)
def demo(
    reading: "Reading",
    catalog: Annotated[Path | None, option("Your own catalog, in place of the sample's.", metavar="FILE")] = None,
    arrivals: Annotated[Path | None, option("Your own arrivals.", metavar="FILE")] = None,
    seed: Seed = None,
    ledger: LedgerOut = None,
    keep: Annotated[
        bool, option("Stay up for your own producers. The sample gains a wall-clock market, live.", "--keep")
    ] = False,
    kafka_port: Annotated[int | None, option("By default any free one.", min=1, max=65535, metavar="PORT")] = None,
    http_port: Annotated[int | None, option("By default any free one.", min=1, max=65535, metavar="PORT")] = None,
    backfill: Backfill = False,
) -> None:
    """Stream arrivals through an embedded broker, Redis and the real worker, and print the bill."""
    from leasestream.files.ledgers import ledger_writer

    from .demo_run import Demo

    if (arrivals and not catalog) or (catalog and not arrivals and not keep):
        raise LeasestreamError("give --catalog and --arrivals together, or --catalog with --keep")
    logging.disable()
    run = Demo(reading, catalog, arrivals, seed, keep)
    if not backfill:
        run.refuse_to_backfill()
    with run.servers(kafka_port, http_port):
        with ledger_writer(ledger, catalog, arrivals) as write:
            run.stream(write if ledger else None)
        if str(ledger) != "-":
            run.print_bill()
        bad_rows = reading.report()
        if keep:
            run.stay_up()
    if bad_rows:
        raise typer.Exit(1)
