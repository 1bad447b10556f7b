"""Any market's position, read from Redis, so that it does not matter which worker owns it."""

import re
from typing import Any

import msgspec
import redis

from leasestream.market.saving import restore
from leasestream.market.summary import summarize
from leasestream.store.changelog import decode_key, joined
from leasestream.store.redis_rows import redis_key


class StatusReader:
    def __init__(self, client: redis.Redis, prefix: str):
        self._client, self._prefix = client, prefix

    def markets(self, partitions: int | None = None) -> dict[str, str]:
        """The partition of each."""
        if partitions is None:
            keys = self._client.scan_iter(redis_key(self._prefix, "*", "markets"), count=1000)
            numbers = [key.decode().split("{")[1].split("}")[0] for key in keys]
        else:
            numbers = list(map(str, range(partitions)))
        found = {
            decode_key(key)[1]: number
            for number in numbers
            for key in self._client.hkeys(redis_key(self._prefix, number, "markets"))
        }
        return dict(sorted(found.items()))

    def summary(self, market: str, partition: str) -> dict[str, Any]:
        """The catalog is read last: a later one knows every index that the other rows use."""
        rows = {}
        for table in ("markets", "leases", "days", "catalogs"):
            pattern = re.sub(rb"[\\*?\[\]]", rb"\\\g<0>", msgspec.json.encode([table, market])[:-1]) + b",*"
            found = self._client.hscan_iter(redis_key(self._prefix, partition, table), pattern, count=2000)
            rows[table] = joined({decode_key(key)[2]: value for key, value in found})
        return summarize(restore(rows))
