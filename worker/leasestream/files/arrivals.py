"""Arrival files: JSON Lines, JSON, CSV or TOML."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from zoneinfo import ZoneInfo

from leasestream.contract.decode import (
    CheckedArrival,
    Event,
    check_arrival,
    decode_usual,
    instant_us,
    read_event,
    unwrap,
)
from leasestream.contract.errors import Rejected
from leasestream.contract.json_text import Fields

from .catalogs import parse_document
from .conventions import Ambiguous, Conventions
from .csv_rows import CsvRows
from .json_rows import DOCUMENT_BYTES, STARTS_DOCUMENT, as_fields, document_rows
from .stays import Batch as Batch
from .stays import Departures, as_batch
from .text import TextFile

Rows = Iterable[tuple[int, Fields | Rejected]]
_BATCH_ROWS = 2000
_UTC = ZoneInfo("UTC")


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
        self.conventions = conventions
        self.on_bad_row = on_bad_row
        self._zone, self._departures = zone, Departures(zone)

    def batches(self, sort: bool = False) -> Iterator[Batch]:
        """To sort by time, it holds the whole file in memory."""
        return self._departures.merged(self._sorted() if sort else self._read())

    def _read(self) -> Iterator[Batch]:
        file = self.file
        blocks = file.blocks()
        head = next(blocks, b"")
        blocks = chain([head], blocks)
        if not head.strip() and len(head) < 1000:
            file.warn(f"{file.path}: is empty")
        elif file.suffix == ".toml":
            document = parse_document(file, file.whole(DOCUMENT_BYTES, blocks), as_json=False)
            if not isinstance(document, dict) or not isinstance(tables := document.get("arrivals"), list):
                raise file.error("has no [[arrivals]] tables")
            yield from self._checked(enumerate(map(as_fields, tables), 1))
        elif STARTS_DOCUMENT.match(head):
            yield from self._checked(document_rows(file, file.whole(DOCUMENT_BYTES, blocks)))
        elif head.lstrip().startswith(b"{") or file.suffix in (".jsonl", ".ndjson", ".json"):
            yield from self._json_lines(blocks)
        else:
            rows = CsvRows(file, blocks)
            yield from self._checked(rows, point_in_doubt=rows.delimiter == ";")

    def _sorted(self) -> Iterator[Batch]:
        rows = [row for batch in self._read() for row in zip(*batch, strict=True)]
        rows.sort(key=lambda row: instant_us(row[1], self._zone))
        return (as_batch(rows[start : start + _BATCH_ROWS]) for start in range(0, len(rows), _BATCH_ROWS))

    def _json_lines(self, blocks: Iterator[bytes]) -> Iterator[Batch]:
        first = 1
        for lines in self.file.lines(blocks):
            numbers, arrivals = [], []
            for number, line in enumerate(lines, first):
                if arrival := decode_usual(line) or (line.strip() and self._check(number, _fields(line))):
                    numbers.append(number)
                    arrivals.append(arrival)
            first += len(lines)
            yield numbers, arrivals

    def _checked(self, rows: Rows, point_in_doubt: bool = False) -> Iterator[Batch]:
        rows = iter(rows)
        while part := list(islice(rows, _BATCH_ROWS)):
            good = [(n, arrival) for n, fields in part if (arrival := self._check(n, fields, point_in_doubt))]
            yield [number for number, _ in good], [arrival for _, arrival in good]

    def _check(self, number: int, fields: Fields | Rejected, point_in_doubt: bool = False) -> Event | None:
        try:
            if isinstance(fields, Rejected):
                raise fields
            fields = self.conventions.normalise(unwrap(fields), point_in_doubt)
            left = fields.get("left")
            if left or ("left" in fields and "stay_days" not in fields):
                fields["stay_days"] = "open"
            event = check_arrival(fields)
            if left and isinstance(event, CheckedArrival):
                self._departures.note(number, event, left)
            return event
        except Rejected as refusal:
            self.on_bad_row(number, refusal)
        except Ambiguous as doubt:
            raise self.file.error(f"line {number}: {doubt}") from None
        return None


def _fields(line: bytes) -> Fields | Rejected:
    try:
        return read_event(line)
    except Rejected as refusal:
        return refusal
