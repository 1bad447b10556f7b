"""What a replay needs besides its arrivals: later catalogs, an earlier history, and the time."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from leasestream.contract.errors import LeasestreamError, quoted

from .common import option, read_date

if TYPE_CHECKING:
    from leasestream.backtest.replay import Setting
    from leasestream.contract.catalog import Catalog
    from leasestream.contract.decode import Event

    from ..reading import Reading

SettingOf = Callable[[Path, "Reading"], "Setting"]


def history_options(
    change: Annotated[
        list[str] | None, option("A later catalog and its first day. May be repeated.", metavar="DATE=FILE")
    ] = None,
    history: Annotated[
        Path | None, option("Arrivals from before the start. They only teach the forecast.", metavar="FILE")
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
        first = reading.catalog(catalog)
        if changes:
            Setting(first, now_us, changes).market()  # refuses what cannot change
        return Setting(first, now_us, changes, read_history(history, first, reading) if history else ())

    return setting


def read_history(path: Path, catalog: "Catalog", reading: "Reading") -> "list[Event]":
    """The file's events from before the catalog's start."""
    from zoneinfo import ZoneInfo

    from leasestream.contract.decode import instant_us
    from leasestream.contract.times import day_start_us

    from ..terminal import warn

    zone = ZoneInfo(catalog.timezone)
    start_us = day_start_us(catalog.start.toordinal(), zone)
    events = [event for _, batch in reading.batches(path, catalog, replay=False) for event in batch]
    past = [event for event in events if event.market == catalog.market and instant_us(event, zone) < start_us]
    wanted = f"of market {quoted(catalog.market)} from before its start, {catalog.start}"
    if not past:
        raise LeasestreamError(f"--history: {path} has no arrivals {wanted}")
    if len(past) < len(events):
        warn(f"--history: only the {len(past):,} events {wanted}, are used, out of {len(events):,}")
    return past
