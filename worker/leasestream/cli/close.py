import sys
from typing import Annotated

import typer

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.settings import Kafka

from .options import MarketName, Timeout, grouped, kafka_options, option, read_date
from .terminal import progress, say

_MANY_DAYS = 31


@grouped(kafka=kafka_options)
def close(
    market: MarketName,
    through: Annotated[str, option("The last day to close.", metavar="DATE")],
    kafka: Kafka,
    timeout: Timeout = 60,
    yes: Annotated[bool, option("Do not ask before closing many days.", "--yes", "-y")] = False,
) -> None:
    """Close an event-clock market's days, after every arrival published so far."""
    from leasestream.contract.times import day_text
    from leasestream.remote.commands import close_days, run_on
    from leasestream.remote.receipts import settled_market

    day = read_date(through, "--through")
    state, caught_up = run_on(
        kafka, lambda cluster, layout: settled_market(cluster, layout, market, min(timeout, 10), progress)
    )
    if state and state.follows_arrivals and not state.ended:
        last_day = min(day, state.schedule.terms_on(day.toordinal()).catalog.end or day).toordinal()
        days = max(0, last_day - state.day + 1)
        span = f", {day_text(state.day)} to {day_text(last_day)}" * bool(days)
        say(f"this closes {'at most ' * (not caught_up)}{days:,} day{'s' * (days != 1)} of {market}{span}")
        asks = days > _MANY_DAYS and not yes and sys.stdin.isatty() and sys.stderr.isatty()
        if asks and not typer.confirm("Their fees are billed, and a closed day never reopens. Go on?", err=True):
            raise LeasestreamError("nothing was closed")
    reply = run_on(kafka, lambda cluster, layout: close_days(cluster, layout, market, day, timeout, progress))
    say(f"{market} is closed through {reply['closed_through']}" + ", and has ended" * reply["ended"])
