from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from leasestream.kafka.settings import Kafka

from .options import ArrivalsFile, Timeout, grouped, kafka_options, option, reading_options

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
    wait: Annotated[bool, option("Wait, and say how many were served, repeated and rejected.", "--wait")] = False,
    timeout: Timeout = 60,
    force: Annotated[bool, option("Send also to a market that is not known.", "--force")] = False,
) -> None:
    """Send a file of arrivals, keeping each market's order."""
    import asyncio

    from leasestream.kafka.connected import connected

    from .publish_run import Publication

    own = reading.catalog(catalog) if catalog else None

    async def send() -> None:
        async with connected(kafka) as cluster:
            await Publication(cluster, reading, topic, force, timeout if wait else None).run(arrivals, own, market)

    asyncio.run(send())
    reading.finish()
