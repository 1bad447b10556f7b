"""How to read a user's files."""

from typing import TYPE_CHECKING, Annotated, Literal

from .common import Encoding, option

if TYPE_CHECKING:
    from ..reading import Reading


def reading_options(
    encoding: Encoding = None,
    date_order: Annotated[Literal["dmy", "mdy"] | None, option("For dates such as 03/04/2021.")] = None,
    decimal: Annotated[Literal["comma", "point"] | None, option("The decimal mark, for costs such as 1,250.")] = None,
    sort: Annotated[bool, option("Take the arrivals in order of time, not of the file.", "--sort")] = False,
) -> "Reading":
    from leasestream.files.conventions import Conventions

    from ..reading import Reading

    return Reading(Conventions(None, encoding, date_order, decimal), sort)
