"""Instants are microseconds since 1970; days are proleptic ordinals, as `date.toordinal` gives them."""

import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from zoneinfo import ZoneInfo

SECOND_US = 1_000_000
DAY_US = 86_400 * SECOND_US
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LOCAL_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_EPOCH_NUMBER = re.compile(r"[0-9]{9,14}(\.[0-9]+)?")
_MILLISECONDS_FROM = 10**11  # as seconds, this is the year 5138; as milliseconds, 1973


def read_time(value: object) -> datetime:
    """A time from ISO 8601 text or from epoch seconds or milliseconds. Raises ValueError."""
    if isinstance(value, str) and _EPOCH_NUMBER.fullmatch(value.strip()):
        value = Decimal(value)
    if isinstance(value, datetime):
        moment = value
    elif isinstance(value, date):
        moment = datetime(value.year, value.month, value.day)
    elif isinstance(value, str):
        try:
            moment = datetime.fromisoformat(re.sub(r" ?(UTC|GMT|Z)$", "Z", value[:64].strip().upper()))
        except ValueError:
            raise ValueError("must be an ISO 8601 time such as 2027-01-04T08:15:00Z, or an epoch time") from None
    elif isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        number = Decimal(str(value))
        if not number.is_finite() or not 0 <= number < 1000 * _MILLISECONDS_FROM:
            raise ValueError("is outside the range of epoch seconds and milliseconds")
        moment = EPOCH + timedelta(microseconds=int(number * (1000 if number >= _MILLISECONDS_FROM else SECOND_US)))
    else:
        raise ValueError("must be a string or a number")
    if not 1900 <= moment.year <= 9000:
        raise ValueError("has a year outside 1900 to 9000")
    return moment


def microseconds(moment: datetime) -> int:
    """Since 1970. A time with no offset is counted as if it were UTC."""
    return (moment - (EPOCH if moment.tzinfo else _LOCAL_EPOCH)) // _MICROSECOND


def localize(local_us: int, zone: ZoneInfo) -> int:
    """The instant at which clocks in `zone` first show this time."""
    return microseconds((_LOCAL_EPOCH + timedelta(microseconds=local_us)).replace(tzinfo=zone))


def day_at(instant_us: int, zone: ZoneInfo) -> int:
    return (EPOCH + timedelta(microseconds=instant_us)).astimezone(zone).toordinal()


def day_start_us(day: int, zone: ZoneInfo) -> int:
    return localize((day - EPOCH.toordinal()) * DAY_US, zone)


@lru_cache(maxsize=1024)
def day_text(day: int) -> str:
    return date.fromordinal(day).isoformat()
