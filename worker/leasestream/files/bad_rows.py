"""The rows that were left out, summed up by cause."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from leasestream.contract.errors import Rejected

from .text import TextFile
from .writing import csv_writer, inert

_FEW_ROWS = 40  # so many are all shown
_FIRST_FEW = 5  # of each cause, when there are more
_MOST_CAUSES = 20
_HINT = re.compile(r" \(did you mean .*")
_PARTICULARS = re.compile(
    r"""'(?:[^'\\]|\\.)*'(?!\w)|"(?!open")(?:[^"\\]|\\.)*"|(?<![\w.])[0-9][-0-9,.]*[0-9]|\b[0-9]\b"""
)
_ROW_CHARS = 2000


class BadRows:
    def __init__(self, keep_all: bool):
        self.count = 0
        self._all: list[tuple[int, str, str, str]] | None = [] if keep_all else None
        self._counts: Counter[str] = Counter()
        self._first: dict[str, list[tuple[int, str]]] = {}  # by cause: lines and messages

    def add(self, line: int, refusal: Rejected) -> None:
        """Messages have one cause if they differ only in the values that they quote."""
        self.count += 1
        cause = refusal.code + _PARTICULARS.sub("", _HINT.sub("", refusal.message.replace("'s ", " ")))
        self._counts[cause] += 1
        if len(first := self._first.setdefault(cause, [])) < _FEW_ROWS:
            hint = "; --now sets that clock for a replay" * (refusal.code == "in_future")
            first.append((line, f"{refusal.message} [{refusal.code}]{hint}"))
        if self._all is not None:
            self._all.append((line, refusal.code, refusal.message, refusal.arrival_id or ""))

    def summary(self, path: Path) -> Iterator[str]:
        """The commonest cause first."""
        causes = self._counts.most_common()
        each, most = (_FEW_ROWS, _FEW_ROWS) if self.all_shown else (_FIRST_FEW, _MOST_CAUSES)
        for cause, count in causes[:most]:
            yield from (f"{path}: line {line}: {message}" for line, message in self._first[cause][:each])
            if count > each:
                yield f"  and {count - each:,} more: {count:,} rows have this cause"
        if others := causes[most:]:
            yield f"  and {sum(count for _, count in others):,} rows with {len(others):,} other causes"

    @property
    def all_shown(self) -> bool:
        return self.count <= _FEW_ROWS

    def write(self, out: Path, source: TextFile) -> None:
        """As CSV, with the text of each line if `source` is text that can be read again."""
        rows, texts = sorted(self._all or ()), {}
        if rows and source.path.is_file() and source.kind == "text" and source.suffix != ".toml":
            wanted, lines = {row[0] for row in rows}, (line for lines in source.lines() for line in lines)
            texts = {number: line.decode()[:_ROW_CHARS] for number, line in enumerate(lines, 1) if number in wanted}
        with csv_writer(out, source.path) as write:
            write([("line", "code", "message", "id", "row")])
            write([line, *map(inert, (*rest, texts.get(line, "")))] for line, *rest in rows)
