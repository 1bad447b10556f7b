"""How to read a user's files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from .common import Encoding, option

if TYPE_CHECKING:
    from ..reading import Reading


def reading_options(
    encoding: Encoding = None,
    date_order: Annotated[Literal["dmy", "mdy"] | None, option("For dates such as 03/04/2021.")] = None,
    decimal: Annotated[Literal["comma", "point"] | None, option("The decimal mark, for costs such as 1,250.")] = None,
    sort: Annotated[bool, option("Take the arrivals in order of time, not of the file.", "--sort")] = False,
    column: Annotated[
        list[str] | None,
        option("The column that holds a field, as in time=Reported. May be repeated.", metavar="FIELD=TITLE"),
    ] = None,
    service: Annotated[str | None, option("For rows that name no service.", metavar="NAME")] = None,
    sheet: Annotated[str | None, option("Of a workbook that has several tables.", metavar="NAME")] = None,
    keep_lone_rows: Annotated[
        bool, option("Keep a row dated far ahead of those around it.", "--keep-lone-rows")
    ] = False,
    bad_rows: Annotated[Path | None, option("Write every row that is left out here, as CSV.", metavar="OUT")] = None,
) -> "Reading":
    from leasestream.files.columns import read_mapping
    from leasestream.files.conventions import Conventions

    from ..reading import Reading

    conventions = Conventions(None, encoding, date_order, decimal, service, sheet, read_mapping(column or ()))
    return Reading(conventions, sort, keep_lone_rows, bad_rows)
