"""Any market's position and views, read from Redis, so that it does not matter which worker owns it."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import msgspec
import redis

from leasestream.contract.errors import RejectionCode
from leasestream.kafka.cluster import Cluster
from leasestream.market.rows import unpack
from leasestream.market.saving import restore
from leasestream.market.schedule import Schedule
from leasestream.market.summary import SUMMARY_TABLES, summarize
from leasestream.store.changelog import PART_BYTES, decode_key, encode_key, joined
from leasestream.store.layout import Layout
from leasestream.store.redis_cluster import Sharded, Single
from leasestream.store.redis_rows import redis_key
from leasestream.views import rows as view_rows
from leasestream.views.facts import Facts
from leasestream.views.past import Past
from leasestream.views.rejections import Rejections, counted
from leasestream.views.span import Json

from .rejections import read_rejections

VIEWS_TABLE = "views"  # a hash beside a partition's tables, with the rows of `views.rows`
STRAYS = ""  # in place of a market's name, for rejections that belong to none
_BEFORE_ANY_MARKET: tuple[RejectionCode, ...] = ("not_json", "empty", "too_large", "invalid_field")
_schedules: dict[tuple[str, str], tuple[dict[str, bytes], Schedule]] = {}  # a large catalog is slow to read


class _Books(msgspec.Struct):
    seq: int


class Header(msgspec.Struct):
    day: int
    books: _Books


def _header(row: bytes) -> Header:
    return msgspec.convert(unpack(row), Header)


def view_field(market: str, name: str) -> str:
    return f"{view_rows.VERSION}/{name}|{market}"


def whose(market: str | None, code: str, markets: Collection[str]) -> str:
    """The market to which a rejection is counted, or STRAYS. A bad event may name any market at all."""
    is_stray = code == "unknown_market" or (code in _BEFORE_ANY_MARKET and market not in markets)
    return STRAYS if is_stray or not market else market


async def count_rejections(cluster: Cluster, layout: Layout, markets: Collection[str]) -> dict[str, Json]:
    """From Kafka: for each of these markets, and for STRAYS."""
    totals = {market: Counter[str]() for market in (*markets, STRAYS)}
    async for rejections in read_rejections(cluster, layout):
        for each in rejections:
            totals.get(whose(each.market, each.code, markets), Counter())[each.code] += 1
    return {market: counted(codes) for market, codes in totals.items()}


class StatusReader:
    """While a partition is being written afresh, its markets raise LookupError."""

    def __init__(self, client: Single | Sharded | redis.Redis, prefix: str):
        self._client, self._prefix = Single(client) if isinstance(client, redis.Redis) else client, prefix

    def server(self, partition: int | str) -> redis.Redis:
        """The one that holds all of this partition's keys."""
        return self._client.holder(self.key(partition, "meta"))

    def _ask_each(self, requests: Sequence[tuple[str, str, str, Sequence[str]]]) -> list[Any]:
        """Each is a command, a partition, a table and fields. It makes one round trip to each server."""
        servers, answers = [self.server(partition) for _, partition, *_ in requests], {}
        for server in set(servers):
            pipeline = server.pipeline(transaction=False)
            for (command, partition, table, fields), its in zip(requests, servers, strict=True):
                if its is server:
                    pipeline.execute_command(command, self.key(partition, table), *fields)  # type: ignore[no-untyped-call]
            answers[server] = iter(pipeline.execute())
        return [next(answers[server]) for server in servers]

    def key(self, partition: int | str, table: str) -> str:
        return redis_key(self._prefix, partition, table)

    def _partitions(self, table: str, count: int | None) -> list[str]:
        if count is not None:
            return list(map(str, range(count)))
        keys = {key for server in self._client.primaries() for key in server.scan_iter(self.key("*", table), 1000)}
        return sorted(key.decode().split("{")[1].split("}")[0] for key in keys)

    def markets(self, partitions: int | None = None) -> dict[str, str]:
        """The partition of each."""
        return self._named("markets", self._partitions("markets", partitions))

    def moved(self, partitions: Collection[str]) -> Collection[str]:
        """The markets that have left these."""
        return self._named("moved", partitions)

    def _named(self, table: str, numbers: Collection[str]) -> dict[str, str]:
        found = zip(numbers, self._ask_each([("HKEYS", number, table, ()) for number in numbers]), strict=True)
        return dict(sorted((decode_key(key)[1], number) for number, keys in found for key in keys))

    # A market's own rows

    def _table(self, table: str, market: str, partition: str) -> dict[str, bytes]:
        pattern = re.sub(rb"[\\*?\[\]]", rb"\\\g<0>", msgspec.json.encode([table, market])[:-1]) + b",*"
        found = self.server(partition).hscan_iter(self.key(partition, table), pattern, count=5000)
        return joined({decode_key(key)[2]: value for key, value in found})

    def _row(self, table: str, market: str, partition: str, name: str) -> bytes | None:
        count = 1
        while True:
            names = [name, *(f"{name}#{part}" for part in range(1, count))]
            request = self.server(partition).pipeline()
            request.hget(self.key(partition, "meta"), "position")
            request.hmget(self.key(partition, table), [encode_key((table, market, each)) for each in names])
            position, parts = request.execute()
            if not (position or b"").isdigit():
                raise LookupError(partition)
            if len(parts[-1] or b"") < PART_BYTES:
                return b"".join(filter(None, parts)) or None
            count *= 4

    def schedule(self, market: str, partition: str) -> Schedule:
        """Read it after the other rows: a later catalog knows every index that they use."""
        rows, known = self._table("catalogs", market, partition), _schedules.get((self._prefix, market))
        if not known or known[0] != rows:
            known = _schedules[self._prefix, market] = rows, Schedule.load({n: unpack(r) for n, r in rows.items()})
        return known[1]

    def summary(self, market: str, partition: str) -> dict[str, Any]:
        rows = {table: self._table(table, market, partition) for table in SUMMARY_TABLES if table != "catalogs"}
        summary = summarize(restore(rows, self.schedule(market, partition)))
        return summary | {"rejections": counted(self.rejections(market, partition).totals)}

    def header(self, market: str, partition: str) -> Header:
        if not (row := self._row("markets", market, partition, "header")):
            raise LookupError(market)
        return _header(row)

    def headers(self, partitions: Collection[str]) -> dict[str, Header]:
        """Those of one partition are of one moment."""
        headers: dict[str, Header] = {}
        for partition in partitions:
            request = self.server(partition).pipeline()
            request.hgetall(self.key(partition, "markets"))
            request.hget(self.key(partition, "meta"), "position")
            rows, position = request.execute()
            if not (position or b"").isdigit():
                raise LookupError(partition)
            headers |= {decode_key(key)[1]: _header(row) for key, row in rows.items()}
        return headers

    def facts(self, market: str, partition: str, open_day: int) -> Facts:
        def usage(name: str) -> bytes | None:
            return bytes(unpack(row)) if (row := self._row("usage", market, partition, name)) else None

        return Facts(self.schedule(market, partition).terms, open_day, usage)

    # Its digested ledger

    def fetch(self, market: str, partition: str, names: Sequence[str]) -> list[bytes | None]:
        return self.fetch_each([(market, partition, names)])[0] if names else []

    def fetch_each(self, wanted: Sequence[tuple[str, str, Sequence[str]]]) -> list[list[bytes | None]]:
        fields = [(partition, [view_field(market, name) for name in names]) for market, partition, names in wanted]
        return self._ask_each([("HMGET", partition, VIEWS_TABLE, names) for partition, names in fields])

    def past(self, market: str, partition: str, open_day: int) -> Past:
        return Past(lambda: self.facts(market, partition, open_day), partial(self.fetch, market, partition))

    def rejections(self, market: str, partition: str) -> Rejections:
        return view_rows.unpack(self.fetch(market, partition, ["rejections"])[0], Rejections, Rejections())

    def strays(self, partitions: int | None = None) -> Rejections:
        """The rejections that belong to no market."""
        merged = Rejections()
        for (row,) in self.fetch_each([(STRAYS, n, ["rejections"]) for n in self._partitions(VIEWS_TABLE, partitions)]):
            merged.merge(view_rows.unpack(row, Rejections, Rejections()))
        return merged
