"""A file of arrivals: JSON Lines, JSON, TOML, or a table."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from zoneinfo import ZoneInfo

from leasestream.contract.decode import Event, decode_usual, instant_us
from leasestream.contract.envelopes import Unwrapped, unwrap
from leasestream.contract.errors import Rejected

from .batches import Batch as Batch
from .batches import in_batches
from .catalogs import parse_document
from .columns import Columns, header_score
from .conventions import Ambiguous, Conventions, LocalForms
from .json_rows import DOCUMENT_BYTES, STARTS_DOCUMENT, document_rows
from .lone_rows import LoneRows
from .rows import Rows
from .tables import read_table
from .text import TextFile

_UTC = ZoneInfo("UTC")
_Unchecked = Iterable[tuple[int, Unwrapped | Rejected]]


class ArrivalFile:
    """`on_bad_row` gets each row that cannot be read, with its line number. `zone` is for times with no offset."""

    def __init__(
        self,
        path: Path,
        conventions: Conventions,
        on_bad_row: Callable[[int, Rejected], None],
        warn: Callable[[str], None] = lambda _: None,
        zone: ZoneInfo = _UTC,
    ):
        self.file = TextFile(path, conventions.encoding, warn)
        self.rows = Rows(zone)
        self._conventions, self._on_bad_row, self._zone = conventions, on_bad_row, zone
        self._forms = LocalForms(conventions)
        self._has_ids, self.took_last_resort = True, False
        self._doubted_id = False
        self._columns_of = lru_cache(100)(partial(Columns, conventions=conventions))

    def batches(self, sort: bool = False, lone: LoneRows | None = None) -> Iterator[Batch]:
        """To sort by time, it holds the whole file in memory."""
        batches = self._read()
        if not (self._conventions.market or "").isascii():
            batches = map(self._in_catalogs_spelling, batches)
        if sort:
            rows = [row for batch in batches for row in zip(*batch, strict=True)]
            batches = in_batches(sorted(rows, key=lambda row: instant_us(row[1], self._zone)))
        yield from self.rows.completed(lone.left_out_of(batches) if lone else batches)
        last = self.rows.last_departures()
        yield from lone.left_out_of(last) if lone else last

    def _in_catalogs_spelling(self, batch: Batch) -> Batch:
        market = self._conventions.market or ""
        forms = {unicodedata.normalize("NFC", market), unicodedata.normalize("NFD", market)}
        for event in batch[1]:
            event.market = market if event.market in forms else event.market
        return batch

    def _read(self) -> Iterator[Batch]:
        file = self.file
        if file.kind != "text":
            return self._table()
        if not file.head.strip() and len(file.head) < 1000:
            file.warn(f"{file.path}: is empty")
            return iter(())
        if file.suffix == ".toml":
            document = parse_document(file, file.whole(DOCUMENT_BYTES), as_json=False)
            if not isinstance(document, dict) or not isinstance(tables := document.get("arrivals"), list):
                raise file.error("has no [[arrivals]] tables")
            self._has_ids = any(isinstance(table, dict) and "id" in table for table in tables)
            return in_batches(self._checked(self._objects(enumerate(tables, 1))))
        is_document = STARTS_DOCUMENT.match(file.head)
        if not (is_document or file.head.lstrip().startswith(b"{") or file.suffix in (".jsonl", ".ndjson", ".json")):
            return self._table()
        self._has_ids = b'"id"' in file.head and "id" not in self._conventions.columns
        if is_document:
            return in_batches(self._checked(self._objects(document_rows(file, file.whole(DOCUMENT_BYTES)))))
        return self._json_lines()

    def _json_lines(self) -> Iterator[Batch]:
        first, quick = 1, not self._conventions.columns
        for lines in self.file.lines():
            numbers, events = [], []
            for number, line in enumerate(lines, first):
                if quick and (event := decode_usual(line)):
                    numbers.append(number)
                    events.append(event)
                elif line.strip():
                    for _, event in self._checked(self._objects([(number, line)])):
                        numbers.append(number)
                        events.append(event)
            first += len(lines)
            yield numbers, events

    def _objects(self, values: Iterable[tuple[int, object]]) -> Iterator[tuple[int, Unwrapped | Rejected]]:
        """With no ids, or with --column, they are a raw export: their keys are read as a table's header."""
        for number, value in values:
            for each in unwrap(value):
                if isinstance(each, Rejected):
                    yield number, each
                elif self._has_ids and not self._conventions.columns:
                    each.fields.pop("count", None)
                    yield number, each
                else:
                    columns = self._columns_of(tuple(each.fields))
                    self._has_ids |= columns.has_ids
                    self.took_last_resort |= columns.lacks_services
                    fields = columns.fields(list(each.fields.values()))
                    yield number, fields if isinstance(fields, Rejected) else Unwrapped(fields, each.source)

    def _table(self) -> Iterator[Batch]:
        file, conventions = self.file, self._conventions
        table = read_table(file, partial(header_score, conventions=conventions), conventions.sheet)
        columns = Columns(table.header, conventions)
        if len(table.header) < 2 and not columns.positions:
            raise file.error(
                "is neither JSON nor CSV with a header" if table.delimiter else "has no table with a header"
            )
        if problems := list(columns.problems()):
            raise file.error("\n  ".join([*(f"the header {problem}" for problem in problems), table.columns_found]))
        if columns.unread_count:
            file.warn(
                f"{file.path}: a row with an id is one arrival; to read the column 'count', give --column count=count"
            )
        if not columns.has_ids and (doubt := columns.possible_id()):
            file.warn(
                f"{file.path}: ids are derived from the rows; if they are in {doubt!r}, give --column id={doubt!r}"
            )
        self._forms, self._has_ids = LocalForms(conventions, table.delimiter), columns.has_ids
        self.took_last_resort, self.rows.from_table = columns.lacks_services, True
        rows = ((n, cells if isinstance(cells, Rejected) else columns.fields(cells)) for n, cells in table.rows)
        return in_batches(self._checked((n, row if isinstance(row, Rejected) else Unwrapped(row)) for n, row in rows))

    def _checked(self, rows: _Unchecked) -> Iterator[tuple[int, Event]]:
        for number, row in rows:
            try:
                if isinstance(row, Rejected):
                    raise row
                event = self.rows.event(number, *row, self._forms, derive_id=not self._has_ids)
            except Rejected as refusal:
                self._on_bad_row(number, refusal)
            except Ambiguous as doubt:
                raise self.file.error(f"line {number}: {doubt}") from None
            else:
                if event:
                    self._doubt_id(number, event.id)
                    yield number, event

    def _doubt_id(self, line: int, name: str) -> None:
        """A data frame writes 7 as 7.0 once its column has a gap. Published again, that row would be billed twice."""
        if name.endswith(".0") and name[:-2].isdigit() and not self._doubted_id:
            self._doubted_id = True
            self.file.warn(f"{self.file.path}: line {line}: ids are text, so {name!r} is not a repeat of {name[:-2]!r}")
