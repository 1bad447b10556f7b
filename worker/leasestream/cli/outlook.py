from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.settings import Kafka

from .options import AsJson, grouped, kafka_options, option, read_date, reading_options, redis_options
from .options.history import SettingOf, history_options
from .terminal import money, print_json, print_table

if TYPE_CHECKING:
    from leasestream.store.settings import Redis
    from leasestream.views.outlook import Outlook

    from .reading import Reading


@grouped(kafka=kafka_options, redis=redis_options, setting_of=history_options, reading=reading_options)
def outlook(
    kafka: Kafka,
    redis: "Redis | None",
    setting_of: SettingOf,
    reading: "Reading",
    market: Annotated[str | None, option("A running market.", metavar="NAME")] = None,
    catalog: Annotated[Path | None, option("With --arrivals: a history, with no servers.", metavar="FILE")] = None,
    arrivals: Annotated[Path | None, option("The history's events.", metavar="FILE")] = None,
    on: Annotated[str | None, option("As it was seen on that day, with what came of it.", metavar="DATE")] = None,
    as_json: AsJson = False,
) -> None:
    """Forecast demand and spending for the next 30 days, as ranges."""
    from leasestream.backtest.digest import digest
    from leasestream.remote.answers import past_of
    from leasestream.views.answers import frame
    from leasestream.views.outlook import forecast
    from leasestream.views.past import lived

    day = read_date(on, "--on").toordinal() if on else None
    if catalog and arrivals and not market:
        setting = setting_of(catalog, reading)
        past = digest(setting, reading.batches(arrivals, setting.catalog), reading.bad_row)
    elif market and not (catalog or arrivals):
        past = past_of(market, kafka, redis)
    else:
        raise LeasestreamError("give --market for a running market, or --catalog and --arrivals for a history")
    span, name = lived(past.brief, None, day), past.facts.catalog.market
    answer = forecast(past, span)
    print_json(frame(name, past.brief, span) | dict(answer)) if as_json else _print(name, past.brief.currency, answer)
    reading.finish()


def _print(market: str, currency: str, answer: "Outlook") -> None:
    ended = ", had the market gone on" if answer["past_the_end"] else ""
    print(f"{market}, {answer['ahead']['from']} to {answer['ahead']['to']}{ended}\n")
    if (arrivals := answer["arrivals"]) and (amortised := answer["amortised"]) and (billed := answer["billed"]):
        ranges = {"arrivals": arrivals, f"amortised {currency}": amortised, f"billed {currency}": billed}
        rows = (
            [
                name,
                *(money(str(value)) for value in (each["low"], each["middle"], each["high"])),
                "" if each["actual"] is None else money(str(each["actual"])),
                f"{each['held']:.0%} of {each['tried']:,} days" if each["tried"] else "",
            ]
            for name, each in ranges.items()
        )
        tried, known = "held before" * bool(arrivals["tried"]), "came to" * (arrivals["actual"] is not None)
        print_table(["", "low", "expected", "high", known, tried], rows)
        print("\nEach range is meant to hold four times in five.")
    else:
        print(f"A forecast needs {answer['least_days']} closed days; there are {answer['history_days']}.")
    print(f"Leases already bought make up {money(answer['committed'])} {currency} of the amortised cost.")
