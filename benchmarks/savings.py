"""What dormancy terms, or a year of history, save the default policy.

    python -m benchmarks.savings terms|history SCENARIO_FOLDER...

terms: each offer gains a week's rest for five daily fees, 30 days for fifteen, and a recall fee of three.
history: the days after the first 365 are billed, with and without those 365 as `--history`.
"""

import copy
import sys
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

from leasestream.backtest.replay import Setting, replay, total_cost
from leasestream.contract.catalog_review import read_catalog

from .regions import batches_of
from .variants import read


def with_terms(catalog):
    catalog = copy.deepcopy(catalog)
    catalog["lease_types"] |= {"short-rest": 7, "long-rest": 30}
    for offer in (offer for site in catalog["facilities"] for offer in site["services"].values()):
        fee = Decimal(offer["dormant_fee"])
        offer |= {"dormancy": {"short-rest": str(5 * fee), "long-rest": str(15 * fee)}, "recall_fee": str(3 * fee)}
    return catalog


def most_that_terms_save(catalog):
    """In cents. No term costs less than half of the fees that it replaces, so no plan saves over half of all fees."""
    fees = sum(Decimal(offer["dormant_fee"]) for site in catalog["facilities"] for offer in site["services"].values())
    return 100 * fees * ((date.fromisoformat(catalog["end"]) - date.fromisoformat(catalog["start"])).days + 1) / 2


def terms(catalog, arrivals):
    settings, batches = [Setting(read_catalog(c), 2**62) for c in (catalog, with_terms(catalog))], batches_of(arrivals)
    before, after = (total_cost(replay(setting, batches)) for setting in settings)
    most = most_that_terms_save(catalog)
    return (
        f"pays {before / 100:,.0f}, and with terms {after / 100:,.0f}; no plan saves more than {most / 100:,.0f}, "
        f"and the policy gets {(before - after) / most:.0%} of that"
    )


def history(catalog, arrivals):
    start = date.fromisoformat(catalog["start"]) + timedelta(365)
    cold = Setting(read_catalog(catalog | {"start": str(start)}), 2**62)
    batches = batches_of(arrivals)  # the market refuses those from before its start, and the history takes only those
    warm = replace(cold, history=batches[0][1])
    before, after = (total_cost(replay(setting, batches)) for setting in (cold, warm))
    days = (cold.catalog.end - start).days + 1
    return f"{days} days cost {before / 100:,.0f}, and with a history {after / 100:,.0f}: {after / before - 1:+.1%}"


def main(kind, *folders):
    for folder in map(Path, folders):
        print(folder.name, {"terms": terms, "history": history}[kind](*read(folder)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
