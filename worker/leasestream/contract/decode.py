"""From an event's bytes to the compact form in which an arrival travels through the journal and the market.

`Arrival` defines what is valid. Events of the usual shape take a faster route with the same result; anything that
route does not accept goes to the model, which also words every rejection.
"""

import base64
import json
from collections.abc import Iterable
from datetime import datetime, timedelta
from decimal import ROUND_DOWN, Context, Decimal
from typing import Annotated

import msgspec
from pydantic import ValidationError

from . import limits
from .arrival import Arrival
from .errors import Rejected
from .fields import cause, key_path
from .json_text import Fields, json_decoder, nests_too_deep
from .money import PLAIN_AMOUNT
from .times import EPOCH, microseconds

Headers = Iterable[tuple[str, bytes | None]]


class CheckedArrival(msgspec.Struct, array_like=True, gc=False):
    """An arrival that is valid in itself, with no unknown fields. This layout is part of the journal's format."""

    id: str
    market: str
    time_us: int
    has_offset: bool  # if not, time_us is what the market's clocks showed
    services: tuple[str, ...]
    place: tuple[float, float] | dict[str, str]  # (lat, lon), or plain decimal costs by facility


_Name = Annotated[str, msgspec.Meta(min_length=1, max_length=limits.NAME_CHARS)]


class _Point(msgspec.Struct, gc=False):
    lat: Annotated[float, msgspec.Meta(ge=-90, le=90)]
    lon: Annotated[float, msgspec.Meta(ge=-180, le=180)]


class _Usual(msgspec.Struct, gc=False):
    id: _Name
    market: _Name
    time: Annotated[str, msgspec.Meta(min_length=19, max_length=35)]
    services: Annotated[tuple[_Name, ...], msgspec.Meta(min_length=1, max_length=limits.SERVICES)]
    location: _Point | None = None
    costs: Annotated[dict[_Name, str], msgspec.Meta(max_length=limits.FACILITIES)] | None = None
    specversion: None = None  # a CloudEvents envelope is not of the usual shape


_decode_usual = msgspec.json.Decoder(_Usual).decode
_decode_any = json_decoder().decode
_WIDE = Context(prec=40, rounding=ROUND_DOWN)


def decode_arrival(value: bytes | None, headers: Headers = ()) -> CheckedArrival:
    """Reads plain JSON, or a CloudEvent in structured or binary mode. Raises `Rejected`."""
    return decode_usual(value) or check_arrival(unwrap(read_event(value), headers))


def decode_usual(value: bytes | None) -> CheckedArrival | None:
    if not value or (len(value) > 2 * limits.NESTING and (len(value) > limits.EVENT_BYTES or nests_too_deep(value))):
        return None
    try:
        event = _decode_usual(value)
        moment = datetime.fromisoformat(event.time)
    except (ValueError, msgspec.DecodeError):
        return None
    place: tuple[float, float] | dict[str, str]
    if event.costs is None and event.location is not None:
        place = event.location.lat, event.location.lon
    elif event.location is None and event.costs is not None and all(map(PLAIN_AMOUNT.fullmatch, event.costs.values())):
        place = event.costs
    else:
        return None
    if not 1900 <= moment.year <= 9000:
        return None
    return CheckedArrival(event.id, event.market, microseconds(moment), bool(moment.tzinfo), event.services, place)


def read_event(value: bytes | None) -> Fields:
    if value is None or not value.strip():
        raise Rejected("empty", "value: is null" if value is None else "value: is empty")
    if len(value) > limits.EVENT_BYTES:
        raise Rejected("too_large", f"value: is larger than the limit of {limits.EVENT_BYTES:,} bytes")
    if nests_too_deep(value):
        raise Rejected("too_large", f"value: is nested deeper than the limit of {limits.NESTING} levels")
    try:
        event = _decode_any(value.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        raise Rejected("not_json", f"value: is not UTF-8 text (byte {error.start})") from None
    except json.JSONDecodeError as error:
        raise Rejected("not_json", f"value: is not JSON ({error.msg}, character {error.pos})") from None
    if event is None:
        raise Rejected("empty", "value: is null")
    if not isinstance(event, dict):
        raise Rejected("invalid_field", "value: must be a JSON object")
    return event


def unwrap(event: Fields, headers: Headers = ()) -> Fields:
    """The arrival's fields. A CloudEvent's `id` and `time` stand in where its data has none."""
    envelope: Fields = {
        name[3:]: value.decode(errors="surrogateescape") for name, value in headers if name.startswith("ce_") and value
    }
    if "specversion" in event and ("data" in event or "data_base64" in event):
        envelope, event = event, _data(event)
    return {name: envelope[name] for name in ("id", "time") if name in envelope} | event


def _data(envelope: Fields) -> Fields:
    data, encoded = envelope.get("data"), envelope.get("data_base64")
    if isinstance(data, dict):
        return data
    try:
        if isinstance(data, str):
            return read_event(data.encode())
        return read_event(base64.b64decode(encoded if isinstance(encoded, str) else "", validate=True))
    except (ValueError, Rejected):
        raise Rejected("invalid_field", "data: must hold a JSON object", _readable(envelope.get("id"))) from None


def check_arrival(fields: Fields) -> CheckedArrival:
    try:
        arrival = Arrival.model_validate(fields)
    except ValidationError as errors:
        error = errors.errors(include_input=False)[0]
        message = f"{key_path(error['loc'])}: {cause(error)}" if error["loc"] else cause(error)
        raise Rejected("invalid_field", message, _readable(fields.get("id")), _readable(fields.get("market"))) from None
    place: tuple[float, float] | dict[str, str]
    if arrival.location is not None:
        place = arrival.location.lat, arrival.location.lon
    else:
        place = {facility: _plain_cost(cost) for facility, cost in (arrival.costs or {}).items()}
    time = arrival.time
    return CheckedArrival(arrival.id, arrival.market, microseconds(time), bool(time.tzinfo), arrival.services, place)


def _plain_cost(cost: Decimal) -> str:
    """Cutting digits after the twentieth cannot change a rounding half-up to a currency's few decimals."""
    if int(cost.as_tuple().exponent) < -20 or not cost:
        cost = cost.quantize(Decimal("1e-20"), context=_WIDE)
    return format(cost, "f")


def _readable(value: object) -> str | None:
    text = str(value) if type(value) in (int, str) else ""
    return text.encode(errors="replace").decode() if 0 < len(text) <= limits.NAME_CHARS else None


def encode_arrival(arrival: CheckedArrival) -> bytes:
    """As a plain JSON event."""
    moment = EPOCH + timedelta(microseconds=arrival.time_us)
    time = (moment if arrival.has_offset else moment.replace(tzinfo=None)).isoformat()
    event: Fields = {"id": arrival.id, "market": arrival.market, "time": time, "services": arrival.services}
    if isinstance(arrival.place, dict):
        event["costs"] = arrival.place
    else:
        event["location"] = {"lat": arrival.place[0], "lon": arrival.place[1]}
    return msgspec.json.encode(event)
