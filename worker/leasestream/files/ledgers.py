"""Ledger files: JSON Lines, or CSV if the name ends in .csv."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import msgspec

from leasestream.contract.errors import LeasestreamError

from .json_rows import DOCUMENT_BYTES, STARTS_DOCUMENT, document_rows
from .ledger_rows import CSV_COLUMNS, as_row, table_records
from .text import TextFile
from .writing import csv_writer, writer


def read_ledger(path: Path) -> Iterator[object]:
    """Records as JSON has them, from JSON or a table."""
    file = TextFile(path)
    if file.kind != "text" or (b"currency" in file.head.lower() and not re.search(rb'"seq"\s*:', file.head)):
        yield from table_records(file)
        return
    if STARTS_DOCUMENT.match(file.head):
        yield from (record for _, record in document_rows(file, file.whole(DOCUMENT_BYTES)))
        return
    for number, line in enumerate((line for lines in file.lines() for line in lines), 1):
        if line.strip():
            try:
                yield msgspec.json.decode(line)
            except (ValueError, RecursionError):
                raise file.error(f"line {number} is not JSON: a ledger is JSON Lines, or CSV with its header") from None


@contextmanager
def ledger_writer(path: Path | None, *inputs: Path | None) -> Iterator[Callable[[list[bytes]], object]]:
    """Takes lines without their ends. None discards them."""
    suffix = path and TextFile(path).suffix
    if path is None:
        yield lambda _: None
    elif suffix in (".xlsx", ".xls", ".ods", ".parquet"):
        raise LeasestreamError(f"{path}: {suffix} is not written: name a .csv file, which any spreadsheet opens")
    elif suffix == ".csv":
        with csv_writer(path, *inputs) as write_rows:
            write_rows([CSV_COLUMNS])
            yield lambda lines: write_rows(as_row(msgspec.json.decode(line)) for line in lines)
    else:
        with writer(path, *inputs) as write:
            yield lambda lines: lines and write(b"\n".join([*lines, b""]))


def write_csv(records: Iterable[dict[str, Any]], out: IO[str], header: bool = True) -> None:
    rows = csv.writer(out)
    rows.writerows([CSV_COLUMNS] * header)
    rows.writerows(map(as_row, records))
