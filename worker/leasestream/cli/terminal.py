"""Data goes to standard output; progress and warnings go to standard error."""

import json
import sys
import time
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from leasestream.contract.records import COST_KINDS

_CLEAR_LINE = "\r\x1b[K"
_last_progress = time.monotonic()


def say(text: str) -> None:
    print(_CLEAR_LINE * sys.stderr.isatty() + text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    say(f"warning: {text}")


def progress(text: str) -> None:
    """One line that is rewritten on a terminal; elsewhere, a line every few seconds."""
    global _last_progress
    live = sys.stderr.isatty()
    if time.monotonic() - _last_progress > (0.1 if live else 3):
        _last_progress = time.monotonic()
        print(_CLEAR_LINE * live + text, end="\r" if live else "\n", file=sys.stderr, flush=True)


def end_progress() -> None:
    print(_CLEAR_LINE * sys.stderr.isatty(), end="", file=sys.stderr, flush=True)


def print_json(data: Any) -> None:
    end_progress()
    print(json.dumps(data, indent=2))


def money(amount: str | Decimal) -> str:
    return f"{Decimal(amount):,}"


def _width(text: str) -> int:
    return sum((unicodedata.east_asian_width(c) in "WF") + (not unicodedata.combining(c)) for c in text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are text, and the rest numbers. Control characters are shown escaped."""
    end_progress()
    cells = [[text if (text := str(cell)).isprintable() else repr(text) for cell in row] for row in (header, *rows)]
    widths = [max(_width(row[column]) for row in cells) for column in range(len(header))]
    for row in cells:
        padding = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        print("  ".join(cell + padding[n] if n < left else padding[n] + cell for n, cell in enumerate(row)).rstrip())


def print_bills(summaries: Iterable[dict[str, Any]]) -> None:
    print_table(
        ["market", "policy", "currency", "served", "leases", "dormant fees", "connections", "total"],
        (
            [s["market"], s["policy"], s["currency"], f"{s['arrivals']['served']:,}"]
            + [money(s["to_date"][kind]) for kind in (*COST_KINDS, "total")]
            for s in summaries
        ),
        left=3,
    )
