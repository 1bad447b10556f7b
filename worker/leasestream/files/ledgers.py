"""Ledger files: JSON Lines in, and CSV out."""

import csv
import gzip
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import msgspec

from leasestream.contract.errors import LeasestreamError

from .text import TextFile

CSV_COLUMNS = (
    "seq", "id", "type", "market", "day", "currency", "amount", "facility", "service", "lease_type", "first_day",
    "last_day", "reason", "expected_saving", "arrival_id", "late", "leases", "dormant_fees", "connections",
)  # fmt: skip
_FORMULA_STARTS = (*"=+-@\t\r\n", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def read_ledger(path: Path) -> Iterator[object]:
    file = TextFile(path)
    for number, line in enumerate((line for lines in file.lines() for line in lines), 1):
        if line.strip():
            try:
                yield msgspec.json.decode(line)
            except (ValueError, RecursionError):
                raise file.error(f"line {number} is not JSON: a ledger has one record on each line") from None


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Writes beside `path` and renames at the end, so that a failure leaves an earlier file as it was."""
    target = path.resolve() if path.is_file() else path
    direct = target.exists() and not target.is_file()  # a pipe or a device
    draft = target if direct else target.with_name(f".{target.name[:100]}.{os.getpid()}")
    try:
        file = draft.open("wb")
    except OSError as error:
        raise LeasestreamError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        with file:
            yield file
        if not direct:
            draft.replace(target)
    finally:
        if not direct:
            draft.unlink(missing_ok=True)


@contextmanager
def ledger_writer(path: Path | None, *inputs: Path | None) -> Iterator[Callable[[list[bytes]], object]]:
    """Takes lines without their ends. `-` is standard output, a name in `.gz` is compressed, and None discards."""
    if path is None:
        yield lambda _: None
        return
    if path.is_file() and any(each and each.exists() and path.samefile(each) for each in inputs):
        raise LeasestreamError(f"{path}: is an input of this command, and would be overwritten")
    with ExitStack() as stack:
        file: IO[bytes] | gzip.GzipFile = (
            sys.stdout.buffer if str(path) == "-" else stack.enter_context(replacing(path))
        )
        if path.suffix == ".gz":
            file = stack.enter_context(gzip.GzipFile("", "wb", 3, file, mtime=0))
        yield lambda lines: lines and file.write(b"\n".join(lines) + b"\n")


def write_csv(records: Iterable[dict[str, Any]], out: IO[str], header: bool = True) -> None:
    """One row for each record. A statement has no amount, so the amount column adds up to the bill."""
    writer = csv.DictWriter(out, CSV_COLUMNS, extrasaction="ignore")
    if header:
        writer.writeheader()
    for record in records:
        row = record | record.get("totals", {})
        if record["type"] == "assignment":
            links = row.pop("connections")
            row["facility"] = " | ".join(link["facility"] for link in links)
            row["service"] = " | ".join("+".join(link["services"]) for link in links)
            row["late"] = str(record["late"]).lower()
        writer.writerow({column: _inert(value) for column, value in row.items()})


def _inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return "'" + value if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value
