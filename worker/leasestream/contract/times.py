"""Instants are microseconds since 1970; days are proleptic ordinals, as `date.toordinal` gives them."""

from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from .time_text import read_time as read_time

SECOND_US = 1_000_000
DAY_US = 86_400 * SECOND_US
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LOCAL_EPOCH = datetime(1970, 1, 1)
MICROSECOND = timedelta(microseconds=1)


def microseconds(moment: datetime) -> int:
    """Since 1970. A time with no offset is counted as if it were UTC."""
    return (moment - (EPOCH if moment.tzinfo else LOCAL_EPOCH)) // MICROSECOND


def localize(local_us: int, zone: ZoneInfo) -> int:
    """The instant at which clocks in `zone` first show this time."""
    return microseconds((LOCAL_EPOCH + timedelta(microseconds=local_us)).replace(tzinfo=zone))


def day_at(instant_us: int, zone: ZoneInfo) -> int:
    return (EPOCH + timedelta(microseconds=instant_us)).astimezone(zone).toordinal()


@lru_cache(maxsize=256)
def day_start_us(day: int, zone: ZoneInfo) -> int:
    return localize((day - EPOCH.toordinal()) * DAY_US, zone)


@lru_cache(maxsize=1024)
def day_text(day: int) -> str:
    return date.fromordinal(day).isoformat()
