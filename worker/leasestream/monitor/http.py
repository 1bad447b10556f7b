"""The worker's HTTP side. It has threads of its own, so a busy decider never keeps it waiting."""

import json
import logging
import socket
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qs, urlsplit

from prometheus_client import CollectorRegistry, generate_latest
from redis.exceptions import RedisError

from leasestream.contract.errors import LeasestreamError
from leasestream.remote.status import StatusReader

log = logging.getLogger(__name__)
_TEXT, _JSON, _HTML = "text/plain; charset=utf-8", "application/json", "text/html; charset=utf-8"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Site(ThreadingHTTPServer):
    daemon_threads = True

    def __init__(
        self,
        address: tuple[str, int],
        registry: CollectorRegistry,
        status: StatusReader,
        problems: Callable[[], list[str]],
    ):
        self.registry, self.status, self.problems = registry, status, problems
        self.partitions: int | None = None
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        try:
            super().__init__(address, _Handler)
        except OSError as error:
            raise LeasestreamError(
                f"cannot listen on {address[0]}:{address[1]}: {error.strerror}; use --http"
            ) from None
        threading.Thread(target=self.serve_forever, args=(5,), daemon=True).start()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("an HTTP request failed", exc_info=True)

    def answer(self, path: str, market: str | None) -> tuple[int, str, str]:
        if path == "/metrics":
            return 200, "text/plain; version=0.0.4; charset=utf-8", generate_latest(self.registry).decode()
        if path == "/healthz":
            return 200, _TEXT, "ok\n"
        if path == "/readyz":
            problems = self.problems()
            return 503 if problems else 200, _TEXT, "\n".join(problems or ["ready"]) + "\n"
        if path not in ("/", "/status.json"):
            return 404, _TEXT, "not found: try /, /status.json, /metrics, /healthz or /readyz\n"
        try:
            return self._status(path == "/", market)
        except (RedisError, LookupError, ValueError, LeasestreamError):
            return 503, _TEXT, "Redis is unreachable or being rebuilt: try again in a moment\n"

    def _status(self, as_page: bool, market: str | None) -> tuple[int, str, str]:
        markets = self.status.markets(self.partitions)
        if market is not None and market not in markets:
            return 404, _TEXT, "there is no such market\n"
        if not as_page:
            data = self.status.summary(market, markets[market]) if market else {"markets": list(markets)}
            return 200, _JSON, json.dumps(data)
        from leasestream.pages.status import status_page

        market = market or next(iter(markets), None)
        summary = self.status.summary(market, markets[market]) if market else None
        return 200, _HTML, status_page(list(markets), summary, self.problems())


class _Handler(BaseHTTPRequestHandler):
    server: Site
    timeout = 10

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        code, kind, text = self.server.answer(url.path, parse_qs(url.query).get("market", [None])[0])
        body = text.encode()
        self.send_response(code)
        for name, value in (_HEADERS | {"Content-Type": kind, "Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        pass
