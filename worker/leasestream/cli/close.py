from typing import Annotated

from leasestream.kafka.settings import Kafka

from .options import MarketName, Timeout, grouped, kafka_options, option, read_date
from .terminal import progress, say


@grouped(kafka=kafka_options)
def close(
    market: MarketName,
    through: Annotated[str, option("The last day to close.", metavar="DATE")],
    kafka: Kafka,
    timeout: Timeout = 60,
) -> None:
    """Close an event-clock market's days, after every arrival published so far."""
    from leasestream.remote.commands import close_days, run_on

    day = read_date(through, "--through")
    reply = run_on(kafka, lambda cluster, layout: close_days(cluster, layout, market, day, timeout, progress))
    say(f"{market} is closed through {reply['closed_through']}" + ", and has ended" * reply["ended"])
