"""A comparison and the views of its history, as one HTML file with nothing to fetch."""

from base64 import b64encode
from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate

from leasestream.files.arrivals import Batch
from leasestream.files.view_tables import as_csv
from leasestream.pages.render import render
from leasestream.views.answers import FROM_LEDGER, frame
from leasestream.views.rejections import Rejections, unserved
from leasestream.views.rows import Figure
from leasestream.views.span import Json, Span

from .compare import Comparison, Run
from .digest import digest
from .side_by_side import OnStep
from .what_if import Questions, what_if

_MOST_LEASES = 20_000  # for a CSV of them, which then adds some 4 MB


def report_page(
    comparison: Comparison,
    batches: Sequence[Batch],
    rejections: Rejections,
    warnings: Sequence[str],
    questions: Questions,
    on_step: OnStep,
) -> str:
    summary, setting = comparison.as_json(), comparison.setting.overridden(policy=comparison.own.name)
    on_step("writing the report")
    past = digest(setting, batches)
    span = Span(past.brief.start, past.brief.last_day)
    if not span.days:
        return render("report.html", summary=summary, warnings=warnings, views=None, live=False, a=unserved(rejections))
    head = frame(setting.catalog.market, past.brief, span)
    views = {name: head | view(past, span) for name, view in FROM_LEDGER.items()}
    rows = sorted(summary["policies"], key=lambda row: Decimal(row["cost_of_days"]))
    own = next(row for row in rows if row["policy"] == comparison.own.name)
    rival = next(row for row in rows if row["no_room"] <= own["no_room"])
    days_bound, leases = comparison.days_bound, int(past.by_offer(span)[:, Figure.BEGUN].sum())

    def download(view: str) -> str:
        return "data:text/csv;charset=utf-8;base64," + b64encode(b"".join(as_csv(view, past, span))).decode()

    return render(
        "report.html",
        live=False,
        summary=summary,
        warnings=warnings,
        own=own,
        rival=rival,
        lead=Decimal(own["cost_of_days"]) - Decimal(rival["cost_of_days"]),
        is_exact=bool(days_bound and days_bound.amount == days_bound.plan_cost),
        rows=[row | {"own": row is own} for row in (*rows, summary["best_plan"]) if row],
        excess=_excess(comparison),
        views=views | {"unserved": unserved(rejections)},
        what_if=what_if(setting, batches, past, questions, on_step),
        has_capacities=setting.catalog.has_capacities,
        cost_csv=download("cost"),
        held_csv=leases <= _MOST_LEASES and download("held"),
    )


def _excess(comparison: Comparison) -> Json:
    """Each policy's running bill, less the best plan's. The catalog's own policy comes first."""

    def daily(run: Run) -> list[Decimal]:
        return [sum(map(Decimal, day["totals"].values()), Decimal()) for day in run.days]

    base, own = comparison.hindsight or comparison.own, comparison.own
    runs = [run for run in comparison.runs if run is not base and (run is own or run.cost() <= 2 * base.cost())]
    lines = {
        run.name: list(map(str, accumulate(a - b for a, b in zip(daily(run), daily(base), strict=False))))
        for run in sorted(runs, key=lambda run: run is not own)
    }
    return {"days": [day["day"] for day in base.days], "lines": lines}
