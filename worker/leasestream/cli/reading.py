"""Reading a user's files for a command: progress, warnings, and the count of bad rows."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import typer

from leasestream.contract.catalog import Catalog
from leasestream.contract.decode import Event
from leasestream.contract.errors import Rejected
from leasestream.contract.times import DAY_US, EPOCH, day_at, day_start_us
from leasestream.files.arrivals import ArrivalFile, Batch
from leasestream.files.catalogs import load_catalog
from leasestream.files.conventions import Conventions

from .terminal import progress, say, warn

_BAD_ROWS_SHOWN = 1000


class Reading:
    def __init__(self, conventions: Conventions, sort: bool = False):
        self.conventions, self.sort = conventions, sort
        self.bad_rows = 0
        self._path = Path()

    def catalog(self, path: Path) -> Catalog:
        return load_catalog(path, self.conventions.encoding, warn)

    def bad_row(self, line: int, refusal: Rejected) -> None:
        self.bad_rows += 1
        if self.bad_rows <= _BAD_ROWS_SHOWN:
            hint = "; --now sets that clock for a replay" if refusal.code == "in_future" else ""
            say(f"{self._path}: line {line}: {refusal.message} [{refusal.code}]{hint}")

    def batches(self, path: Path, catalog: Catalog | None, market: str | None = None) -> Iterator[Batch]:
        """Without a catalog, days are those of UTC."""
        self._path, zone = path, ZoneInfo(catalog.timezone if catalog else "UTC")
        conventions = replace(self.conventions, market=market or (catalog.market if catalog else None))
        file, order, count = ArrivalFile(path, conventions, self.bad_row, warn, zone), _Order(zone), 0
        for batch in file.batches(self.sort):
            order.note(batch[1])
            count += len(batch[1])
            yield batch
            progress(f"{path.name}: {count:,} arrivals, {file.file.share_read:.0%} of the file")
        if order.late:
            warn(
                f"{path} is not in order of time: {order.late:,} of its arrivals come after one of a later day, "
                "and so are late; --sort takes them in order"
            )

    def finish(self) -> None:
        if self.bad_rows:
            shown = f"; the first {_BAD_ROWS_SHOWN:,} are listed" if self.bad_rows > _BAD_ROWS_SHOWN else ""
            say(f"{self.bad_rows:,} {'row was' if self.bad_rows == 1 else 'rows were'} left out{shown}")
            raise typer.Exit(1)


class _Order:
    """Counts arrivals dated before an earlier row's day. A date years off is a slip, not disorder."""

    def __init__(self, zone: ZoneInfo):
        self._zone, self.late = zone, 0
        self._days: dict[str, tuple[int, int, int]] = {}  # by market: the latest day, and its first and last instants

    def note(self, arrivals: list[Event]) -> None:
        for arrival in arrivals:
            latest, first, end = self._days.get(arrival.market, (0, 0, 0))
            if arrival.has_offset and first <= arrival.time_us < end:
                continue
            day = (
                day_at(arrival.time_us, self._zone)
                if arrival.has_offset
                else EPOCH.toordinal() + arrival.time_us // DAY_US
            )
            if day > latest or day < latest - 3650:
                self._days[arrival.market] = day, day_start_us(day, self._zone), day_start_us(day + 1, self._zone)
            else:
                self.late += day < latest
