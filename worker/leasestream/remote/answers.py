"""The live views' JSON and CSV, from Redis."""

from collections.abc import Iterator
from contextlib import aclosing
from functools import partial
from typing import NamedTuple

from redis.exceptions import RedisError

from leasestream.files.view_tables import as_csv
from leasestream.kafka.cluster import Cluster
from leasestream.kafka.settings import Kafka
from leasestream.store.layout import Layout
from leasestream.store.redis_cluster import WrongKind
from leasestream.store.redis_rows import explain
from leasestream.store.settings import Redis
from leasestream.views import held
from leasestream.views.answers import FROM_LEDGER, Totalled, all_markets, frame
from leasestream.views.facts import Facts
from leasestream.views.fold import Fold, read_line
from leasestream.views.past import NotReady, Past, lived
from leasestream.views.rejections import Rejections, counted, unserved
from leasestream.views.rows import Brief, unpack, unpack_figures
from leasestream.views.span import Json, Span

from .commands import load_markets, run_on
from .ledger import open_ledger
from .status import StatusReader

_POSITION = ("today", "to_date", "credited", "prepaid", "arrivals", "stays", "places", "resting", "dormant")


class Asked(NamedTuple):
    """Days are ordinals. Those left out default to the market's latest."""

    first: int | None = None
    last: int | None = None
    skip: int = 0  # leases


class Answers:
    def __init__(self, reader: StatusReader, partitions: int | None, markets: dict[str, str] | None = None):
        """`markets` gives the partition of each, if that is known."""
        self._reader, self._partitions = reader, partitions
        self.markets = markets or reader.markets(partitions)

    def _past(self, market: str, asked: Asked) -> tuple[Past, Span, Json]:
        header = self._reader.header(market, self.markets[market])
        past = self._reader.past(market, self.markets[market], header.day)
        span, brief = lived(past.brief, asked.first, asked.last), past.brief
        behind = {"records": max(0, header.books.seq - brief.seq), "days": max(0, header.day - brief.open_day)}
        return past, span, frame(market, brief, span) | {"behind": behind}

    def view(self, name: str, market: str, asked: Asked) -> Json:
        reader, partition = self._reader, self.markets[market]
        past, span, answer = self._past(market, asked)
        rejections = reader.rejections(market, partition)
        answer["rejections"] = counted(rejections.totals)
        if name == "unserved":
            dates = _real_dates(past.brief, asked)
            strays = unserved(reader.strays(self._partitions), dates)
            return answer | unserved(rejections, dates) | {"all_dates": dates is None, "strays": strays}
        if name == "held":
            summary = reader.summary(market, partition)
            position = {key: summary[key] for key in _POSITION}
            pending = held.pending_changes(reader.schedule(market, partition))
            return answer | held.held(past, span, asked.skip) | {"now": position, "pending": pending}
        return answer | FROM_LEDGER[name](past, span)

    def all(self, asked: Asked) -> Json:
        """With no dates, each market from its start."""
        rows = self._reader.fetch_each([(*each, ["brief", "rejections"]) for each in self.markets.items()])
        known = [
            (market, brief, lived(brief, asked.first or brief.start, asked.last), rejections)
            for market, (row, rejections) in zip(self.markets, rows, strict=True)
            if (brief := unpack(row, Brief, None))
        ]
        ends = [(m, self.markets[m], [f"totals/{span.first - 1}", f"totals/{span.last}"]) for m, _, span, _ in known]
        totalled = []
        for (market, brief, span, row), totals in zip(known, self._reader.fetch_each(ends), strict=True):
            before, after = (unpack_figures(each).sum(axis=0) for each in totals)
            rejected = unpack(row, Rejections, Rejections()).within(_real_dates(brief, asked)).total()
            totalled.append(Totalled(market, brief, span, after - before, rejected))
        unread = sorted(self.markets.keys() - {market for market, *_ in known})
        headers = self._reader.headers(set(self.markets.values()))
        behind = sum(max(0, headers[market].books.seq - brief.seq) for market, brief, *_ in known)
        strays = unserved(self._reader.strays(self._partitions))
        return all_markets(totalled) | {"behind": behind, "unread": unread, "strays": strays}

    def csv(self, name: str, market: str, asked: Asked) -> Iterator[bytes]:
        past, span, _ = self._past(market, asked)
        return as_csv(name, past, span)


def past_of(market: str, kafka: Kafka, settings: Redis | None) -> Past:
    """From Redis, if it is given and holds the whole ledger's digest. Otherwise the ledger is read from Kafka."""
    if settings:
        try:
            reader = StatusReader(settings.client(), kafka.prefix)
            header = reader.header(market, partition := reader.markets()[market])
            if (past := reader.past(market, partition, header.day)).brief.open_day >= header.day - 1:
                return past
        except WrongKind as error:
            raise explain(error, settings) from None
        except (RedisError, LookupError, NotReady):
            pass
    return run_on(kafka, partial(_digest, market))


async def _digest(name: str, cluster: Cluster, layout: Layout) -> Past:
    """With no loads and no past prices, which the outlook does not need."""
    (market,) = await load_markets(cluster, layout, name)
    facts, rows = Facts(market.schedule.terms, market.day, lambda _: None), dict[str, bytes]()
    fold = Fold(facts, fetch := lambda names: list(map(rows.get, names)))
    async with aclosing(await open_ledger(cluster, name)) as batches:
        async for lines in batches:
            for line in map(read_line, lines):
                if line.seq <= market.books.seq:
                    fold.add(line)
    rows |= fold.take_rows()
    return Past(lambda: facts, fetch)


def _real_dates(brief: Brief, asked: Asked) -> Span | None:
    """Rejections bear the real time, which says nothing about the days of a market on the event clock."""
    if brief.clock == "event" or (asked.first is None and asked.last is None):
        return None
    return Span(asked.first or 0, asked.last or brief.last_day + 1)
