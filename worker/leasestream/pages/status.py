"""The worker's status page."""

from datetime import date
from typing import Any

from leasestream.contract.records import COST_KINDS

from .charts import bars
from .render import render

_DAYS_SHOWN = 90
_ROWS_SHOWN = 200


def status_page(markets: list[str], summary: dict[str, Any] | None, problems: list[str]) -> str:
    chart = None
    if summary:
        days = summary["days"] + ([summary["today"] | {"day": summary["open_day"]}] if summary["open_day"] else [])
        days = days[-_DAYS_SHOWN:]
        chart = bars(
            [day["day"] for day in days], {kind: [float(day[kind]) for day in days] for kind in COST_KINDS}, 210
        )

    def days_left(last_day: str) -> int:
        return (date.fromisoformat(last_day) - date.fromisoformat((summary or {})["open_day"])).days + 1

    return render(
        "status.html", markets=markets, s=summary, chart=chart, problems=problems, rows=_ROWS_SHOWN, days_left=days_left
    )
