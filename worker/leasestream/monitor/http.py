"""The worker's HTTP side. It has a thread and an event loop of its own, so a busy decider never keeps it waiting."""

import asyncio
import socket
import threading

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest
from redis.exceptions import RedisError

from leasestream.contract.errors import LeasestreamError
from leasestream.remote.status import StatusReader

from .health import Health

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Site:
    def __init__(self, address: tuple[str, int], registry: CollectorRegistry, status: StatusReader, health: Health):
        self._registry, self._status, self._health = registry, status, health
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
                problems = self._health.problems()
                response = web.Response(text="\n".join(problems or ["ready"]) + "\n", status=503 if problems else 200)
            case "/metrics":
                response = web.Response(body=await asyncio.to_thread(generate_latest, self._registry))
                response.headers["Content-Type"] = "text/plain; version=0.0.4; charset=utf-8"
            case "/" | "/status.json":
                try:
                    market = request.query.get("market") or None
                    response = await asyncio.to_thread(self._show, market, as_page=request.path == "/")
                except (RedisError, LookupError, ValueError, LeasestreamError):
                    text = "Redis is unreachable or being rebuilt: try again in a moment\n"
                    response = web.Response(text=text, status=503)
            case _:
                text = "not found: try /, /status.json, /metrics, /healthz or /readyz\n"
                response = web.Response(text=text, status=404)
        response.headers.update(_HEADERS)
        return response

    def _show(self, market: str | None, as_page: bool) -> web.Response:
        from leasestream.pages.status import status_page

        markets = self._status.markets(self.partitions)
        if market is not None and market not in markets:
            return web.Response(text="there is no such market\n", status=404)
        market = market or (next(iter(markets), None) if as_page else None)
        summary = self._status.summary(market, markets[market]) if market else None
        if as_page:
            return web.Response(
                text=status_page(list(markets), summary, self._health.problems()), content_type="text/html"
            )
        return web.json_response(summary or {"markets": list(markets)})
