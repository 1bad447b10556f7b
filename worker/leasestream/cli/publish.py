from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from leasestream.kafka.settings import Kafka

from .options import ArrivalsFile, grouped, kafka_options, option, reading_options
from .terminal import say

if TYPE_CHECKING:
    from .reading import Reading


@grouped(reading=reading_options, kafka=kafka_options)
def publish(
    arrivals: ArrivalsFile,
    reading: "Reading",
    kafka: Kafka,
    market: Annotated[str | None, option("For rows that name no market.", metavar="NAME")] = None,
    catalog: Annotated[Path | None, option("Gives that market, and the zone for --sort.", metavar="FILE")] = None,
    topic: Annotated[str | None, option("In place of PREFIX.arrivals.", metavar="NAME")] = None,
) -> None:
    """Send a file of arrivals, keeping each market's order."""
    import asyncio

    from leasestream.kafka.connected import connected
    from leasestream.remote.publishing import open_publisher

    batches = reading.batches(arrivals, reading.catalog(catalog) if catalog else None, market)

    async def send() -> None:
        count = 0
        async with connected(kafka) as cluster, open_publisher(cluster, topic) as publisher:
            for _, batch in batches:
                await publisher.send(batch)
                count += len(batch)
        say(f"published {count:,} arrivals to {publisher.topic}")

    asyncio.run(send())
    reading.finish()
