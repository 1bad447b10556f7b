"""The rows of a CSV file of arrivals."""

import csv
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any

from leasestream.contract import limits
from leasestream.contract.errors import Rejected, quoted, suggestion
from leasestream.contract.json_text import Fields

from .text import TextFile

_NEEDED = ("id", "time", "services")
_KNOWN = {
    name: name for name in (*_NEEDED, "market", "lat", "lon", "size", "stay_days", "left", "type", "arrival_id")
} | {
    "service": "services",
    "latitude": "lat",
    "longitude": "lon",
    "lng": "lon",
}
_TITLE_LINES = 50
_LINES_IN_A_ROW = 100  # a quoted cell may hold line breaks


class CsvRows:
    def __init__(self, file: TextFile, blocks: Iterator[bytes]):
        csv.field_size_limit(2 * limits.EVENT_BYTES)
        self._file = file
        self._lines = enumerate((line.decode() for lines in file.lines(blocks) for line in lines), 1)
        self.delimiter, self._header = self._find_header()
        self._columns: dict[str, int] = {}
        for position, title in enumerate(self._header):
            name = "costs." + title[6:].strip() if title.lower().startswith("costs.") else _KNOWN.get(title.lower())
            if name and self._columns.setdefault(name, position) != position:
                raise file.error(f"the header has two columns for {quoted(name)}")
        if not {"lat", "lon"} <= self._columns.keys() and not any(n.startswith("costs.") for n in self._columns):
            raise file.error("the header needs the columns lat and lon, or a column costs.FACILITY for each facility")

    def _find_header(self) -> tuple[str, list[str]]:
        closest: tuple[int, list[str]] = 0, []
        for _, line in islice(self._lines, _TITLE_LINES):
            for delimiter in ",;\t|":
                cells = next(csv.reader([line[: limits.EVENT_BYTES]], delimiter=delimiter, skipinitialspace=True), [])
                titles = [cell.strip().strip("\ufeff") for cell in cells]
                found = len({_KNOWN.get(title.lower()) for title in titles} & set(_NEEDED))
                if found == len(_NEEDED):
                    return delimiter, titles
                closest = max(closest, (found, titles))
        if not closest[0]:
            raise self._file.error("is neither JSON nor CSV with a header that names id, time and services")
        missing = next(name for name in _NEEDED if name not in {_KNOWN.get(title.lower()) for title in closest[1]})
        raise self._file.error(f"the header has no column {missing!r}{suggestion(missing, closest[1][:100])}")

    def _cells(self, text: str) -> list[str] | None:
        if '"' not in text:
            return text.split(self.delimiter)
        try:
            return next(csv.reader([text.rstrip(" ")], delimiter=self.delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return None

    def __iter__(self) -> Iterator[tuple[int, Fields | Rejected]]:
        ahead: deque[tuple[int, str]] = deque()
        while entry := ahead.popleft() if ahead else next(self._lines, None):
            number, text = entry
            if len(text) > limits.EVENT_BYTES:
                yield number, Rejected("too_large", f"row: is larger than the limit of {limits.EVENT_BYTES:,} bytes")
                continue
            cells = self._cells(text)
            if cells is None:
                ahead.extend(islice(self._lines, _LINES_IN_A_ROW - len(ahead)))
                cells = self._over_several_lines(text, ahead)
            if cells is None:
                yield (
                    number,
                    Rejected("invalid_field", "row: has a quotation mark that is not closed, or text after one"),
                )
            elif any(cell.strip() for cell in cells):
                yield number, self._fields([cell.strip() for cell in cells])

    def _over_several_lines(self, text: str, ahead: deque[tuple[int, str]]) -> list[str] | None:
        """A stray quotation mark must not swallow the rows after it, so only a row of the right width counts."""
        for taken, (_, line) in enumerate(ahead, 1):
            text += "\n" + line
            cells = self._cells(text) if '"' in line else None
            if cells and len(cells) == len(self._header):
                for _ in range(taken):
                    ahead.popleft()
                return cells
        return None

    def _fields(self, cells: list[str]) -> Fields | Rejected:
        width = len(self._header)
        if any(cells[width:]) or len(cells) <= max(self._columns.values()):
            hint = ": decimal commas need quotes or semicolons" if len(cells) > width and self.delimiter == "," else ""
            return Rejected("invalid_field", f"row: has {len(cells)} cells, and the header has {width}{hint}")
        fields: dict[str, Any] = {}
        for name, position in self._columns.items():
            if not cells[position]:
                if name in ("left", "stay_days"):
                    fields[name] = None
                continue
            if name in ("lat", "lon"):
                fields.setdefault("location", {})[name] = cells[position]
            elif name.startswith("costs."):
                fields.setdefault("costs", {})[name[6:]] = cells[position]
            else:
                fields[name] = cells[position]
        return fields
