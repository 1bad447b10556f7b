"""From an event's bytes to the compact form in which it travels through the journal and the market.

`Arrival` and `Departure` define what is valid. Events of the usual shape take a faster route with the same result;
anything that route does not accept goes to the models, which also word every rejection.
"""

import base64
import json
from collections.abc import Iterable
from datetime import datetime, timedelta
from decimal import ROUND_DOWN, Context, Decimal
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import msgspec
from pydantic import ValidationError

from . import limits
from .arrival import LARGEST_SIZE, LONGEST_STAY_DAYS, Arrival, Departure
from .errors import Rejected
from .fields import cause, key_path
from .json_text import Fields, json_decoder, nests_too_deep
from .money import PLAIN_AMOUNT
from .times import EPOCH, localize, microseconds

Headers = Iterable[tuple[str, bytes | None]]
OPEN_STAY = 0  # as `stay_days`: until a departure


class CheckedArrival(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """An arrival that is valid in itself, with no unknown fields. This layout is part of the journal's format."""

    id: str
    market: str
    time_us: int
    has_offset: bool  # if not, time_us is what the market's clocks showed
    services: tuple[str, ...]
    place: tuple[float, float] | dict[str, str]  # (lat, lon), or plain decimal costs by facility
    size: int = 1
    stay_days: int = 1
    source: str = ""  # of the CloudEvents envelope that gave the id. The same id from another source is another client


class CheckedDeparture(msgspec.Struct, omit_defaults=True, gc=False):
    """Stored as a map, which tells it from an arrival. This layout is part of the journal's format."""

    id: str  # the arrival's
    market: str
    time_us: int
    has_offset: bool
    source: str = ""  # of its own envelope: it chooses among clients who share an id


Event = CheckedArrival | CheckedDeparture

_Name = Annotated[str, msgspec.Meta(min_length=1, max_length=limits.NAME_CHARS)]
_Time = Annotated[str, msgspec.Meta(min_length=19, max_length=35)]


class _Point(msgspec.Struct, gc=False):
    lat: Annotated[float, msgspec.Meta(ge=-90, le=90)]
    lon: Annotated[float, msgspec.Meta(ge=-180, le=180)]


class _Usual(msgspec.Struct, gc=False):
    id: _Name
    market: _Name
    time: _Time
    services: Annotated[tuple[_Name, ...], msgspec.Meta(min_length=1, max_length=limits.SERVICES)]
    location: _Point | None = None
    costs: Annotated[dict[_Name, str], msgspec.Meta(max_length=limits.FACILITIES)] | None = None
    size: Annotated[int, msgspec.Meta(ge=1, le=LARGEST_SIZE)] = 1
    stay_days: Annotated[int, msgspec.Meta(ge=1, le=LONGEST_STAY_DAYS)] | Literal["open"] = 1
    # Any of these marks something else: an envelope, a departure, a file's row.
    specversion: None = None
    arrival_id: None = None
    left: msgspec.UnsetType = msgspec.UNSET


class _UsualDeparture(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    type: Literal["departure"]
    market: _Name
    arrival_id: _Name
    time: _Time


_decode_usual = msgspec.json.Decoder(_Usual).decode
_decode_departure = msgspec.json.Decoder(_UsualDeparture).decode
_decode_any = json_decoder().decode
_WIDE = Context(prec=40, rounding=ROUND_DOWN)


def decode_arrival(value: bytes | None, headers: Headers = ()) -> Event:
    """Reads plain JSON, or a CloudEvent in structured or binary mode. Raises `Rejected`."""
    return decode_usual(value) or check_arrival(unwrap(read_event(value), headers))


def decode_events(value: bytes | None, headers: Headers = ()) -> list[Event | Rejected]:
    """What one Kafka value holds, in order. It never raises."""
    try:
        return [decode_arrival(value, headers)]
    except Rejected as refusal:
        return [refusal]


def decode_usual(value: bytes | None) -> Event | None:
    if not value or (len(value) > 2 * limits.NESTING and (len(value) > limits.EVENT_BYTES or nests_too_deep(value))):
        return None
    try:
        try:
            event: _Usual | _UsualDeparture = _decode_usual(value)
        except msgspec.ValidationError:
            event = _decode_departure(value)
        moment = datetime.fromisoformat(event.time)
    except (ValueError, msgspec.DecodeError):
        return None
    if not 1900 <= moment.year <= 9000:
        return None
    if isinstance(event, _UsualDeparture):
        return CheckedDeparture(event.arrival_id, event.market, microseconds(moment), bool(moment.tzinfo))
    place: tuple[float, float] | dict[str, str]
    if event.costs is None and event.location is not None:
        place = event.location.lat, event.location.lon
    elif event.location is None and event.costs is not None and all(map(PLAIN_AMOUNT.fullmatch, event.costs.values())):
        place = event.costs
    else:
        return None
    stay = OPEN_STAY if event.stay_days == "open" else event.stay_days
    return CheckedArrival(
        event.id, event.market, microseconds(moment), bool(moment.tzinfo), event.services, place, event.size, stay
    )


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


def check_arrival(fields: Fields) -> Event:
    """An arrival or a departure. Raises `Rejected`."""
    departs = str(fields.get("type")).lower() == "departure" and bool(
        fields.get("arrival_id") or not fields.get("services")
    )
    try:
        event = Departure.model_validate(fields | {"type": "departure"}) if departs else Arrival.model_validate(fields)
    except ValidationError as errors:
        error = errors.errors(include_input=False)[0]
        message = f"{key_path(error['loc'])}: {cause(error)}" if error["loc"] else cause(error)
        name = fields.get("arrival_id" if departs else "id")
        raise Rejected("invalid_field", message, _readable(name), _readable(fields.get("market"))) from None
    time_us, has_offset = microseconds(event.time), bool(event.time.tzinfo)
    if isinstance(event, Departure):
        return CheckedDeparture(event.arrival_id, event.market, time_us, has_offset)
    place: tuple[float, float] | dict[str, str]
    if event.location is not None:
        place = event.location.lat, event.location.lon
    else:
        place = {facility: _plain_cost(cost) for facility, cost in (event.costs or {}).items()}
    stay = OPEN_STAY if event.stay_days == "open" else event.stay_days
    return CheckedArrival(event.id, event.market, time_us, has_offset, event.services, place, event.size, stay)


def _plain_cost(cost: Decimal) -> str:
    """Cutting digits after the twentieth cannot change a rounding half-up to a currency's few decimals."""
    if int(cost.as_tuple().exponent) < -20 or not cost:
        cost = cost.quantize(Decimal("1e-20"), context=_WIDE)
    return format(cost, "f")


def _readable(value: object) -> str | None:
    text = str(value) if type(value) in (int, str) else ""
    return text.encode(errors="replace").decode() if 0 < len(text) <= limits.NAME_CHARS else None


def instant_us(event: Event, zone: ZoneInfo) -> int:
    return event.time_us if event.has_offset else localize(event.time_us, zone)


def encode_arrival(event: Event) -> bytes:
    """As a plain JSON event."""
    moment = EPOCH + timedelta(microseconds=event.time_us)
    time = (moment if event.has_offset else moment.replace(tzinfo=None)).isoformat()
    if isinstance(event, CheckedDeparture):
        return msgspec.json.encode({"type": "departure", "market": event.market, "arrival_id": event.id, "time": time})
    fields: Fields = {"id": event.id, "market": event.market, "time": time, "services": event.services}
    if isinstance(event.place, dict):
        fields["costs"] = event.place
    else:
        fields["location"] = {"lat": event.place[0], "lon": event.place[1]}
    if event.size != 1:
        fields["size"] = event.size
    if event.stay_days != 1:
        fields["stay_days"] = event.stay_days or "open"
    return msgspec.json.encode(fields)
