from typing import TYPE_CHECKING, Annotated

from .options import ArrivalsFile, AsJson, CatalogFile, LedgerOut, Policy, Seed, grouped, option, reading_options
from .options.history import SettingOf, history_options

if TYPE_CHECKING:
    from .reading import Reading


@grouped(setting_of=history_options, reading=reading_options)
def backtest(
    catalog: CatalogFile,
    arrivals: ArrivalsFile,
    setting_of: SettingOf,
    reading: "Reading",
    policy: Annotated[Policy | None, option("In place of the catalog's policy.")] = None,
    seed: Seed = None,
    ledger: LedgerOut = None,
    as_json: AsJson = False,
) -> None:
    """Bill a history with no servers."""
    import gc

    from leasestream.backtest.replay import replay
    from leasestream.files.ledgers import ledger_writer
    from leasestream.market.summary import summarize

    from .terminal import print_bills, print_json

    setting = setting_of(catalog, reading).overridden(policy, seed)
    gc.freeze()
    with ledger_writer(ledger, catalog, arrivals) as write:
        batches = reading.batches(arrivals, setting.catalog)
        market = replay(setting, batches, lambda records: write([line for _, _, line in records]), reading.bad_row)
    if str(ledger) != "-":
        print_json(summarize(market)) if as_json else print_bills([summarize(market)])
    reading.finish()
