"""How to reach Redis."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import redis
import redis.asyncio

from leasestream.contract.errors import LeasestreamError


@dataclass(frozen=True)
class Redis:
    url: str = field(repr=False)
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in ("redis", "rediss") and parts.hostname and parts.port != 0
            valid = valid and re.fullmatch(r"/?[0-9]*", parts.path) and "@" not in parts.query + parts.fragment
        except ValueError:
            valid = False
        if not valid:
            raise LeasestreamError(
                "--redis: must be redis://[USER:PASSWORD@]HOST:PORT[/DB], or rediss:// for TLS; "
                "percent-encode the password, or give it with --redis-password"
            )
        if self.ca_file and parts.scheme != "rediss":
            raise LeasestreamError("--redis-ca-file needs a rediss:// address")

    @property
    def address(self) -> str:
        """Safe to show."""
        return urlsplit(self.url).netloc.rpartition("@")[2]

    def _options(self) -> dict[str, object]:
        options: dict[str, object] = {"socket_timeout": 5, "socket_connect_timeout": 3}
        if self.password:
            options["password"] = self.password
        if self.url.startswith("rediss"):
            options |= {"ssl_check_hostname": True} | ({"ssl_ca_certs": str(self.ca_file)} if self.ca_file else {})
        return options

    def client(self) -> redis.Redis:
        return redis.Redis.from_url(self.url, **self._options())

    def async_client(self) -> redis.asyncio.Redis:
        return redis.asyncio.Redis.from_pool(redis.asyncio.ConnectionPool.from_url(self.url, **self._options()))
