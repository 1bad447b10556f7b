"""Writing a file safely: whole or not at all, never over an input, and with no formula in a CSV cell."""

import csv
import gzip
import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from leasestream.contract.errors import LeasestreamError

_FORMULA_STARTS = (*"=+-@\t\r\n", "\uff1d", "\uff0b", "\uff0d", "\uff20")


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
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
def writer(path: Path, *inputs: Path | None) -> Iterator[Callable[[bytes], object]]:
    """`-` is standard output, and a name in `.gz` is compressed."""
    if path.is_file() and any(each and each.exists() and path.samefile(each) for each in inputs):
        raise LeasestreamError(f"{path}: is an input of this command, and would be overwritten")
    with ExitStack() as stack:
        file = sys.stdout.buffer if str(path) == "-" else stack.enter_context(_replacing(path))
        yield (stack.enter_context(gzip.GzipFile("", "wb", 3, file, mtime=0)) if path.suffix == ".gz" else file).write


@contextmanager
def csv_writer(path: Path, *inputs: Path | None) -> Iterator[Callable[[Iterable[Iterable[object]]], None]]:
    """Takes rows, some at a time."""
    with writer(path, *inputs) as write:

        def write_rows(rows: Iterable[Iterable[object]]) -> None:
            csv.writer(text := io.StringIO()).writerows(rows)
            write(text.getvalue().encode(errors="backslashreplace"))

        write("\ufeff".encode())  # or a spreadsheet would take it for its own code page
        yield write_rows


def inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula, so it gets a leading apostrophe."""
    return "'" + value if isinstance(value, str) and _like_a_formula(value) else value


def revived(text: str) -> str:
    """The reverse of `inert`."""
    return text[1:] if text.startswith("'") and _like_a_formula(text) else text


def _like_a_formula(text: str) -> bool:
    return text.lstrip(" '").startswith(_FORMULA_STARTS)
