"""Data goes to standard output; progress and warnings go to standard error. Rich is imported only when it draws."""

import atexit
import json
import sys
import textwrap
import time
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.live import Live

AMOUNT_HEADS = ("leases", "dormant fees", "connections", "total")
_live: "Live | None" = None
_last_progress: float | None = None


def say(text: str) -> None:
    end_progress()
    print(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    say(f"warning: {text}")


def progress(text: str) -> None:
    """One line that is rewritten on a terminal; elsewhere, a line every few seconds."""
    global _live, _last_progress
    _last_progress = _last_progress or time.monotonic()  # work that is soon done shows none
    if time.monotonic() - _last_progress < (0.1 if sys.stderr.isatty() else 3):
        return
    _last_progress = time.monotonic()
    if not sys.stderr.isatty():
        say(text)
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    if _live is None:
        _live = Live(console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False)
        _live.start()
        _live.console.show_cursor()  # a command that is killed could not bring it back
    _live.update(Text(text, no_wrap=True), refresh=True)


@atexit.register
def end_progress() -> None:
    global _live
    if _live:
        _live.stop()
    _live = None


def print_json(data: object) -> None:
    end_progress()
    print(json.dumps(data, indent=2))


def print_command(parts: Iterable[str]) -> None:
    """For a shell, continued over several lines if it is long. No part is split."""
    lines = textwrap.wrap(
        " ".join(part.replace(" ", "\0") for part in parts), 100, break_long_words=False, break_on_hyphens=False
    )
    print(" \\\n  ".join(lines).replace("\0", " "))


def money(amount: str | Decimal) -> str:
    return f"{Decimal(amount):,}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are text, and the rest numbers. Nothing is cut, wrapped or read as markup."""
    from rich.console import Console
    from rich.table import Column, Table

    end_progress()
    columns = (Column(name, justify="left" if n < left else "right") for n, name in enumerate(header))
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(text if (text := str(cell)).isprintable() else repr(text) for cell in row))
    for line in Console(width=1_000_000, markup=False, emoji=False).render_lines(table, pad=False):
        print("".join(segment.text for segment in line).rstrip())


def amounts(costs: Mapping[str, str]) -> list[str]:
    """The cells under AMOUNT_HEADS."""
    return [money(costs[head.replace(" ", "_")]) for head in AMOUNT_HEADS]


def print_bills(summaries: Iterable[dict[str, Any]]) -> None:
    rows = (
        [each["market"], each["policy"], each["currency"], f"{each['arrivals']['served']:,}", *amounts(each["to_date"])]
        for each in summaries
    )
    print_table(["market", "policy", "currency", "served", *AMOUNT_HEADS], rows, left=3)
