"""What a replay needs besides its arrivals: later catalogs, and the time."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from leasestream.contract.errors import LeasestreamError, quoted

from .common import option, read_date

if TYPE_CHECKING:
    from leasestream.backtest.replay import Setting

    from ..reading import Reading

SettingOf = Callable[[Path, "Reading"], "Setting"]


def history_options(
    change: Annotated[
        list[str] | None, option("A later catalog and its first day. May be repeated.", metavar="DATE=FILE")
    ] = None,
    now: Annotated[
        str | None, option("Stands in for the real clock, to replay arrivals dated in the future.", metavar="TIME")
    ] = None,
) -> SettingOf:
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
