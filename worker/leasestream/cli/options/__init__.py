"""Options that several commands share."""

from .common import *  # noqa: F403
from .connection import kafka_options as kafka_options
from .connection import redis_options as redis_options
from .reading import reading_options as reading_options
