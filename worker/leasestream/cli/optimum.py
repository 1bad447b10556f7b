from functools import partial
from typing import TYPE_CHECKING

from .options import ArrivalsFile, AsJson, CatalogFile, LedgerOut, TimeLimit, grouped, reading_options
from .options.history import SettingOf, history_options

if TYPE_CHECKING:
    from .reading import Reading


@grouped(setting_of=history_options, reading=reading_options)
def optimum(
    catalog: CatalogFile,
    arrivals: ArrivalsFile,
    setting_of: SettingOf,
    reading: "Reading",
    time_limit: TimeLimit = 60,
    ledger: LedgerOut = None,
    as_json: AsJson = False,
) -> None:
    """Find the best plan in hindsight, and a proven lower bound."""
    from leasestream.backtest.optimum import find_optimum
    from leasestream.backtest.side_by_side import side_by_side
    from leasestream.contract.money import amount_text
    from leasestream.files.ledgers import ledger_writer

    from .terminal import end_progress, money, print_json, progress, say

    setting = setting_of(catalog, reading)
    with ledger_writer(ledger, catalog, arrivals) as write:
        batches = list(reading.batches(arrivals, setting.catalog))
        best = side_by_side({"optimum": partial(find_optimum, setting, batches, time_limit)}, progress)["optimum"]
        end_progress()
        write([line for _, _, line in best.records])
    for refusal in best.outcome.refusals:
        refusal.tell(reading.bad_row)
    if no_room := best.clients_of.no_room:
        say(f"the catalog's policy had no room for {no_room:,} of the arrivals; the bound is for serving the others")
    currency = setting.catalog.currency
    cost, bound = (amount_text(amount, setting.catalog.decimals) for amount in (best.cost, best.lower_bound))
    if as_json:
        print_json(
            {
                "market": setting.catalog.market,
                "currency": currency,
                "cost": cost,
                "lower_bound": bound,
                "exact": best.exact,
            }
        )
    elif str(ledger) != "-":
        verdict = "the plan is optimal" if best.exact else f"gap {1 - best.lower_bound / best.cost:.3%}"
        print(f"best plan    {money(cost)} {currency}\nlower bound  {money(bound)} {currency} ({verdict})")
    reading.finish()
