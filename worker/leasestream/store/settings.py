"""How to reach Redis: at one address, or wherever its Sentinels say that the primary is."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

import redis
import redis.asyncio

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.settings import host_and_port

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
                valid = bool(_SENTINEL_PATH.fullmatch(parts.path) and self._sentinels())
            else:
                valid = bool(parts.hostname and parts.port != 0 and re.fullmatch(r"/?[0-9]*", parts.path))
            valid &= parts.scheme.removesuffix("+sentinel") in ("redis", "rediss")
            valid &= "@" not in parts.path + parts.query + parts.fragment
        except (ValueError, LeasestreamError):
            valid = False
        if not valid:
            raise LeasestreamError(
                "--redis: must be redis://[USER:PASSWORD@]HOST:PORT[/DB] or "
                "redis+sentinel://[USER:PASSWORD@]HOST:PORT,HOST:PORT/SERVICE[/DB], with rediss for TLS; "
                "percent-encode the password, or give it with --redis-password"
            )
        if self.ca_file and not parts.scheme.startswith("rediss"):
            raise LeasestreamError("--redis-ca-file needs a rediss:// address")

    @property
    def address(self) -> str:
        """Safe to show."""
        return urlsplit(self.url).netloc.rpartition("@")[2]

    def client(self) -> redis.Redis:
        if self._has_sentinels:
            service, asking, options = self._through_sentinels()
            primary: redis.Redis = redis.Sentinel(self._sentinels(), 0, asking).master_for(service, **options)
            return primary
        return redis.Redis.from_url(self.url, **self._options())

    def async_client(self) -> redis.asyncio.Redis:
        if self._has_sentinels:
            service, asking, options = self._through_sentinels()
            primary: redis.asyncio.Redis
            primary = redis.asyncio.Sentinel(self._sentinels(), 0, asking).master_for(service, **options)
            return primary
        return redis.asyncio.Redis.from_url(self.url, **self._options())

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

    def _sentinels(self) -> list[tuple[str, int]]:
        return [host_and_port(address, "--redis") for address in self.address.split(",")]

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
