"""The other ways in which producers spell an arrival's fields, brought to the one that the model checks."""

import re
import struct
from collections.abc import Mapping
from contextlib import suppress

from .json_text import Fields, embedded_json
from .time_text import read_time

LATITUDE = ("lat", "latitude", "location.lat", "location.latitude", "y")
LONGITUDE = ("lon", "longitude", "lng", "long", "location.lon", "location.lng", "location.longitude", "x")
LOCATION = ("location", "geometry", "geom", "the_geom", "wkt", "point", "position", "coordinates", "coords", "geo")
_NULLS = {
    "",
    "null",
    "(null)",
    "<null>",
    "none",
    "nil",
    "undefined",
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "nat",
    "\\n",
    "-",
    "—",
}
_DEGREES = r"([-+]?[0-9]{1,3}(?:\.[0-9]*)?(?:e-[0-9]+)?)"
_WKT = re.compile(rf"(?:srid=4326; *)?point *(?:z|m|zm)? *\( *{_DEGREES} +{_DEGREES}(?: +[-+.0-9]+){{0,2}} *\)")
_PAIR = re.compile(rf"(?:geo:|\()? *{_DEGREES} *[,;] *{_DEGREES} *\)?")
_WKB_POINT = re.compile(r"01(?:01000000|01000020e6100000)([0-9a-f]{32})")  # little-endian; bare, or in SRID 4326
_TIME_OF_DAY = re.compile(
    r"[0-9]{1,4}|[0-9]{6}|0[.,][0-9]+|[0-9]{1,2}([:h][0-9]{2}.*|([-.][0-9]{2}){1,2}( ?[ap]m)?| ?[ap]\.?m\.?)",
    re.IGNORECASE,
)


def is_null(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _NULLS)


def respelled(given: Mapping[str, object]) -> Fields:
    """Raises ValueError, with the field's name first. Other names count only where the usual one is absent."""
    fields = dict(given)
    for name in ("size", "stay_days", "location", "costs"):
        if name in fields and is_null(fields[name]):
            del fields[name]
    if (services := fields.get("services", fields.get("service"))) is not None:
        fields["services"] = read_services(services)
    if fields.get("date") is not None and needs_date(fields.get("time")):
        fields["time"] = _on_date(fields["date"], fields.get("time"))
    elif isinstance(time := fields.get("time"), str) and ":" in time[:3]:
        raise ValueError("time: is only a time of day, and there is no date; in a file, --column date=TITLE names it")
    place = fields.get("location")
    if place is None and "costs" not in fields:  # a flat row, as from a database
        fields["costs"] = {name[6:]: cost for name, cost in given.items() if name.startswith("costs.")} or None
        place = _named_point(given) or next((given[name] for name in LOCATION if not is_null(given.get(name))), None)
    fields["location"] = read_point(place)
    costs = embedded_json(fields.get("costs"))
    if isinstance(costs, Mapping):
        costs = {facility: cost for facility, cost in costs.items() if not is_null(cost)}
    fields["costs"] = None if fields["location"] is not None and costs in ({}, []) else costs
    return fields


def read_services(value: object) -> object:
    """Text may be a list: ward+icu, "ward, icu", or an array as JSON, Python or Postgres print it."""
    if not isinstance(value, str) or isinstance(value := embedded_json(value), list | dict):
        return value
    text = str(value).strip()
    bracketed = text[:1] + text[-1:] in ("{}", "[]")
    names = re.split(r"[+,;|]", text[1:-1] if bracketed else text)
    return [name.strip().strip("'\"" * bracketed) for name in names if name.strip()]


def needs_date(time: object) -> bool:
    """Whether it is absent or only a time of day, so that the field `date` counts."""
    return is_null(time) or _TIME_OF_DAY.fullmatch(str(time).strip()) is not None


def _on_date(day: object, time: object) -> object:
    if is_null(time):
        return day
    text = str(time).strip()
    if text.isdigit():  # an hour, or a clock with no colon
        text = f"{text}:00" if len(text) < 3 and int(text) < 24 else ":".join(re.findall("..", text.zfill(4)))
    elif re.fullmatch(r"0[.,][0-9]+", text):  # a spreadsheet's share of a day
        seconds = min(round(float(text.replace(",", ".")) * 86_400), 86_399)
        text = f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    try:
        return f"{read_time(day).date()} {text}"
    except ValueError as error:
        raise ValueError(f"date: {error}") from None


def read_point(value: object) -> object:
    """As `lat` and `lon`, or None if it is empty. GeoJSON, WKT and WKB give the longitude first."""
    if isinstance(value, dict) and value.keys() == {"lat", "lon"} and not is_null(value["lat"]):
        return value
    value = value.hex() if isinstance(value, bytes) else embedded_json(value)
    if isinstance(value, Mapping) and isinstance(value.get("geometry"), Mapping):
        value = value["geometry"]
    match value:
        case {"type": str(kind), "coordinates": [lon, lat, *_]} if kind.lower() == "point":
            return {"lat": lat, "lon": lon}
        case Mapping():
            if "coordinates" in value and not _named_point(value):
                raise ValueError("location: GeoJSON must be a Point")
            return _named_point(value) or (None if all(map(is_null, value.values())) else value)
        case [_, _]:
            raise ValueError(
                "location: a bare pair may have either order: give lat and lon by name, or a GeoJSON Point"
            )
        case str():
            return _point_in_text(value.strip().lower())
    return value


def _named_point(fields: Mapping[str, object]) -> Fields | None:
    given = {str(name).lower(): value for name, value in fields.items() if not is_null(value)}
    point: Fields = {}
    for axis, names in (("lat", LATITUDE), ("lon", LONGITUDE)):
        with suppress(StopIteration):
            point[axis] = fields[axis] if not is_null(fields.get(axis)) else next(given[n] for n in names if n in given)
    return point or None


def _point_in_text(text: str) -> Fields | None:
    if found := _WKT.fullmatch(text):
        return {"lat": found[2], "lon": found[1]}
    if found := _WKB_POINT.fullmatch(text):
        return dict(zip(("lon", "lat"), struct.unpack("<dd", bytes.fromhex(found[1])), strict=True))
    if (found := _PAIR.fullmatch(text)) and "." in text:  # 45,85 is one number
        return {"lat": found[1], "lon": found[2]}
    if text == "point empty":
        return None
    raise ValueError("location: must be lat and lon in degrees, a GeoJSON Point, or WKT such as POINT(4.64 45.87)")
