"""The `leasestream` command. Each module imports what it needs only when it runs, so that `--help` is instant."""

import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from leasestream.contract.errors import LeasestreamError

from . import catalog

# Each is a function in the module of the same name. `--help` lists them in this order.
_COMMANDS = (
    "demo", "sample", "backtest", "compare", "worker", "publish", "close", "credit", "ledger", "status",
    "outlook", "rejections", "move", "doctor", "topics", "acls", "audit", "optimum", "graph", "benchmark", "schemas",
)  # fmt: skip

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    rich_markup_mode=None,
    no_args_is_help=True,
)
for name in _COMMANDS:
    app.command()(getattr(import_module(f"{__name__}.{name}"), name))
app.add_typer(catalog.app, name="catalog")


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("leasestream", version("leasestream"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Arrivals in; leases, dormant fees and an exact bill out. Start with `leasestream demo`."""


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no matrix products here: its threads would only cost time
    gc.set_threshold(50_000)  # imports and batches make many objects, and hardly any cycles
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="leasestream")
    except LeasestreamError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"error: {error.filename or 'output'}: {error.strerror or error}", file=sys.stderr)
        sys.exit(2)
