from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from leasestream.contract.errors import LeasestreamError, quoted, suggestion
from leasestream.kafka.settings import Kafka

from .options import AsJson, grouped, kafka_options, option, redis_options
from .terminal import AMOUNT_HEADS, amounts, money, print_bills, print_json, print_table, warn

if TYPE_CHECKING:
    from leasestream.kafka.cluster import Cluster
    from leasestream.market.market import Market
    from leasestream.store.layout import Layout
    from leasestream.store.settings import Redis


class Status(NamedTuple):
    summaries: list[dict[str, Any]]
    strays: dict[str, Any]  # the rejections that belong to no market


def markets_from_kafka(kafka: Kafka, market: str | None) -> "list[Market]":
    from leasestream.remote.commands import load_markets, run_on

    return run_on(kafka, lambda cluster, layout: load_markets(cluster, layout, market))


def _from_kafka(kafka: Kafka, market: str | None) -> Status:
    from leasestream.market.summary import summarize
    from leasestream.remote.commands import load_markets, run_on
    from leasestream.remote.status import STRAYS, count_rejections

    async def read(cluster: "Cluster", layout: "Layout") -> Status:
        markets = await load_markets(cluster, layout, market)
        counts = await count_rejections(cluster, layout, [each.name for each in markets])
        return Status([summarize(each) | {"rejections": counts[each.name]} for each in markets], counts[STRAYS])

    return run_on(kafka, read)


def from_redis(settings: "Redis", prefix: str, market: str | None) -> Status:
    import redis

    from leasestream.remote.status import StatusReader
    from leasestream.store.redis_rows import explain, unwritable
    from leasestream.views.rejections import counted

    try:
        with closing(settings.client()) as client:
            with suppress(redis.ResponseError):  # a user may not be allowed INFO
                for cause in filter(None, {unwritable(settings, each.info()) for each in client.primaries()}):
                    warn(f"this may be stale; without --redis, status reads Kafka. {cause}")
            reader = StatusReader(client, prefix)
            markets = reader.markets()
            if market and market not in markets:
                raise LeasestreamError(f"there is no market {quoted(market)}{suggestion(market, markets)}")
            summaries = [reader.summary(name, markets[name]) for name in ([market] if market else markets)]
            return Status(summaries, counted(reader.strays().totals))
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
    """Show each market's bill and rejections. Reads Redis if it is given, which is quicker, and else Kafka."""
    summaries, strays = from_redis(redis, kafka.prefix, market) if redis else _from_kafka(kafka, market)
    if as_json:
        print_json(summaries[0] if market else summaries)
        return
    print_bills(summaries)
    if market:
        _print_market(summaries[0])
    rejected = {each["market"]: each["rejections"] for each in summaries}
    _print_rejections([*rejected.items(), *([] if market else [("(no market)", strays)])])


def _print_rejections(counts: Iterable[tuple[str, dict[str, Any]]]) -> None:
    if rows := [[name, code, f"{count:,}"] for name, each in counts for code, count in each["by_code"].items()]:
        print()
        print_table(["rejected in", "cause", "events"], rows, 2)
        print("`leasestream rejections` lists them.")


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
