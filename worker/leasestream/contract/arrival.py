"""The events that producers send: a client arrives, and may later depart."""

import re
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from . import limits
from .errors import quoted
from .fields import Cost, Latitude, Longitude, Model, Name
from .spellings import respelled
from .time_text import read_time

Time = Annotated[
    datetime,
    BeforeValidator(read_time),
    WithJsonSchema(
        {
            "type": ["string", "number"],
            "description": "ISO 8601 (with no offset: in the market's zone), or an epoch time in any unit.",
        }
    ),
]

LARGEST_SIZE = 1_000_000_000
LONGEST_STAY_DAYS = 36_600
_WHOLE = re.compile(r"\+?([0-9]{1,20})([.,]0{1,2})?")


def whole_number(value: object) -> int | None:
    """Of 3, 3.0 or "3". None for anything else, and for a negative number."""
    found = _WHOLE.fullmatch(str(value).strip()) if isinstance(value, str | int | float | Decimal) else None
    return int(found[1]) if found else None


def _size(value: object) -> int:
    size = whole_number(value)
    if not size or size > LARGEST_SIZE:
        raise ValueError(f"must be a whole number of places from 1 to {LARGEST_SIZE:,}, not {quoted(value)}")
    return size


def _stay(value: object) -> int | str:
    if isinstance(value, str) and value.strip().lower() == "open":
        return "open"
    days = whole_number(value)
    if not days or days > LONGEST_STAY_DAYS:
        raise ValueError(
            f'must be "open", or a whole number from 1 (the arrival\'s own day) to {LONGEST_STAY_DAYS:,}, '
            f"not {quoted(value)}"
        )
    return days


class Location(Model):
    """A point on the globe, in degrees."""

    lat: Latitude
    lon: Longitude


class Arrival(Model):
    """A client who must be served at once. It gives exactly one of `location` and `costs`."""

    id: Name = Field(description="Counts once per market.")
    market: Name
    time: Time
    services: tuple[Name, ...] = Field(min_length=1, max_length=limits.SERVICES)
    location: Location | None = None
    costs: dict[Name, Cost] | None = Field(
        default=None,
        max_length=limits.FACILITIES,
        description="Connecting cost by facility id. A facility left out is unreachable.",
    )
    size: Annotated[int, Field(ge=1, le=LARGEST_SIZE), BeforeValidator(_size)] = Field(
        default=1, description="The places taken in each service."
    )
    stay_days: Annotated[
        Annotated[int, Field(ge=1, le=LONGEST_STAY_DAYS)] | Literal["open"], BeforeValidator(_stay)
    ] = Field(default=1, description="Counts the arrival's own day. An open stay lasts until a departure.")

    @model_validator(mode="before")
    @classmethod
    def _usual_spellings(cls, given: object) -> object:
        return respelled(given) if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _one_way_to_connect(self) -> Self:
        if (self.location is None) == (self.costs is None):
            raise ValueError(f"location, costs: give exactly one, not {'neither' if self.costs is None else 'both'}")
        return self


class Departure(Model):
    """A client has gone, and its places are free. It ends an open stay, or a fixed one early."""

    type: Literal["departure"] = "departure"
    market: Name
    arrival_id: Name
    time: Time
