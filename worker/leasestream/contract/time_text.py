"""Times as producers write them: ISO 8601, the defaults of common languages and databases, mail, and epoch numbers.

A form with two readings is refused. That leaves out 03/04/2021, which only a file's conventions can settle.
"""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from .errors import quoted

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNREADABLE = "must be an ISO 8601 time such as 2027-01-04T08:15:00Z, or an epoch time"
_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november",
    "december",
)  # fmt: skip
# Hours east of UTC. CST and IST are left out: each names three zones.
_ZONE_HOURS = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2,
    "EET": 2, "EEST": 3, "MSK": 3, "WAT": 1, "CAT": 2, "SAST": 2, "EAT": 3, "PKT": 5, "HKT": 8, "SGT": 8, "JST": 9,
    "KST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "BRT": -3,
    "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10,
}  # fmt: skip


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.ASCII | re.IGNORECASE)


_USUAL = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?", re.ASCII)
_NUMBER = _pattern(r"\d{9,20}(\.\d+)?")
_DIGITS_ONLY = _pattern(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d{4}|\d{6})?")  # 20270104081500
_NOISE = _pattern(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? | \([^()]*\)$| m=[+-][\d.]+$"
)  # weekday, comment, Go's m=
_YEAR_LAST = _pattern(r"([a-z]+ \d\d?) (\d\d?:\S+(?: [ap]m)?(?: \S+)??) (\d{4})( \S+)?")  # Jan 4 08:15:00 CET 2027
_DATES = (
    _pattern(r"(?P<year>\d{4})[-/. ](?P<month>\d\d?|[a-z]{3,9})[-/. ](?P<day>\d\d?)(?!\d)"),
    _pattern(r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{3,9})\.?,?[-/ ]?(?P<year>\d{4}|\d\d(?![\d:]))"),
    _pattern(r"(?P<month>[a-z]{3,9})\.?[- ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[- ](?P<year>\d{4})"),
)
_CLOCK = _pattern(
    r"(?:[T_:]|,? (?:at )?)(?P<hour>\d\d?)"
    r"(?:(?P<mark>[-:.h])(?P<minute>\d\d)(?:(?P=mark)(?P<second>\d\d)(?:(?:[.,]|(?P=mark)(?=\d{3}Z))(?P<part>\d+))?)?"
    r"|(?= ?[ap]\.?m))(?: ?(?P<half>[ap])\.?m\b\.?)? ?(?P<zone>.*)"
)
_ZONE = _pattern(
    r"(?P<name>[a-z]+/[\w/+-]+|[a-z]{1,5})? ?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?)(?:[:-]?(?P<minutes>[0-5]\d)(?::(?P<seconds>\d\d))?)?(?: [a-z]{3,5}| [+-]\d+)?)?"
    r" ?(?:\[(?P<region>[\w/+:-]+)\])?"
)


def read_time(value: object) -> datetime:
    """With no offset if the value gives none. Raises ValueError."""
    try:
        moment = _moment(value)
    except OverflowError:
        moment = datetime.max
    if not 1900 <= moment.year <= 9000:
        raise ValueError("has a year outside 1900 to 9000")
    return moment


def _moment(value: object) -> datetime:
    match value:
        case datetime():
            return value
        case date():
            return datetime(value.year, value.month, value.day)
        case str():
            return _from_text(" ".join(value[:200].split()))
        case int() | float() | Decimal() if not isinstance(value, bool):
            return _from_digits(str(value)) or _from_epoch(Decimal(str(value)))
        case list() if 3 <= len(value) <= 7 and all(type(part) is int for part in value):  # Jackson's LocalDateTime
            year, month, day, hour, minute, second, nanoseconds = value + [0] * (7 - len(value))
            return datetime(year, month, day, hour, minute, second, nanoseconds // 1000)
        case {"seconds": int(seconds)} | {"epochSecond": int(seconds)}:  # Protobuf's Timestamp, Java's Instant
            return _EPOCH + timedelta(seconds=seconds)
        case {"$date": str(inner) | int(inner)}:  # MongoDB
            return _moment(inner)
    raise ValueError("must be a string or a number")


def _from_epoch(number: Decimal) -> datetime:
    """The size tells the unit: 1e11 is the year 5138 in seconds, and 1973 in milliseconds."""
    if not number.is_finite() or not 0 <= number < 10**20:
        raise ValueError("is outside the range of epoch times")
    while number >= 10**11:
        number /= 1000
    return _EPOCH + timedelta(microseconds=int(number * 1_000_000))


def _from_digits(text: str) -> datetime | None:
    if found := _DIGITS_ONLY.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(f"{found[1]}T{found[2] or '00'}")
    return None


def _from_text(text: str) -> datetime:
    if _USUAL.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    if _NUMBER.fullmatch(text):
        return _from_digits(text) or _from_epoch(Decimal(text))
    if moment := _from_parts(text):
        return moment
    try:  # the rarer forms of ISO 8601, such as 2027-W01-1 and 20270104T0815Z
        if re.search(r"[T _]\d\d-\d\d(?!\d|:\d\d$)", text):  # a clock with dashes must not pass for an offset
            raise ValueError
        return datetime.fromisoformat(re.sub(r" ?(UTC|GMT|Z)$", "Z", text.upper()))
    except ValueError:
        raise ValueError(_UNREADABLE) from None


def _from_parts(text: str) -> datetime | None:
    text = _NOISE.sub("", re.sub(r"^(\w{3}, \d.*) CST$", r"\1 -0600", text))  # in mail, CST is North America's
    if found := _YEAR_LAST.fullmatch(text):
        text = f"{found[1]} {found[3]} {found[2]}{found[4] or ''}"
    day = next(filter(None, (pattern.match(text) for pattern in _DATES)), None)
    if day is None:
        return None
    clock = _CLOCK.fullmatch(text, day.end())
    zone = clock and _ZONE.fullmatch(clock["zone"])
    names = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(day["month"].lower()))
    month = int(day["month"]) if day["month"].isdigit() else next(names, 0)
    try:
        moment = datetime(int(day["year"]) + 2000 * (len(day["year"]) == 2), month, int(day["day"]))
    except ValueError:
        raise ValueError(f"{quoted(day[0])} is not a date in the calendar") from None
    if clock and zone:
        return (moment + _since_midnight(clock)).replace(tzinfo=_zone(zone))
    return moment if day.end() == len(text) else None


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    microsecond = int((clock["part"] or "").ljust(6, "0")[:6])
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    if (hour, minute, second, microsecond) > (24, 0, 0, 0) or minute > 59 or second > 60:
        raise ValueError("has a time of day that no clock shows")
    if second == 60:  # a leap second belongs to the day that it ends
        second, microsecond = 59, 999_999
    return timedelta(hours=hour, minutes=minute, seconds=second, microseconds=microsecond)


def _zone(found: re.Match[str]) -> tzinfo | None:
    """An offset counts before a name."""
    if found["sign"]:
        hours, minutes, seconds = (int(found[part] or 0) for part in ("hours", "minutes", "seconds"))
        if hours > 23:
            raise ValueError("has an offset of a day or more")
        offset = timedelta(hours=hours, minutes=minutes, seconds=seconds)
        return timezone(-offset if found["sign"] == "-" else offset)
    name = found["name"] or found["region"]
    if not name:
        return None
    if name.upper() in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name.upper()]))
    if name not in _regions():
        raise ValueError(f"the zone {quoted(name)} is unknown or has several meanings: give an offset such as +01:00")
    return ZoneInfo(name)


_regions = cache(available_timezones)
