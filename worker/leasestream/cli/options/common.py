"""Single options that several commands share, and the means to share a group of them."""

import functools
import inspect
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from leasestream.contract.errors import LeasestreamError, quoted

Policy = Literal["guarded", "planner", "competitive", "deterministic", "paper", "greedy", "nearest"]


def option(
    help: str,
    *names: str,
    metavar: str | None = None,
    env: str | None = None,
    min: int | None = None,
    max: int | None = None,
) -> object:
    """Typer reads the variable as well as the flag, so a setting is declared once and `--help` lists both.
    pydantic-settings would need a second declaration, and 0.21 s of CPU to import, where all `--help` takes 0.12."""
    return typer.Option(*names, help=help, metavar=metavar, envvar=env and f"LEASESTREAM_{env}", min=min, max=max)


CatalogFile = Annotated[Path, option("The catalog, in TOML or JSON.", "--catalog", metavar="FILE")]
ArrivalsFile = Annotated[
    Path, option("JSON Lines, JSON, CSV, .xlsx or Parquet; plain or gzip.", "--arrivals", metavar="FILE")
]
LedgerOut = Annotated[
    Path | None, option("Write the ledger here: JSON Lines, or CSV if it ends in .csv.", "--ledger", metavar="OUT")
]
MarketName = Annotated[str, option("The market.", "--market", metavar="NAME")]
Seed = Annotated[
    int | None, option("In place of the catalog's seed.", "--seed", min=-(2**63), max=2**63 - 1, metavar="N")
]
AsJson = Annotated[bool, option("Print JSON.", "--json")]
TimeLimit = Annotated[float, option("For the search for the optimum.", "--time-limit", min=0, metavar="SECONDS")]
Timeout = Annotated[float, option("Give up after so long without progress.", "--timeout", min=0, metavar="SECONDS")]
Backfill = Annotated[
    bool,
    option(
        "Allow a new wall-clock market whose start is past: each day since is billed.", "--backfill", env="BACKFILL"
    ),
]
Encoding = Annotated[
    str | None, option("Of the files, if not UTF-8, UTF-16 or Windows-1252.", "--encoding", metavar="NAME")
]


def read_date(text: str, flag: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise LeasestreamError(f"{flag}: {quoted(text)} is not a date in the form 2027-01-04") from None


def grouped(**groups: Callable[..., object]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command the options of each group's function, and passes it that function's result by name."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}
        own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
        parameters = [
            p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *(p for each in members.values() for p in each.values()))
        ]

        @functools.wraps(command)
        def run(**values: object) -> None:
            made = {name: group(**{key: values.pop(key) for key in members[name]}) for name, group in groups.items()}
            command(**values, **made)

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
