"""Field types that the catalog and the arrival share, and plain words for pydantic's errors."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, StringConstraints, WithJsonSchema
from pydantic_core import ErrorDetails

from . import limits
from .errors import quoted
from .money import read_amount


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, hide_input_in_errors=True)


def _whole_number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _degrees(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value.replace(",", ".") if isinstance(value, str) else value


def _plain(amount: Decimal) -> str:
    return format(amount, "f")


Name = Annotated[
    str, StringConstraints(min_length=1, max_length=limits.NAME_CHARS), BeforeValidator(_whole_number_as_text)
]
Latitude = Annotated[float, Field(ge=-90, le=90, allow_inf_nan=False), BeforeValidator(_degrees)]
Longitude = Annotated[float, Field(ge=-180, le=180, allow_inf_nan=False), BeforeValidator(_degrees)]
Amount = Annotated[
    Decimal,
    BeforeValidator(read_amount),
    PlainSerializer(_plain, when_used="json"),
    WithJsonSchema({"type": ["string", "number"], "minimum": 0, "description": "A non-negative amount."}),
]


def key_path(location: Sequence[int | str]) -> str:
    """For example `facilities[2].services.ward`."""
    path = ""
    for step in location:
        if isinstance(step, int):
            path += f"[{step}]"
        elif step != "[key]":
            path += "." + (step if re.fullmatch(r"[\w-]{1,60}", step) else quoted(step))
    return path.lstrip(".")


def cause(error: ErrorDetails) -> str:
    """What is wrong, without the value that pydantic saw."""
    match error["type"]:
        case "missing":
            return "is missing"
        case "model_type" | "dict_type":
            return "must be an object with keys"
        case "tuple_type":
            return "must be a list"
        case "too_short" | "string_too_short":
            return "must not be empty"
        case "too_long":
            return f"has more than the limit of {error['ctx']['max_length']:,} entries"
    return re.sub(r"^(Input|String) should", "must", error["msg"].removeprefix("Value error, "))
