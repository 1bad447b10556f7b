"""Reading a user's files for a command: progress, warnings, and the report of bad rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import typer

from leasestream.contract.catalog import Catalog
from leasestream.contract.decode import Event
from leasestream.contract.errors import LeasestreamError, Rejected
from leasestream.contract.times import DAY_US, EPOCH, day_at, day_start_us
from leasestream.files.arrivals import ArrivalFile, Batch
from leasestream.files.bad_rows import BadRows
from leasestream.files.catalogs import load_catalog
from leasestream.files.conventions import Conventions
from leasestream.files.lone_rows import LoneRows
from leasestream.files.text import TextFile
from leasestream.views.rejections import Example, Rejections

from .terminal import progress, say, warn


@dataclass
class Reading:
    conventions: Conventions
    sort: bool = False
    keep_lone_rows: bool = False
    bad_rows_file: Path | None = None

    def __post_init__(self) -> None:
        self._bad_rows = BadRows(keep_all=self.bad_rows_file is not None)
        self.file: ArrivalFile | None = None
        self.rejections = Rejections()  # this and the next are for the report
        self.catalog_warnings: list[str] = []
        self._last_bad_row: tuple[int, str] | None = None

    def catalog(self, path: Path) -> Catalog:
        if self.bad_rows_file and self.bad_rows_file.resolve() == path.resolve():
            raise LeasestreamError(f"{path}: is an input of this command, and would be overwritten")
        return load_catalog(path, self.conventions.encoding, self._warn_of_catalog)

    def _warn_of_catalog(self, text: str) -> None:
        self.catalog_warnings.append(text)
        warn(text)

    def bad_row(self, line: int, refusal: Rejected) -> None:
        """A row with a count is one bad row, however many of its arrivals are rejected."""
        self.rejections.add(refusal.code, Example(f"line {line}", refusal.arrival_id, refusal.message))
        if (line, refusal.message) != self._last_bad_row or not (self.file and self.file.rows.has_counts):
            self._bad_rows.add(line, refusal)
        self._last_bad_row = line, refusal.message

    def batches(
        self,
        path: Path,
        catalog: Catalog | None,
        market: str | None = None,
        replay: bool = True,
        zone: ZoneInfo | None = None,
    ) -> Iterator[Batch]:
        """Without a catalog, days are those of `zone`, or of UTC. A replay closes every day up to the catalog's end."""
        zone = zone or ZoneInfo(catalog.timezone if catalog else "UTC")
        conventions, lone = replace(self.conventions, market=market), LoneRows(self.bad_row)
        if catalog:
            services = frozenset(service for _, service, _ in catalog.offers())
            facilities = frozenset(facility.id for facility in catalog.facilities)
            conventions = replace(
                conventions, market=market or catalog.market, known_services=services, known_facilities=facilities
            )
        if catalog and replay:
            end_us = day_start_us(catalog.end.toordinal() + 1, zone) if catalog.end else None
            lone = LoneRows(self.bad_row, day_start_us(catalog.start.toordinal(), zone), end_us)
        self.file = file = ArrivalFile(path, conventions, self.bad_row, warn, zone)
        self._write_bad_rows()  # none yet: a file that cannot be written stops the command before it does anything
        order, count = _Order(zone), 0
        for batch in file.batches(self.sort, None if self.keep_lone_rows else lone):
            order.note(batch[1])
            count += len(batch[1])
            yield batch
            progress(f"{path.name}: {count:,} events, {file.file.share_read:.0%} of the file")
        if order.late:
            warn(
                f"{path} is not in order of time: {order.late:,} of its arrivals come after one of a later day, "
                "and so are late; --sort takes them in order"
            )

    def flags(self) -> Iterator[str]:
        """With which another command reads the file in the same way."""
        for name in ("encoding", "date_order", "decimal", "service", "sheet"):
            if value := getattr(self.conventions, name):
                yield from ("--" + name.replace("_", "-"), value)
        for name, title in self.conventions.columns.items():
            yield from ("--column", f"{name}={title}")
        yield from ["--sort"] * self.sort + ["--keep-lone-rows"] * self.keep_lone_rows

    def _write_bad_rows(self) -> None:
        if self.file and self.bad_rows_file:
            self._bad_rows.write(self.bad_rows_file, TextFile(self.file.file.path, self.conventions.encoding))

    def report(self) -> bool:
        """Tells of the bad rows, and gives whether there were any."""
        bad = self._bad_rows
        if not bad.count or not self.file:
            return False
        self._write_bad_rows()
        for line in bad.summary(self.file.file.path):
            say(line)
        where = f"; all are in {self.bad_rows_file}" if self.bad_rows_file else ""
        hint = "" if bad.all_shown else "; --bad-rows FILE lists them all"
        say(f"{bad.count:,} {'row was' if bad.count == 1 else 'rows were'} left out{where or hint}")
        return True

    def finish(self) -> None:
        if self.report():
            raise typer.Exit(1)


class _Order:
    """Counts arrivals dated before an earlier row's day. A date years off is a slip, not disorder."""

    def __init__(self, zone: ZoneInfo):
        self._zone, self.late = zone, 0
        self._days: dict[str, tuple[int, int, int]] = {}  # by market: the latest day, and its first and last instants

    def note(self, arrivals: list[Event]) -> None:
        market, first, end = None, 0, 0
        for arrival in arrivals:
            if first <= arrival.time_us < end and arrival.has_offset and arrival.market == market:
                continue
            market = arrival.market
            latest, first, end = self._days.get(market, (0, 0, 0))
            day = (
                day_at(arrival.time_us, self._zone)
                if arrival.has_offset
                else EPOCH.toordinal() + arrival.time_us // DAY_US
            )
            if day > latest or day < latest - 3650:
                self._days[arrival.market] = day, day_start_us(day, self._zone), day_start_us(day + 1, self._zone)
            else:
                self.late += day < latest
