from typing import TYPE_CHECKING, Annotated, Any

from leasestream.contract.errors import LeasestreamError, quoted, suggestion
from leasestream.kafka.settings import Kafka

from .options import AsJson, grouped, kafka_options, option, redis_options
from .terminal import AMOUNT_HEADS, amounts, money, print_bills, print_json, print_table

if TYPE_CHECKING:
    from leasestream.market.market import Market
    from leasestream.store.settings import Redis


def markets_from_kafka(kafka: Kafka, market: str | None) -> "list[Market]":
    from leasestream.remote.commands import load_markets, run_on

    return run_on(kafka, lambda cluster, layout: load_markets(cluster, layout, market))


def summaries_from_redis(settings: "Redis", prefix: str, market: str | None) -> list[dict[str, Any]]:
    import redis

    from leasestream.remote.status import StatusReader
    from leasestream.store.redis_rows import explain

    try:
        with settings.client() as client:
            reader = StatusReader(client, prefix)
            markets = reader.markets()
            if market and market not in markets:
                raise LeasestreamError(f"there is no market {quoted(market)}{suggestion(market, markets)}")
            return [reader.summary(name, markets[name]) for name in ([market] if market else markets)]
    except (redis.RedisError, OSError) as error:
        raise explain(error, settings) from None
    except (LookupError, ValueError):
        raise LeasestreamError("Redis is being rebuilt: try again in a moment") from None


@grouped(kafka=kafka_options, redis=redis_options)
def status(
    kafka: Kafka,
    redis: "Redis | None",
    market: Annotated[str | None, option("Show this market's days, leases and dormant offers.", metavar="NAME")] = None,
    as_json: AsJson = False,
) -> None:
    """Show what the status page shows. Reads Redis if it is given, which is quicker, and else Kafka."""
    from leasestream.market.summary import summarize

    if redis:
        summaries = summaries_from_redis(redis, kafka.prefix, market)
    else:
        summaries = list(map(summarize, markets_from_kafka(kafka, market)))
    if as_json:
        print_json(summaries[0] if market else summaries)
        return
    print_bills(summaries)
    if market:
        summary = summaries[0]
        today = [summary["today"] | {"day": f"{summary['open_day']} (open)"}] if summary["open_day"] else []
        print()
        days = ([day["day"], *amounts(day)] for day in summary["days"][-7:] + today)
        print_table(["day", *AMOUNT_HEADS], days)
        print()
        leases = (
            [row["facility"], row["service"], row["lease_type"] or "already held", row["last_day"]]
            for row in summary["leases"]
        )
        print_table(["leased at", "service", "lease", "last day"], leases, left=4)
        print()
        dormant = ([row["facility"], row["service"], money(row["fee"])] for row in summary["dormant"])
        print_table(["dormant at", "service", "fee a day"], dormant, left=2)
