"""Field types that the catalog and the arrival share, and plain words for pydantic's errors."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    StringConstraints,
    ValidationInfo,
    WithJsonSchema,
)
from pydantic_core import ErrorDetails

from . import limits
from .errors import quoted
from .money import SignedAmount, amount_in, cost_text, read_amount

_PART = r"([0-9]{1,3}(?:\.[0-9]+)?)"
_HEMISPHERE = re.compile(rf"{_PART} ?°? ?(?:{_PART}['′] ?(?:{_PART}[\"″] ?)?)?([NSEW])")  # 45.87N, or 45°52'12"N


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, hide_input_in_errors=True)


def _whole_number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _degrees(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    if not isinstance(value, str):
        return value
    text = value.replace(",", ".").replace("\u2212", "-")
    if found := _HEMISPHERE.fullmatch(text):
        degrees = float(found[1]) + float(found[2] or 0) / 60 + float(found[3] or 0) / 3600
        return -degrees if found[4] in "SW" else degrees
    return text.removesuffix("°")


def _amount(value: object, info: ValidationInfo) -> Decimal:
    """A currency's sign is checked against the currency in the validation's context."""
    return amount_in(value, info.context or "which is not given")


def _plain(amount: Decimal) -> str:
    return cost_text(amount) if isinstance(amount, SignedAmount) else format(amount, "f")


Name = Annotated[
    str, StringConstraints(min_length=1, max_length=limits.NAME_CHARS), BeforeValidator(_whole_number_as_text)
]
Latitude = Annotated[float, Field(ge=-90, le=90, allow_inf_nan=False), BeforeValidator(_degrees)]
Longitude = Annotated[float, Field(ge=-180, le=180, allow_inf_nan=False), BeforeValidator(_degrees)]
_AS_TEXT = PlainSerializer(_plain, when_used="json")
_AMOUNT_SCHEMA = WithJsonSchema({"type": ["string", "number"], "minimum": 0, "description": "A non-negative amount."})
Amount = Annotated[Decimal, BeforeValidator(_amount), _AS_TEXT, _AMOUNT_SCHEMA]
Cost = Annotated[Decimal, PlainValidator(read_amount), _AS_TEXT, _AMOUNT_SCHEMA]  # keeps its sign for the market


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
