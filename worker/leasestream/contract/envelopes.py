"""What producers wrap an event in: the Schema Registry's prefix, CloudEvents, Kafka Connect, Debezium and Maxwell.

Any of them may stand inside another.
"""

import base64
import json
from collections.abc import Iterable, Iterator
from hashlib import blake2s
from typing import NamedTuple

from . import limits
from .errors import Rejected, quoted
from .json_text import Fields, json_decoder, nests_too_deep

Headers = Iterable[tuple[str, bytes | None]]
BATCH_EVENTS = 1000
_MOST_ENVELOPES = 8
_decode = json_decoder().decode


class Unwrapped(NamedTuple):
    fields: Fields
    source: str = ""  # of the CloudEvent, unless the id is the data's own


def without_prefix(value: bytes) -> bytes:
    """The Schema Registry's serializers write a zero byte and a schema's id of four bytes."""
    return value[5:] if value[:1] == b"\0" and len(value) > 5 else value


def read_json(value: bytes | None) -> object:
    """Raises `Rejected`."""
    if value is None or not value.strip():
        raise Rejected("empty", "value: is null" if value is None else "value: is empty")
    if len(value) > limits.EVENT_BYTES:
        raise Rejected("too_large", f"value: is larger than the limit of {limits.EVENT_BYTES:,} bytes")
    text = without_prefix(value)
    if nests_too_deep(text):
        raise Rejected("too_large", f"value: is nested deeper than the limit of {limits.NESTING} levels")
    try:
        return _decode(text.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        problem = f"is not UTF-8 text (byte {error.start})"
    except json.JSONDecodeError as error:
        problem = f"is not JSON ({error.msg}, character {error.pos})"
    hint = "; after a Schema Registry's prefix only JSON is read, not Avro or Protobuf" * (text != value)
    raise Rejected("not_json", f"value: {problem}{hint}")


def unwrap(value: object, headers: Headers = ()) -> list[Unwrapped | Rejected]:
    """The events in JSON, parsed or as bytes. There is one, but for a batch of CloudEvents."""
    attributes: Fields = {
        name[3:]: text.decode(errors="surrogateescape") for name, text in headers if name.startswith("ce_") and text
    }
    events = list(_events(value, attributes, 0))
    if len(events) > BATCH_EVENTS:
        return [Rejected("too_large", f"value: is a batch of more than the limit of {BATCH_EVENTS:,} events")]
    return events


def _events(value: object, attributes: Fields, depth: int) -> Iterator[Unwrapped | Rejected]:
    """`attributes` are those of the nearest CloudEvent around the value."""
    try:
        if isinstance(value, bytes):
            value = read_json(value)
        if value is None:
            raise Rejected("empty", "value: is null")
        if depth > _MOST_ENVELOPES:
            raise Rejected("too_large", f"value: is inside more than the limit of {_MOST_ENVELOPES} envelopes")
        if isinstance(value, list) and any(isinstance(each, dict) and "specversion" in each for each in value):
            for each in value[: BATCH_EVENTS + 1]:
                yield from _events(each, {}, depth + 1)
        elif not isinstance(value, dict):
            raise Rejected("invalid_field", "value: must be a JSON object")
        elif "specversion" in value and ("data" in value or "data_base64" in value):
            yield from _events(_data(value), value, depth + 1)
        elif (inner := _content(value, attributes)) is not value:
            yield from _events(
                inner.encode(errors="replace") if isinstance(inner, str) else inner, attributes, depth + 1
            )
        else:
            yield _completed(value, attributes)
    except Rejected as refusal:
        yield refusal


def _data(cloud_event: Fields) -> object:
    data, encoded = cloud_event.get("data"), cloud_event.get("data_base64")
    try:
        if isinstance(data, str):
            data = read_json(data.encode())
        elif data is None and isinstance(encoded, str):
            data = read_json(base64.b64decode(encoded, validate=True))
    except (ValueError, Rejected):
        data = None
    if not isinstance(data, dict | list):
        raise Rejected("invalid_field", "data: must hold a JSON object", readable(cloud_event.get("id")))
    return data


def _content(value: Fields, attributes: Fields) -> object:
    """What an envelope holds, or the value itself if it is none."""
    match value:
        case {"services": _} | {"arrival_id": _}:
            return value
        case {"payload": payload} if "schema" in value or len(value) == 1:  # Kafka Connect
            return payload
        case {"op": _, "after": _} | {"op": _, "source": _} | {"before": _, "after": _}:  # Debezium
            change = value.get("op") or attributes.get("iodebeziumop") or ("u" if value.get("before") else "c")
            return _inserted(value.get("after") or value.get("before"), "op", change, ("c", "r"))
        case {"database": _, "table": _, "type": change}:  # Maxwell
            return _inserted(value.get("data"), "type", change, ("insert", "bootstrap-insert"))
        case {"type": "Feature", "properties": dict(properties), "geometry": geometry}:  # GeoJSON
            return ({"id": value["id"]} if "id" in value else {}) | {"location": geometry} | properties
    return value


def _inserted(row: object, key: str, change: object, inserts: tuple[str, ...]) -> object:
    if change in inserts:
        return row
    kind = {"u": "an update", "d": "a delete"}.get(str(change), quoted(change))
    names = (readable(row.get(name)) if isinstance(row, dict) else None for name in ("id", "market"))
    raise Rejected("invalid_field", f"{key}: is {kind}, and only inserts and snapshots are read", *names)


def _completed(fields: Fields, attributes: Fields) -> Unwrapped:
    """A CloudEvent's `id` and `time` stand in where its data has none."""
    if not attributes:
        return Unwrapped(fields)
    taken: Fields = {
        name: attributes[name] for name in ("id", "time") if name in attributes and fields.get(name) is None
    }
    if "arrival_id" in fields and str(attributes.get("type")).lower().endswith("departure"):
        taken["type"] = "departure"
    source = attributes.get("source")
    if not isinstance(source, str) or fields.get("id") is not None:
        source = ""
    elif len(source) > limits.NAME_CHARS or not source.isprintable():
        source = blake2s(source.encode(errors="backslashreplace")).hexdigest()
    return Unwrapped(fields | taken, source)


def readable(name: object) -> str | None:
    """An id or a market, if it can stand in a rejection."""
    text = str(name) if type(name) in (int, str) else ""
    return text.encode(errors="replace").decode() if 0 < len(text) <= limits.NAME_CHARS else None
