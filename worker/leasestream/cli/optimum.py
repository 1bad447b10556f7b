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
    from leasestream.contract.money import amount_text
    from leasestream.files.ledgers import ledger_writer

    from .terminal import money, print_json, say

    setting = setting_of(catalog, reading)
    with ledger_writer(ledger, catalog, arrivals) as write:
        batches = list(reading.batches(arrivals, setting.catalog))
        best = find_optimum(setting, batches, time_limit, say, reading.bad_row)
        write([line for _, _, line in best.records])
    currency = setting.catalog.currency
    cost, bound = (amount_text(amount, setting.catalog.decimals) for amount in (best.cost, best.lower_bound))
    if as_json:
        print_json(
            {"market": best.market.name, "currency": currency, "cost": cost, "lower_bound": bound, "exact": best.exact}
        )
    elif str(ledger) != "-":
        verdict = "the plan is optimal" if best.exact else f"gap {1 - best.lower_bound / best.cost:.3%}"
        print(f"best plan    {money(cost)} {currency}\nlower bound  {money(bound)} {currency} ({verdict})")
    reading.finish()
