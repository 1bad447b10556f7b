from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .options import ArrivalsFile, CatalogFile, grouped, option, reading_options
from .options.history import SettingOf, history_options

if TYPE_CHECKING:
    from .reading import Reading


@grouped(setting_of=history_options, reading=reading_options)
def audit(
    catalog: CatalogFile,
    arrivals: ArrivalsFile,
    ledger: Annotated[Path, option("One market's ledger: JSON Lines or CSV.", metavar="FILE")],
    setting_of: SettingOf,
    reading: "Reading",
) -> None:
    """Recompute every charge in a ledger. Exit status 1 on a mismatch."""
    from leasestream.backtest.audit import Audit, Mismatch
    from leasestream.files.ledgers import read_ledger

    from .terminal import end_progress, money, progress

    def records() -> Iterator[object]:
        for count, record in enumerate(read_ledger(ledger)):
            if not count % 2000:
                progress(f"{ledger.name}: {count:,} records checked")
            yield record

    setting = setting_of(catalog, reading)
    check = Audit(setting, (event for _, batch in reading.batches(arrivals, setting.catalog) for event in batch))
    reading.report()
    try:
        check.check(records())
    except Mismatch as fault:
        end_progress()
        print(f"mismatch: {fault}")
        raise typer.Exit(1) from None
    end_progress()
    total = f"{money(str(sum(check.totals.values())))} {setting.catalog.currency}"
    credits = f", after credits of {money(check.credited)}" if check.credited else ""
    print(f"ok: {check.records:,} records, {len(check.served):,} arrivals served, {total} in all{credits}")
