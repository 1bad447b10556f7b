"""Keeping the sample epidemic going, so that there is something to watch."""

import asyncio
import itertools
import time
from collections.abc import Sequence

from leasestream.embedded.epidemic import Epidemic
from leasestream.kafka.connected import connected
from leasestream.kafka.settings import Kafka
from leasestream.remote.commands import load_markets, register
from leasestream.remote.publishing import Publisher, open_publisher
from leasestream.store.layout import require_layout

_SECONDS_A_DAY = 4


async def flow(publisher: Publisher, epidemics: Sequence[Epidemic], first_day: int) -> None:
    """A day every few seconds until it reaches the present, and in real time from then on."""
    for day in itertools.count(first_day):
        arrivals = sorted((a for epidemic in epidemics for a in epidemic.day(day)), key=lambda arrival: arrival.time_us)
        share = len(arrivals) // _SECONDS_A_DAY + 1
        while arrivals:
            due = sum(arrival.time_us <= time.time_ns() // 1000 for arrival in arrivals[:share])
            await publisher.send(arrivals[:due])
            del arrivals[:due]
            await asyncio.sleep(1)


async def register_and_flow(kafka: Kafka, epidemics: Sequence[Epidemic]) -> None:
    """Goes on from the open day if the markets exist."""
    async with connected(kafka, patience_s=30) as cluster, open_publisher(cluster) as publisher:
        layout = await require_layout(cluster, patience_s=60)
        await register(cluster, layout, [epidemic.catalog(days=None) for epidemic in epidemics], backfill=False)
        names = {epidemic.market for epidemic in epidemics}
        known = [market for market in await load_markets(cluster, layout, None) if market.name in names]
        await flow(publisher, epidemics, min((market.day - market.board.start for market in known), default=0))
