import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from .options import ArrivalsFile, AsJson, CatalogFile, Seed, TimeLimit, grouped, option, reading_options
from .options.history import SettingOf, history_options
from .options.report import QuestionsOf, report_options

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


@grouped(questions_of=report_options, setting_of=history_options, reading=reading_options)
def compare(
    catalog: CatalogFile,
    arrivals: ArrivalsFile,
    questions_of: QuestionsOf,
    setting_of: SettingOf,
    reading: "Reading",
    html: Annotated[Path | None, option("Write a report here, as one HTML file.", metavar="OUT")] = None,
    policies: Policies = None,
    seed: Seed = None,
    time_limit: TimeLimit = 30,
    as_json: AsJson = False,
) -> None:
    """Run every policy on one history, beside the offline bound."""
    from leasestream.backtest import compare
    from leasestream.files.ledgers import ledger_writer

    from .terminal import print_json, progress

    setting, names = setting_of(catalog, reading).overridden(seed=seed), chosen_policies(policies)
    questions = questions_of(setting, reading, html)
    with ledger_writer(html, catalog, arrivals) as write:
        batches = list(reading.batches(arrivals, setting.catalog))
        comparison = compare.compare(setting, batches, names, time_limit, progress, reading.bad_row)
        if html:
            from leasestream.backtest import report

            faults = reading.rejections, reading.catalog_warnings
            write([report.report_page(comparison, batches, *faults, questions, progress).encode()])
    print_json(comparison.as_json()) if as_json else _print_comparison(comparison.as_json(), comparison.is_open_ended)
    reading.finish()


def _print_comparison(summary: dict[str, Any], is_open_ended: bool) -> None:
    from .terminal import money, print_table

    heads = {"leases": "leases", "dormant_fees": "dormant fees", "connections": "connections"}
    heads |= {"total": f"total {summary['currency']}", "ratio": "/ bound"}
    rows = list(summary["policies"])
    if is_open_ended:
        heads |= {"unexpired": "unexpired", "cost_of_days": "cost of the days", "days_ratio": "/ bound"}
        rows.sort(key=lambda row: float(row["cost_of_days"]))
    if any(row["no_room"] for row in rows):
        heads["no_room"] = "no room"
    if summary["best_plan"]:
        bounds = {"policy": "lower bound", "total": summary["lower_bound"], "cost_of_days": summary["days_bound"]}
        rows += [summary["best_plan"], *[summary["best_plan_by_the_day"]] * is_open_ended, bounds]

    def cell(value: str | float | None) -> str:
        return "" if value is None else f"{value:.3f}" if isinstance(value, float) else money(str(value))

    print_table(["policy", *heads.values()], ([row["policy"], *(cell(row.get(key)) for key in heads)] for row in rows))
    for note in summary["notes"]:
        print(f"\n{textwrap.fill(note, 110)}")
