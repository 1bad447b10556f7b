"""From an event's bytes to the compact form in which it travels through the journal and the market.

`Arrival` and `Departure` define what is valid. Events of the usual shape take a faster route with the same result;
anything that route does not accept goes to the models, which also word every rejection.
"""

from contextlib import suppress
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, final
from zoneinfo import ZoneInfo

import msgspec
from pydantic import ValidationError

from . import limits
from .arrival import LARGEST_SIZE, LONGEST_STAY_DAYS, Arrival, Departure
from .envelopes import Headers, readable, unwrap, without_prefix
from .errors import Rejected
from .fields import cause, key_path
from .json_text import Fields, exact_number, nests_too_deep
from .money import PLAIN_AMOUNT, cost_text
from .times import EPOCH, LOCAL_EPOCH, MICROSECOND, localize, microseconds, read_time

OPEN_STAY = 0  # as `stay_days`: until a departure
_SHALLOW_BYTES = 2 * limits.NESTING + 64  # the fields that an event must have leave no room in this to nest too deep


@final
class CheckedArrival(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """An arrival that is valid in itself, with no unknown fields. This layout is part of the journal's format."""

    id: str
    market: str
    time_us: int
    has_offset: bool  # if not, time_us is what the market's clocks showed
    services: tuple[str, ...]
    place: tuple[float, float] | dict[str, str]  # (lat, lon), or each facility's `cost_text`
    size: int = 1
    stay_days: int = 1
    source: str = ""  # of the CloudEvents envelope that gave the id. The same id from another source is another client


@final
class CheckedDeparture(msgspec.Struct, omit_defaults=True, gc=False):
    """Stored as a map, which tells it from an arrival. This layout is part of the journal's format."""

    id: str  # the arrival's
    market: str
    time_us: int
    has_offset: bool
    source: str = ""  # of its own envelope: it chooses among clients who share an id


Event = CheckedArrival | CheckedDeparture

_Name = Annotated[str, msgspec.Meta(min_length=1, max_length=limits.NAME_CHARS)]
_Time = Annotated[str, msgspec.Meta(min_length=16, max_length=35)] | Annotated[int, msgspec.Meta(ge=10**9)]


class _Point(msgspec.Struct, gc=False):
    lat: Annotated[float, msgspec.Meta(ge=-90, le=90)]
    lon: Annotated[float, msgspec.Meta(ge=-180, le=180)]


class _Usual(msgspec.Struct, gc=False):
    id: _Name | Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
    market: _Name
    time: _Time
    services: Annotated[tuple[_Name, ...], msgspec.Meta(min_length=1, max_length=limits.SERVICES)]
    location: _Point | None = None
    costs: Annotated[dict[_Name, Any], msgspec.Meta(max_length=limits.FACILITIES)] | None = None
    size: Annotated[int, msgspec.Meta(ge=1, le=LARGEST_SIZE)] = 1
    stay_days: Annotated[int, msgspec.Meta(ge=1, le=LONGEST_STAY_DAYS)] | Literal["open"] = 1
    # Any of these marks something else: an envelope, a departure, a file's row.
    specversion: None = None
    arrival_id: None = None
    left: msgspec.UnsetType = msgspec.UNSET


@final
class _UsualDeparture(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    type: Literal["departure"]
    market: _Name
    arrival_id: _Name
    time: _Time


_decode_usual = msgspec.json.Decoder(_Usual, float_hook=exact_number).decode
_encode = msgspec.json.Encoder(decimal_format="number").encode
_decode_departure = msgspec.json.Decoder(_UsualDeparture).decode


def decode_events(value: bytes | None, headers: Headers = ()) -> list[Event | Rejected]:
    """What one Kafka value holds, in order: one event, or a batch of CloudEvents. It never raises."""
    if event := decode_usual(value) or (value and not value[0] and decode_usual(without_prefix(value))):
        return [event]
    events: list[Event | Rejected] = []
    for each in unwrap(value, headers):
        try:
            events.append(each if isinstance(each, Rejected) else _check_unwrapped(*each))
        except Rejected as refusal:
            events.append(refusal)
    return events


def _check_unwrapped(fields: Fields, source: str) -> Event:
    """What an envelope held is mostly of the usual shape."""
    with suppress(ValueError):  # NaN, or half of a surrogate pair
        if event := decode_usual(_encode(fields)):
            event.source = source
            return event
    return check_arrival(fields, source)


def decode_arrival(value: bytes | None, headers: Headers = ()) -> Event:
    """Of a value that holds one event. Raises `Rejected`."""
    event, *others = decode_events(value, headers)
    if others:
        raise Rejected("invalid_field", "value: holds several events")
    if isinstance(event, Rejected):
        raise event
    return event


def decode_usual(value: bytes | None) -> Event | None:
    if not value or (len(value) > _SHALLOW_BYTES and (len(value) > limits.EVENT_BYTES or nests_too_deep(value))):
        return None
    try:
        try:
            return _checked(_decode_usual(value))
        except msgspec.ValidationError:
            return _checked(_decode_departure(value))
    except (ValueError, msgspec.DecodeError):
        return None


def convert_usual(cells: Fields) -> Event | None:
    """As `decode_usual`, for a table's row, whose numbers are text."""
    try:
        return _checked(msgspec.convert(cells, _Usual, strict=False))
    except (ValueError, msgspec.ValidationError):
        return None


def _checked(event: _Usual | _UsualDeparture) -> Event | None:
    time = event.time  # in text, 23-10 is a clock, and not the hour and offset that `fromisoformat` would see
    moment = datetime.fromisoformat(time) if type(time) is str and time[13] == ":" else read_time(time)
    if not 1900 <= moment.year <= 9000:
        return None
    has_offset = moment.tzinfo is not None
    time_us = (moment - (EPOCH if has_offset else LOCAL_EPOCH)) // MICROSECOND  # `microseconds`, less the call
    if type(event) is _UsualDeparture:
        return CheckedDeparture(event.arrival_id, event.market, time_us, has_offset)
    place: tuple[float, float] | dict[str, str]
    if event.costs is None and (location := event.location) is not None:
        place = location.lat, location.lon
    elif event.location is None and event.costs is not None:
        place = event.costs
        try:
            plain = all(map(PLAIN_AMOUNT.fullmatch, place.values()))
        except TypeError:  # numbers
            place = {facility: str(cost) for facility, cost in place.items()}
            plain = all(map(PLAIN_AMOUNT.fullmatch, place.values()))
        if not plain:
            return None
    else:
        return None
    stay = event.stay_days if type(event.stay_days) is int else OPEN_STAY
    return CheckedArrival(f"{event.id}", event.market, time_us, has_offset, event.services, place, event.size, stay)


def check_arrival(fields: Fields, source: str = "") -> Event:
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
        raise Rejected("invalid_field", message, readable(name), readable(fields.get("market"))) from None
    time_us, has_offset = microseconds(event.time), bool(event.time.tzinfo)
    if isinstance(event, Departure):
        return CheckedDeparture(event.arrival_id, event.market, time_us, has_offset, source)
    place: tuple[float, float] | dict[str, str]
    if event.location is not None:
        place = event.location.lat, event.location.lon
    else:
        place = {facility: cost_text(cost) for facility, cost in (event.costs or {}).items()}
    stay = OPEN_STAY if event.stay_days == "open" else event.stay_days
    return CheckedArrival(event.id, event.market, time_us, has_offset, event.services, place, event.size, stay, source)


def instant_us(event: Event, zone: ZoneInfo) -> int:
    return event.time_us if event.has_offset else localize(event.time_us, zone)


def encode_arrival(event: Event) -> bytes:
    """As a plain JSON event, or as a CloudEvent if it has a source."""
    fields = _fields(event)
    if event.source:
        envelope = {"specversion": "1.0", "type": "leasestream.event", "source": event.source}
        fields = {**envelope, "id": fields.pop("id", event.id), "data": fields}
    return msgspec.json.encode(fields)


def _fields(event: Event) -> Fields:
    moment = EPOCH + timedelta(microseconds=event.time_us)
    time = (moment if event.has_offset else moment.replace(tzinfo=None)).isoformat()
    if isinstance(event, CheckedDeparture):
        return {"type": "departure", "market": event.market, "arrival_id": event.id, "time": time}
    fields: Fields = {"id": event.id, "market": event.market, "time": time, "services": event.services}
    if isinstance(event.place, dict):
        fields["costs"] = event.place
    else:
        fields["location"] = {"lat": event.place[0], "lon": event.place[1]}
    if event.size != 1:
        fields["size"] = event.size
    if event.stay_days != 1:
        fields["stay_days"] = event.stay_days or "open"
    return fields
