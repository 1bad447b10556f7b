"""A table of any kind: CSV, a sheet of a workbook, or Parquet."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import time, timedelta
from decimal import Decimal
from io import BytesIO
from itertools import islice

from leasestream.contract.errors import LeasestreamError, Rejected, quoted, suggestion

from .csv_rows import DELIMITERS, CsvRows
from .text import TextFile

Score = Callable[[list[str]], int]  # how many of a row's cells are titles that the reader knows
Cells = Sequence[object]  # text is stripped; a typed cell is a number, a date, a list or a mapping
_TITLE_LINES = 50  # may stand above the header
_BINARY_BYTES = 2**30


@dataclass
class Table:
    header: list[str]
    rows: Iterable[tuple[int, Cells | Rejected]]  # with their line numbers, and without the empty ones
    delimiter: str = ""

    @property
    def columns_found(self) -> str:
        titles = [quoted(title) for title in self.header if title]
        return "the columns found are " + (", ".join(titles[:40]) or "none") + ", ..." * (len(titles) > 40)


def plain_title(title: str) -> str:
    """Headers are compared in this form."""
    return "_".join(unicodedata.normalize("NFC", title).casefold().replace("-", " ").split())


def read_table(file: TextFile, score: Score, sheet: str | None = None) -> Table:
    """The header is the row near the top with the highest score."""
    if file.kind == "workbook":
        return _workbook(file, score, sheet)
    if file.kind == "Parquet":
        return _parquet(file)
    text = CsvRows(file)
    tops = [(delimiter, text.top(_TITLE_LINES, delimiter)) for delimiter in DELIMITERS]
    delimiter, top = max(tops, key=lambda each: _header_rank(each[1], score))
    index = -_header_rank(top, score)[2]
    header = top[index] if top else []
    return Table(header, text.rows(index + 1, delimiter, len(header)), delimiter)


def _header_rank(top: list[list[str]], score: Score) -> tuple[int, int, int, int]:
    """Of the best row. Among equals it is the first with three cells; the third number is minus its index."""
    ranks = ((score(row), min(sum(map(bool, row)), 3), -index, len(row)) for index, row in enumerate(top))
    return max(ranks, default=(0, 0, 0, 0))


@contextmanager
def _library_errors(file: TextFile) -> Iterator[None]:
    """Both libraries are written in Rust, whose panics do not derive from Exception."""
    try:
        yield
    except (LeasestreamError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        kind = "a spreadsheet (.xlsx, .xls or .ods)" if file.kind == "workbook" else file.kind
        raise file.error(f"cannot be read as {kind}: {str(error)[:200]}") from None


def _workbook(file: TextFile, score: Score, sheet: str | None) -> Table:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _library_errors(file):
        book = CalamineWorkbook.from_filelike(BytesIO(file.content(_BINARY_BYTES)))
        listed = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = [each.name for each in listed if each.visible == SheetVisibleEnum.Visible]
        if sheet and sheet not in book.sheet_names:
            raise file.error(f"has no sheet {quoted(sheet)}{suggestion(sheet, book.sheet_names)}")
        grids = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in ([sheet] if sheet else names)}
    tops = {name: [[str(cell).strip() for cell in row] for row in grid[:_TITLE_LINES]] for name, grid in grids.items()}
    ranks = {name: _header_rank(top, score) for name, top in tops.items() if top}
    if not ranks:
        return Table([], [])
    name = max(ranks, key=ranks.__getitem__)
    alike = [each for each, rank in ranks.items() if rank[0] == ranks[name][0] > 0]
    if len(alike) > 1:
        raise file.error(f"the sheets {', '.join(map(quoted, alike))} all have such a table: choose one with --sheet")
    index = -ranks[name][2]
    return Table(tops[name][index], _typed_rows(islice(enumerate(grids[name], 1), index + 1, None)))


def _parquet(file: TextFile) -> Table:
    from arro3.io import read_parquet

    with _library_errors(file):
        reader = read_parquet(BytesIO(file.content(_BINARY_BYTES)))
        header = [name.strip() for name in reader.schema.names]

    def rows() -> Iterator[Cells]:
        with _library_errors(file):
            for batch in reader:
                yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)

    return Table(header, _typed_rows(enumerate(rows(), 1)))


def _typed_rows(rows: Iterable[tuple[int, Cells]]) -> Iterator[tuple[int, Cells]]:
    for number, row in rows:
        cells = [_cell(value) for value in row]
        if any(cell not in ("", None) for cell in cells):
            yield number, cells


def _cell(value: object) -> object:
    match value:
        case str():
            return value.strip()
        case float() if value != value:  # NaN is how data frames write null
            return None
        case float():  # 15 digits are what a spreadsheet shows; the rest is binary noise
            return int(value) if value.is_integer() and abs(value) < 1e15 else Decimal(f"{value:.15g}")
        case time() | timedelta():
            return str(value)
        case list() if value and isinstance(value[0], tuple):  # a Parquet map
            return {key: _cell(each) for key, each in value}
        case dict():
            return {key: _cell(each) for key, each in value.items()}
    return value
