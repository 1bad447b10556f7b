from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any

from leasestream.contract.errors import LeasestreamError, quoted, suggestion
from leasestream.kafka.settings import Kafka

from .options import AsJson, grouped, kafka_options, option, redis_options
from .terminal import AMOUNT_HEADS, amounts, money, print_bills, print_json, print_table, warn

if TYPE_CHECKING:
    from leasestream.market.market import Market
    from leasestream.store.settings import Redis


def markets_from_kafka(kafka: Kafka, market: str | None) -> "list[Market]":
    from leasestream.remote.commands import load_markets, run_on

    return run_on(kafka, lambda cluster, layout: load_markets(cluster, layout, market))


def summaries_from_redis(settings: "Redis", prefix: str, market: str | None) -> list[dict[str, Any]]:
    import redis

    from leasestream.remote.status import StatusReader
    from leasestream.store.redis_rows import explain, unwritable

    try:
        with settings.client() as client:
            with suppress(redis.ResponseError):  # a user may not be allowed INFO
                if cause := unwritable(settings, client.info()):
                    warn(f"this may be stale; without --redis, status reads Kafka. {cause}")
            reader = StatusReader(client, prefix)
            markets = reader.markets()
            if market and market not in markets:
                raise LeasestreamError(f"there is no market {quoted(market)}{suggestion(market, markets)}")
            return [reader.summary(name, markets[name]) for name in ([market] if market else markets)]
    except (redis.RedisError, OSError) as error:
        raise LeasestreamError(f"{explain(error, settings)}. Without --redis, status reads Kafka") from None
    except (LookupError, ValueError):
        raise LeasestreamError("Redis is being rebuilt: try again in a moment") from None


@grouped(kafka=kafka_options, redis=redis_options)
def status(
    kafka: Kafka,
    redis: "Redis | None",
    market: Annotated[
        str | None, option("Show this market's days, places, leases and dormant offers.", metavar="NAME")
    ] = None,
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
        _print_market(summaries[0])


def _print_market(summary: dict[str, Any]) -> None:
    """A table about what the market does not use, such as capacities, is left out."""

    def table(header: list[str], rows: Iterable[Sequence[object]], left: int) -> None:
        print()
        print_table(header, rows, left)

    days = summary["days"][-7:]
    days += [summary["today"] | {"day": f"{summary['open_day']} (open)"}] if summary["open_day"] else []
    table(["day", *AMOUNT_HEADS], ([day["day"], *amounts(day)] for day in days), 1)
    if Decimal(summary["credited"]["total"]):
        table(["credits", *AMOUNT_HEADS], [["taken off, to date", *amounts(summary["credited"])]], 1)
    if summary["places"]:
        heads = {"load": "load", "places": "places", "units": "units", "max_units": "most units", "room": "room left"}
        places = ([row["facility"], row["service"], *(f"{row[key]:,}" for key in heads)] for row in summary["places"])
        table(["places at", "service", *heads.values()], places, 2)
    if summary["places"] or any(summary["stays"].values()):
        print(
            "\n{present:,} clients are present; {timed_out:,} stays ended at max_stay_days".format(**summary["stays"])
        )
    leases = (
        [row["facility"], row["service"], row["lease_type"] or "already held", row["last_day"], row.get("units", "")]
        for row in summary["leases"]
    )
    table(["leased at", "service", "lease", "last day", "units" if summary["places"] else ""], leases, 4)
    if summary["resting"]:
        resting = ([row["facility"], row["service"], row["last_day"], row["units"]] for row in summary["resting"])
        table(["resting at", "service", "last day", "units"], resting, 3)
    dormant = ([row["facility"], row["service"], money(row["fee"])] for row in summary["dormant"])
    table(["dormant at", "service", "fee a day"], dormant, 2)
