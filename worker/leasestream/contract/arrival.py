"""The arrival event."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from . import limits
from .fields import Amount, Latitude, Longitude, Model, Name
from .times import read_time

Time = Annotated[
    datetime,
    BeforeValidator(read_time),
    WithJsonSchema(
        {
            "type": ["string", "number"],
            "description": "ISO 8601 (with no offset: in the market's zone), or epoch seconds or milliseconds.",
        }
    ),
]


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
    costs: dict[Name, Amount] | None = Field(
        default=None,
        max_length=limits.FACILITIES,
        description="Connecting cost by facility id. A facility left out is unreachable.",
    )

    @field_validator("services", mode="before")
    @classmethod
    def _joined_by_plus(cls, value: object) -> object:
        return [name.strip() for name in value.split("+") if name.strip()] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_way_to_connect(self) -> Self:
        if (self.location is None) == (self.costs is None):
            raise ValueError(f"location, costs: give exactly one, not {'neither' if self.costs is None else 'both'}")
        return self
