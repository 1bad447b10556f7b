"""The worker's HTTP side. It has a thread and an event loop of its own, so a busy decider never keeps it waiting."""

import asyncio
import hmac
import socket
import threading
from base64 import b64decode
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest

from leasestream.contract.errors import LeasestreamError
from leasestream.store.settings import Redis

from .health import Health

if TYPE_CHECKING:
    from .routes import Routes

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


class Site:
    """With a password, all but the probes and the metrics ask for it, under any user name."""

    def __init__(
        self,
        address: tuple[str, int],
        registry: CollectorRegistry,
        redis: Redis,
        prefix: str,
        health: Health,
        password: str | None = None,
    ):
        self._registry, self._health, self._password = registry, health, password
        self._redis, self._prefix = redis, prefix
        self._drawing = ThreadPoolExecutor(2)  # so many viewers at most share the interpreter with the decider
        self.partitions: int | None = None  # once it is known, Redis need not be searched for them
        self.lag: Callable[[], dict[str, int] | None] = lambda: None
        try:
            listener = socket.create_server(address, family=socket.AF_INET6 if ":" in address[0] else socket.AF_INET)
        except OSError as error:
            where, cause = "{}:{}".format(*address), str(error.strerror).partition(" (while")[0]
            raise LeasestreamError(f"cannot listen on {where}: {cause}; use --http") from None
        self.port: int = listener.getsockname()[1]
        app = web.Application()
        app.router.add_get("/{path:.*}", self._handle)
        app.on_response_prepare.append(_add_headers)
        options = {"sock": listener, "handle_signals": False, "print": None, "access_log": None}
        threading.Thread(target=web.run_app, args=[app], kwargs=options, daemon=True).start()

    @cached_property
    def _routes(self) -> "Routes":
        """Imported at the first visit, so that a worker starts sooner."""
        from .routes import Routes

        return Routes(self._redis, self._prefix, self._health)

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        match request.path:
            case "/healthz":
                return web.Response(text="ok\n")
            case "/readyz":
                problems = self._health.unready.texts()
                lines = [*(problems or ["ready"]), *(f"pages are stale. {text}" for text in self._health.stale.texts())]
                return web.Response(text="\n".join(lines) + "\n", status=503 if problems else 200)
            case "/metrics":
                body = await asyncio.to_thread(generate_latest, self._registry)
                return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})
        if not self._admits(request.headers.get("Authorization", "")):
            challenge = {"WWW-Authenticate": 'Basic realm="Leasestream", charset="UTF-8"'}
            return web.Response(
                text="give the worker's --http-password, with any user name\n", status=401, headers=challenge
            )
        run = asyncio.get_running_loop().run_in_executor
        response, rest = await run(self._drawing, lambda: self._routes.respond(request, self.partitions, self.lag()))
        if rest:
            await response.prepare(request)
            with suppress(ConnectionResetError):
                while request.method == "GET" and (chunk := await run(self._drawing, next, rest, b"")):
                    await response.write(chunk)
        return response

    def _admits(self, authorization: str) -> bool:
        if self._password is None:
            return True
        scheme, _, encoded = authorization.partition(" ")
        with suppress(ValueError):
            given = b64decode(encoded).partition(b":")[2]
            return scheme.lower() == "basic" and hmac.compare_digest(given, self._password.encode())
        return False


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
