"""The rows of a CSV file. A fault in one row never costs the rows after it."""

import csv
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice

from leasestream.contract import limits
from leasestream.contract.errors import Rejected

from .text import TextFile

DELIMITERS = ",;\t|"
_LINES_IN_A_ROW = 100  # a quoted cell may hold line breaks


class CsvRows:
    def __init__(self, file: TextFile):
        csv.field_size_limit(2 * limits.EVENT_BYTES)
        self._lines = (line.decode() for lines in file.lines() for line in lines)
        self._top: list[str] = []

    def top(self, count: int, delimiter: str) -> list[list[str]]:
        """The first lines, as they would be with this delimiter."""
        self._top += islice(self._lines, count - len(self._top))
        rows = (
            csv.reader([line[: limits.EVENT_BYTES]], delimiter=delimiter, skipinitialspace=True) for line in self._top
        )
        return [[cell.strip().strip("\ufeff") for cell in next(row, [])] for row in rows]

    def rows(self, skipped: int, delimiter: str, width: int) -> Iterator[tuple[int, list[str] | Rejected]]:
        """A row may be shorter than `width`, the header's, and is never longer."""
        lines = islice(enumerate(chain(self._top, self._lines), 1), skipped, None)
        ahead: deque[tuple[int, str]] = deque()
        while entry := ahead.popleft() if ahead else next(lines, None):
            number, text = entry
            if len(text) > limits.EVENT_BYTES:
                yield number, Rejected("too_large", f"row: is larger than the limit of {limits.EVENT_BYTES:,} bytes")
                continue
            cells = _cells(text, delimiter)
            if cells is None:
                ahead.extend(islice(lines, _LINES_IN_A_ROW - len(ahead)))
                cells = _over_several_lines(text, ahead, delimiter, width)
            if cells is None:
                yield (
                    number,
                    Rejected("invalid_field", "row: has a quotation mark that is not closed, or text after one"),
                )
            elif any(cells[width:]):
                hint = ": decimal commas and lists need quotes or semicolons" * (delimiter == ",")
                yield (
                    number,
                    Rejected("invalid_field", f"row: has {len(cells)} cells, and the header has {width}{hint}"),
                )
            elif any(cells):
                yield number, cells[:width]


def _cells(text: str, delimiter: str) -> list[str] | None:
    if '"' not in text:
        return [cell.strip() for cell in text.split(delimiter)]
    try:
        cells = next(csv.reader([text.rstrip(" ")], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return None
    return [cell.strip() for cell in cells]


def _over_several_lines(text: str, ahead: deque[tuple[int, str]], delimiter: str, width: int) -> list[str] | None:
    """A stray quotation mark must not swallow the rows after it, so only a row of the right width counts."""
    for taken, (_, line) in enumerate(ahead, 1):
        text += "\n" + line
        cells = _cells(text, delimiter) if '"' in line else None
        if cells and len(cells) == width:
            for _ in range(taken):
                ahead.popleft()
            return cells
    return None
