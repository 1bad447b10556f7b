"""How to reach Redis: at one address, wherever its Sentinels say that the primary is, or as a cluster."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, quote, unquote, urlsplit

import redis
import redis.asyncio

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.settings import host_and_port

from .redis_cluster import Address, AsyncSharded, AsyncSingle, Nodes, Sharded, Single

_Options = dict[str, Any]  # keyword arguments of redis-py
_SENTINEL_PATH = re.compile(r"/([^/]+)(?:/([0-9]*))?")


@dataclass(frozen=True)
class Redis:
    url: str = field(repr=False)
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            if self._has_sentinels:
                valid = bool(_SENTINEL_PATH.fullmatch(parts.path) and self._addresses())
            elif self.is_cluster:
                valid = bool(parts.path in ("", "/", "/0") and self._addresses())
            else:
                valid = bool(parts.hostname and parts.port != 0 and re.fullmatch(r"/?[0-9]*", parts.path))
            valid &= bool(re.fullmatch(r"rediss?(\+sentinel|\+cluster)?", parts.scheme))
            valid &= "@" not in parts.path + parts.query + parts.fragment
        except (ValueError, LeasestreamError):
            valid = False
        if not valid:
            raise LeasestreamError(
                "--redis: must be redis://[USER:PASSWORD@]HOST:PORT[/DB], "
                "redis+cluster://[USER:PASSWORD@]HOST:PORT,HOST:PORT or "
                "redis+sentinel://[USER:PASSWORD@]HOST:PORT,HOST:PORT/SERVICE[/DB], with rediss for TLS; "
                "percent-encode the password, or give it with --redis-password"
            )
        if self.ca_file and not parts.scheme.startswith("rediss"):
            raise LeasestreamError("--redis-ca-file needs a rediss:// address")

    @property
    def address(self) -> str:
        """Safe to show."""
        return urlsplit(self.url).netloc.rpartition("@")[2]

    @property
    def is_cluster(self) -> bool:
        return urlsplit(self.url).scheme.endswith("+cluster")

    def client(self) -> Single | Sharded:
        if self.is_cluster:
            return Sharded(self._nodes, lambda node, **more: redis.from_url(self._at(node), **self._options() | more))
        if self._has_sentinels:
            service, asking, options = self._through_sentinels()
            return Single(redis.Sentinel(self._addresses(), 0, asking).master_for(service, **options))
        return Single(redis.from_url(self.url, **self._options()))

    def async_client(self) -> redis.asyncio.Redis:
        if self.is_cluster:
            new_pool = redis.asyncio.ConnectionPool.from_url
            return AsyncSharded(self._nodes, lambda node: new_pool(self._at(node), **self._options()))
        if self._has_sentinels:
            service, asking, options = self._through_sentinels()
            primary: redis.asyncio.Redis
            primary = redis.asyncio.Sentinel(self._addresses(), 0, asking).master_for(service, **options)
            return primary
        return AsyncSingle.from_url(self.url, **self._options())

    def _options(self) -> _Options:
        options: _Options = {"socket_timeout": 5, "socket_connect_timeout": 3}
        if self.password:
            options["password"] = self.password
        if self.url.startswith("rediss"):
            options |= {"ssl_check_hostname": True} | ({"ssl_ca_certs": str(self.ca_file)} if self.ca_file else {})
        return options

    @property
    def _has_sentinels(self) -> bool:
        return urlsplit(self.url).scheme.endswith("+sentinel")

    def _addresses(self) -> list[Address]:
        return [host_and_port(address, "--redis") for address in self.address.split(",")]

    @cached_property
    def _nodes(self) -> Nodes:
        return Nodes(self._addresses())

    def _at(self, node: Address) -> str:
        """The URL of one node of the cluster."""
        parts, host = urlsplit(self.url), f"[{node[0]}]" if ":" in node[0] else quote(node[0])
        netloc = f"{parts.netloc.removesuffix(self.address)}{host}:{node[1]}"
        return parts._replace(scheme=parts.scheme.removesuffix("+cluster"), netloc=netloc).geturl()

    def _through_sentinels(self) -> tuple[str, _Options, _Options]:
        """The service's name, the options for a Sentinel, and those for the primary."""
        parts = urlsplit(self.url)
        service, _, database = parts.path[1:].partition("/")
        options = self._options() | {"ssl": True} if self.url.startswith("rediss") else self._options()
        query = dict(parse_qsl(parts.query))
        asking = {name: query.get(f"sentinel_{name}") for name in ("username", "password")}
        asking_options = options | asking | {"socket_timeout": 1, "socket_connect_timeout": 1, "retry": None}
        named = {name: unquote(text) for name in ("username", "password") if (text := getattr(parts, name))}
        return unquote(service), asking_options, options | named | {"db": int(database or 0)}
