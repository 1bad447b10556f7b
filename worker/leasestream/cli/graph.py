from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.settings import Kafka

from .options import Policy, grouped, kafka_options, option, reading_options
from .options.history import SettingOf, history_options

if TYPE_CHECKING:
    from .reading import Reading

_CLIENTS_SHOWN = 3


@grouped(setting_of=history_options, reading=reading_options, kafka=kafka_options)
def graph(
    setting_of: SettingOf,
    reading: "Reading",
    kafka: Kafka,
    catalog: Annotated[Path | None, option("A market from this catalog...", metavar="FILE")] = None,
    arrivals: Annotated[Path | None, option("...after these arrivals.", metavar="FILE")] = None,
    policy: Annotated[Policy | None, option("In place of the catalog's policy.")] = None,
    market: Annotated[str | None, option("Or a running market, from Kafka.", metavar="NAME")] = None,
    figure_2: Annotated[bool, option("Or the instance of the paper's Figure 2.", "--figure-2")] = False,
    out: Annotated[Path, option("For GraphML; - is standard output.", "--out", "--graphml", metavar="OUT")] = Path("-"),
    picture: Annotated[Path | None, option("Also draw it, as SVG.", metavar="OUT.svg")] = None,
) -> None:
    """Export the paper's graph of a market, with weights and edge values."""
    import networkx as nx

    from leasestream.backtest.replay import replay
    from leasestream.contract.times import day_text
    from leasestream.files.ledgers import ledger_writer
    from leasestream.market.graph import market_graph
    from leasestream.pages.graph_picture import graph_picture
    from leasestream.solver.paper import graph

    from .status import markets_from_kafka

    if bool(catalog) + bool(market) + figure_2 != 1:
        raise LeasestreamError("give one of --catalog, --market and --figure-2")
    if picture and picture.suffix.lower() != ".svg":
        raise LeasestreamError("--picture: the picture is SVG, so its name must end in .svg")
    if figure_2:
        drawn, title = graph.figure_2(), "Figure 2 of Markarian and Khallouf (2021)"
    else:
        latest = []
        if catalog:
            setting = setting_of(catalog, reading).overridden(policy)
            batches = list(reading.batches(arrivals, setting.catalog)) if arrivals else []
            state = replay(setting, batches, on_rejected=reading.bad_row, leave_open=True)
            latest = [arrival for _, batch in batches for arrival in batch][-_CLIENTS_SHOWN:]
        else:
            state = markets_from_kafka(kafka, market)[0]
        drawn, title = market_graph(state, latest), f"{state.name} on {day_text(state.day)}"  # type: ignore[arg-type]
    with ledger_writer(out, catalog, arrivals) as write, ledger_writer(picture) as draw:
        write([line.encode() for line in nx.generate_graphml(drawn, named_key_ids=True)])
        if picture:
            draw([graph_picture(drawn, title).encode()])
    reading.finish()
