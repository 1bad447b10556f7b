from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from .options import ArrivalsFile, AsJson, CatalogFile, Seed, TimeLimit, grouped, option, reading_options
from .options.history import SettingOf, history_options

if TYPE_CHECKING:
    from .reading import Reading

Policies = Annotated[list[str] | None, option("Only this policy. May be repeated.", "--policy", metavar="NAME")]


def chosen_policies(names: list[str] | None) -> list[str]:
    from leasestream.contract.catalog import POLICY_NAMES
    from leasestream.contract.errors import LeasestreamError, quoted

    for name in names or ():
        if name not in POLICY_NAMES:
            raise LeasestreamError(f"--policy: {quoted(name)} is not one of {', '.join(POLICY_NAMES)}")
    return list(dict.fromkeys(names or POLICY_NAMES))


@grouped(setting_of=history_options, reading=reading_options)
def compare(
    catalog: CatalogFile,
    arrivals: ArrivalsFile,
    setting_of: SettingOf,
    reading: "Reading",
    html: Annotated[Path | None, option("Write a report here, as one HTML file.", metavar="OUT")] = None,
    policies: Policies = None,
    seed: Seed = None,
    time_limit: TimeLimit = 30,
    as_json: AsJson = False,
) -> None:
    """Run every policy on one history, beside the offline bound."""
    from leasestream.backtest import compare, report
    from leasestream.contract.records import COST_KINDS
    from leasestream.files.ledgers import ledger_writer

    from .terminal import money, print_json, print_table, say

    setting, names = setting_of(catalog, reading).overridden(seed=seed), chosen_policies(policies)
    with ledger_writer(html, catalog, arrivals) as write:
        batches = list(reading.batches(arrivals, setting.catalog))
        comparison = compare.compare(setting, batches, names, time_limit, say, reading.bad_row)
        if html:
            write([report.report_page(comparison).encode()])
    summary = comparison.as_json()
    if as_json:
        print_json(summary)
    else:
        rows = [
            [
                row["policy"],
                *(money(row[kind]) for kind in (*COST_KINDS, "total")),
                f"{row['ratio']:.3f}" if row["ratio"] else "",
            ]
            for row in (*summary["policies"], summary["best_plan"])
        ]
        rows.append(["lower bound", "", "", "", money(summary["lower_bound"]), ""])
        print_table(
            ["policy", "leases", "dormant fees", "connections", f"total {summary['currency']}", "/ bound"], rows
        )
    reading.finish()
