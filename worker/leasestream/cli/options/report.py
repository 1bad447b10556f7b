"""What the HTML report is asked besides."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from leasestream.contract.errors import LeasestreamError

from .common import option

if TYPE_CHECKING:
    from leasestream.backtest.replay import Setting
    from leasestream.backtest.what_if import Questions

    from ..reading import Reading

QuestionsOf = Callable[["Setting", "Reading", Path | None], "Questions"]


def report_options(
    without: Annotated[
        list[str] | None, option("In the report: replay without it. May be repeated.", metavar="FACILITY[/SERVICE]")
    ] = None,
    more: Annotated[
        list[str] | None,
        option("In the report: replay with half as many units again. May be repeated.", metavar="FACILITY[/SERVICE]"),
    ] = None,
    what_ifs: Annotated[
        int | None,
        option("How many offers the report picks for each of those. By default 2 to 12.", min=0, metavar="N"),
    ] = None,
    against: Annotated[
        Path | None, option("In the report: another catalog, such as a new quote, side by side.", metavar="FILE")
    ] = None,
) -> QuestionsOf:
    def questions(setting: "Setting", reading: "Reading", html: Path | None) -> "Questions":
        from leasestream.backtest.what_if import Questions

        if (without or more or against or what_ifs) and not html:
            raise LeasestreamError("--without, --more, --what-ifs and --against are answered in the report: add --html")
        if against and html and against.resolve() == html.resolve():
            raise LeasestreamError(f"{html}: is an input of this command, and would be overwritten")
        asked = Questions(without or (), more or (), what_ifs, reading.catalog(against) if against else None)
        asked.check(setting)
        return asked

    return questions
