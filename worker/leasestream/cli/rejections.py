import json
from typing import TYPE_CHECKING, Annotated

import typer

from leasestream.contract.errors import REJECTION_CODES, LeasestreamError, quoted, suggestion
from leasestream.kafka.settings import Kafka

from .options import grouped, kafka_options, option
from .terminal import say

if TYPE_CHECKING:
    from leasestream.contract.records import Rejection
    from leasestream.kafka.cluster import Cluster
    from leasestream.store.layout import Layout


@grouped(kafka=kafka_options)
def rejections(
    kafka: Kafka,
    market: Annotated[str | None, option("Only this market's.", metavar="NAME")] = None,
    code: Annotated[list[str] | None, option("Only with this code. May be repeated.", "--code", metavar="CODE")] = None,
    ids: Annotated[
        list[str] | None, option("Only this rejection or arrival. May be repeated.", "--id", metavar="ID")
    ] = None,
    resend: Annotated[
        bool, option("Send those chosen again, from their source. A repeat is harmless.", "--resend")
    ] = False,
) -> None:
    """List rejections as JSON Lines, or send them again."""
    from leasestream.remote.commands import run_on
    from leasestream.remote.rejections import read_rejections

    for name in code or ():
        if name not in REJECTION_CODES:
            raise LeasestreamError(f"--code: {quoted(name)} is not a rejection code{suggestion(name, REJECTION_CODES)}")

    def chosen(rejection: "Rejection") -> bool:
        by_id = not ids or rejection.id in ids or rejection.arrival_id in ids
        return by_id and market in (None, rejection.market) and (not code or rejection.code in code)

    async def run(cluster: "Cluster", layout: "Layout") -> int:
        found = []
        async for batch in read_rejections(cluster, layout):
            for rejection in filter(chosen, batch):
                found.append(rejection) if resend else print(json.dumps(rejection.model_dump()))
        return await _resend(cluster, found) if resend else 0

    if run_on(kafka, run):
        raise typer.Exit(1)


async def _resend(cluster: "Cluster", chosen: "list[Rejection]") -> int:
    """Gives the number that could not be sent."""
    from leasestream.remote.publishing import open_publisher
    from leasestream.remote.rejections import read_sources

    sources = await read_sources(cluster, chosen)
    failures = {name: why for name, why in sources.items() if isinstance(why, str)}
    for name, why in failures.items():
        say(f"{name} cannot be sent again: {why}")
    arrivals = {repr(event): event for events in sources.values() if not isinstance(events, str) for event in events}
    async with open_publisher(cluster) as publisher:
        await publisher.send(sorted(arrivals.values(), key=lambda arrival: arrival.time_us))
    say(f"sent {len(arrivals):,} arrivals again")
    return len(failures)
