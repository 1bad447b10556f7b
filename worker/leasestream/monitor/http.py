"""The worker's HTTP side. It has a thread and an event loop of its own, so a busy decider never keeps it waiting."""

import asyncio
import socket
import threading

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest
from redis.exceptions import RedisError

from leasestream.contract.errors import LeasestreamError
from leasestream.remote.status import StatusReader
from leasestream.store.redis_rows import explain
from leasestream.store.settings import Redis

from .health import Health

_REBUILDING = "Redis is being rebuilt"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Site:
    def __init__(
        self, address: tuple[str, int], registry: CollectorRegistry, redis: Redis, prefix: str, health: Health
    ):
        self._registry, self._redis, self._prefix, self._health = registry, redis, prefix, health
        self._markets: dict[str, str] | None = None  # this and the next as last read, for when Redis is away
        self._summaries: dict[str, dict[str, object]] = {}
        self.partitions: int | None = None  # once it is known, Redis need not be searched for them
        try:
            listener = socket.create_server(address, family=socket.AF_INET6 if ":" in address[0] else socket.AF_INET)
        except OSError as error:
            where, cause = "{}:{}".format(*address), str(error.strerror).partition(" (while")[0]
            raise LeasestreamError(f"cannot listen on {where}: {cause}; use --http") from None
        self.port: int = listener.getsockname()[1]
        app = web.Application()
        app.router.add_get("/{path:.*}", self._handle)
        options = {"sock": listener, "handle_signals": False, "print": None, "access_log": None}
        threading.Thread(target=web.run_app, args=[app], kwargs=options, daemon=True).start()

    async def _handle(self, request: web.Request) -> web.Response:
        match request.path:
            case "/healthz":
                response = web.Response(text="ok\n")
            case "/readyz":
                problems = self._health.unready.texts()
                lines = [*(problems or ["ready"]), *(f"pages are stale. {text}" for text in self._health.stale.texts())]
                response = web.Response(text="\n".join(lines) + "\n", status=503 if problems else 200)
            case "/metrics":
                response = web.Response(body=await asyncio.to_thread(generate_latest, self._registry))
                response.headers["Content-Type"] = "text/plain; version=0.0.4; charset=utf-8"
            case "/" | "/status.json":
                market = request.query.get("market") or None
                response = await asyncio.to_thread(self._show, market, as_page=request.path == "/")
            case _:
                text = "not found: try /, /status.json, /metrics, /healthz or /readyz\n"
                response = web.Response(text=text, status=404)
        response.headers.update(_HEADERS)
        return response

    def _show(self, market: str | None, as_page: bool) -> web.Response:
        from leasestream.pages.status import status_page

        stale = self._health.stale.texts()
        try:
            self._read(market, as_page)
        except (RedisError, LookupError, ValueError, LeasestreamError) as error:
            stale = stale or [str(explain(error, self._redis)) if isinstance(error, RedisError) else _REBUILDING]
        name = market or (next(iter(self._markets or ()), None) if as_page else None)
        if name and name not in (self._markets or ()) and not stale:
            return web.Response(text="there is no such market\n", status=404)
        if self._markets is None or (name and name not in self._summaries):
            return web.Response(text=f"stale, with nothing to show yet. {[*stale, _REBUILDING][0]}\n", status=503)
        markets, summary = list(self._markets or ()), self._summaries[name] if name else None
        if not as_page:
            return web.json_response((summary or {"markets": markets}) | ({"stale": stale[0]} if stale else {}))
        page = status_page(
            markets, summary, [*self._health.unready.texts(), *(f"This page is stale. {t}" for t in stale)]
        )
        return web.Response(text=page, content_type="text/html")

    def _read(self, market: str | None, or_first: bool) -> None:
        """On a new connection, which finds the primary of the moment."""
        with self._redis.client() as client:
            reader = StatusReader(client, self._prefix)
            markets = reader.markets(self.partitions)
            self._markets = dict(sorted(((self._markets or {}) | markets).items()))
            if (name := market or (next(iter(markets), None) if or_first else None)) in markets:
                self._summaries[name] = reader.summary(name, markets[name])
