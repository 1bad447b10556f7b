"""The pages, their JSON and their CSV. While Redis is away, the last answer to the same question is given as stale."""

from collections.abc import Iterator
from contextlib import closing
from itertools import chain

import msgspec
from aiohttp import web
from redis.exceptions import RedisError

from leasestream.contract.errors import LeasestreamError
from leasestream.files.view_tables import TABLES
from leasestream.pages import assets
from leasestream.pages.live import page
from leasestream.remote.answers import Answers, Asked
from leasestream.remote.status import StatusReader
from leasestream.store.redis_rows import explain
from leasestream.store.settings import Redis
from leasestream.views.answers import VIEWS
from leasestream.views.past import NotReady
from leasestream.views.span import Json, read_day

from .health import Health

_REBUILDING = "Redis is being rebuilt"
_ANSWERS_KEPT = 64
_PATHS = {
    "markets",
    "markets.json",
    "status.json",
    *(view + suffix for view in VIEWS for suffix in ("", ".json")),
    *(f"{view}.csv" for view in TABLES),
}
_TROUBLE = (RedisError, LookupError, ValueError, LeasestreamError)
Reply = tuple[web.StreamResponse, Iterator[bytes] | None]  # with the body, if it is to be streamed


class _NoSuchMarket(Exception):
    pass


def _text(status: int, text: str) -> Reply:
    return web.Response(text=text + "\n", status=status, headers={"Refresh": "3"} if status == 503 else {}), None


def _asked(request: web.Request) -> Asked:
    query, skip = request.query, request.query.get("skip") or "0"
    first, last = read_day(query.get("from"), "from"), read_day(query.get("to"), "to")
    if not (skip.isascii() and skip.isdigit() and len(skip) < 7):
        raise LeasestreamError("skip: must be a whole number below a million; narrow the dates, or take the CSV")
    return Asked(*((last, first) if first and last and last < first else (first, last)), int(skip))


class Routes:
    def __init__(self, redis: Redis, prefix: str, health: Health):
        self._redis, self._prefix, self._health = redis, prefix, health
        self._markets: dict[str, str] = {}  # all that were ever seen, with their partitions, unless they moved
        self._answers: dict[tuple[str, str | None, Asked], Json] = {}

    def respond(self, request: web.Request, partitions: int | None, lag: dict[str, int] | None) -> Reply:
        market = request.query.get("market") or None
        path = request.path[1:] or ("held" if market else "markets")
        if path.startswith("static/") and (name := path.removeprefix("static/")) in assets.FILES:
            return _asset(name, "gzip" in request.headers.get("Accept-Encoding", "")), None
        if path not in _PATHS:
            return _text(404, "not found: try /, /status.json, /metrics, /healthz or /readyz")
        try:
            asked = _asked(request)
        except LeasestreamError as error:
            return _text(400, str(error))
        view, _, form = path.partition(".")
        if view == "markets":
            market = None
        if view in VIEWS and not market:
            if form:
                return _text(400, "name a market, as in ?market=NAME: /status.json lists them")
            view = "markets"
        try:
            if form == "csv" and market:
                return self._csv(view, market, asked, partitions)
            return self._show(view, form, market, asked, partitions, lag)
        except _NoSuchMarket:
            return _text(404, "there is no such market")
        except NotReady as error:
            return _text(503, str(error))
        except _TROUBLE as error:
            return _text(503, f"stale, with nothing to show yet. {self._why(error)}")

    def _why(self, error: Exception) -> str:
        cause = str(explain(error, self._redis)) if isinstance(error, RedisError) else _REBUILDING
        return [*self._health.stale.texts(), cause][0]

    def _connect(self, reader: StatusReader, market: str | None, partitions: int | None) -> Answers:
        try:
            answers = Answers(reader, partitions)
        except RedisError:
            if not (self._redis.is_cluster and market in self._markets):
                raise
            return Answers(reader, partitions, self._markets)  # its own node may be well
        missing = {name: number for name, number in self._markets.items() if name not in answers.markets}
        for name in reader.moved(set(missing.values())):
            missing.pop(name, None)
        self._markets = dict(sorted((missing | answers.markets).items()))
        if market and market not in self._markets and not self._health.stale.texts():
            raise _NoSuchMarket
        return answers

    def _answer(self, view: str, market: str | None, asked: Asked, partitions: int | None) -> Json:
        """On a new connection, which finds the primary of the moment."""
        with closing(self._redis.client()) as client:
            answers = self._connect(reader := StatusReader(client, self._prefix), market, partitions)
            if view == "status":
                return reader.summary(market, answers.markets[market]) if market else {"markets": [*self._markets]}
            if view == "markets" and len(answers.markets) < len(self._markets):
                raise LookupError
            return answers.view(view, market, asked) if market else answers.all(asked)

    def _show(
        self, view: str, form: str, market: str | None, asked: Asked, partitions: int | None, lag: dict[str, int] | None
    ) -> Reply:
        question, stale = (view, market, asked), next(iter(self._health.stale.texts()), None)
        try:
            answer = self._answer(view, market, asked, partitions)
            self._answers = dict([*self._answers.items()][-_ANSWERS_KEPT:]) | {question: answer}
        except _TROUBLE as error:
            if question not in self._answers:
                raise
            answer, stale = self._answers[question], self._why(error)
        if view in ("unserved", "markets"):
            answer = answer | {"lag": lag}
        if stale:
            answer = answer | {"stale": stale}
        if form:
            return web.Response(body=msgspec.json.encode(answer), content_type="application/json"), None
        html = page(view, answer, [*self._markets], asked.first, asked.last, self._health.unready.texts())
        return web.Response(text=html, content_type="text/html"), None

    def _csv(self, view: str, market: str, asked: Asked, partitions: int | None) -> Reply:
        def chunks() -> Iterator[bytes]:
            with closing(self._redis.client()) as client:
                answers = self._connect(StatusReader(client, self._prefix), market, partitions)
                yield from answers.csv(view, market, asked)

        if stale := self._health.stale.texts():  # a file could not say so
            return _text(503, f"stale. {stale[0]}")
        headers = {"Content-Type": "text/csv; charset=utf-8", "Content-Disposition": f"attachment; filename={view}.csv"}
        rest = chunks()
        return web.StreamResponse(headers=headers), chain([next(rest)], rest)


def _asset(name: str, takes_gzip: bool) -> web.Response:
    """Its address changes with its content, so a browser may keep it."""
    headers = {"Cache-Control": "private, max-age=31536000, immutable", "Vary": "Accept-Encoding"}
    headers |= {"Content-Encoding": "gzip"} if takes_gzip else {}
    kind = "text/css" if name.endswith(".css") else "text/javascript"
    body = assets.zipped(name) if takes_gzip else assets.read(name)
    return web.Response(body=body, content_type=kind, charset="utf-8", headers=headers)
