"""Arrival files: JSON Lines, JSON, CSV or TOML."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from zoneinfo import ZoneInfo

from leasestream.contract.decode import CheckedArrival, check_arrival, decode_usual, read_event, unwrap
from leasestream.contract.errors import Rejected
from leasestream.contract.json_text import Fields
from leasestream.contract.times import localize

from .catalogs import parse_document
from .conventions import Ambiguous, Conventions
from .csv_rows import CsvRows
from .json_rows import DOCUMENT_BYTES, STARTS_DOCUMENT, as_fields, document_rows
from .text import TextFile

Batch = tuple[list[int], list[CheckedArrival]]  # line numbers, and the arrivals on them
Rows = Iterable[tuple[int, Fields | Rejected]]
_BATCH_ROWS = 2000


class ArrivalFile:
    """`on_bad_row` gets each row that cannot be read, with its line number."""

    def __init__(
        self,
        path: Path,
        conventions: Conventions,
        on_bad_row: Callable[[int, Rejected], None],
        warn: Callable[[str], None] = lambda _: None,
    ):
        self.file = TextFile(path, conventions.encoding, warn)
        self.conventions = conventions
        self.on_bad_row = on_bad_row

    def batches(self) -> Iterator[Batch]:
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

    def sorted_batches(self, zone: ZoneInfo) -> Iterator[Batch]:
        """By time, holding the whole file in memory. `zone` is for times with no offset."""
        rows = [row for batch in self.batches() for row in zip(*batch, strict=True)]
        rows.sort(key=lambda row: row[1].time_us if row[1].has_offset else localize(row[1].time_us, zone))
        for start in range(0, len(rows), _BATCH_ROWS):
            part = rows[start : start + _BATCH_ROWS]
            yield [number for number, _ in part], [arrival for _, arrival in part]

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

    def _check(self, number: int, fields: Fields | Rejected, point_in_doubt: bool = False) -> CheckedArrival | None:
        try:
            if isinstance(fields, Rejected):
                raise fields
            return check_arrival(self.conventions.normalise(unwrap(fields), point_in_doubt))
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
