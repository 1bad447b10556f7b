from typing import TYPE_CHECKING, Annotated

from .options import MarketName, Timeout, grouped, kafka_options, option, read_date

if TYPE_CHECKING:
    from leasestream.kafka.settings import Kafka


@grouped(kafka=kafka_options)
def close(
    market: MarketName,
    through: Annotated[str, option("The last day to close.", metavar="DATE")],
    kafka: "Kafka",
    timeout: Timeout = 60,
) -> None:
    """Close an event-clock market's days, after every arrival published so far."""
    import asyncio

    from leasestream.kafka.connected import connected
    from leasestream.remote.commands import close_days
    from leasestream.store.layout import require_layout

    from .terminal import progress, say

    day = read_date(through, "--through")

    async def send() -> None:
        async with connected(kafka) as cluster:
            reply = await close_days(cluster, await require_layout(cluster), market, day, timeout, progress)
        say(f"{market} is closed through {reply['closed_through']}" + ", and has ended" * reply["ended"])

    asyncio.run(send())
