"""A live page: one view, within the means to choose the market, the view and the dates."""

from datetime import date
from urllib.parse import urlencode

from leasestream.contract.times import day_text
from leasestream.views.past import DEFAULT_DAYS
from leasestream.views.span import Json

from .render import render

_PRESETS = {"30 days": 30, "90 days": DEFAULT_DAYS, "12 months": 365}


def page(view: str, answer: Json, markets: list[str], first: int | None, last: int | None, unready: list[str]) -> str:
    """`first` and `last` are the days that were asked for, which links carry along."""
    dates = {"from": first and day_text(first), "to": last and day_text(last)}

    def link(path: str, **changes: object) -> str:
        query = {"market": answer.get("market"), **dates, **changes}
        return f"{path}?{urlencode({name: value for name, value in query.items() if value})}".removesuffix("?")

    presets = {"All time": (link("./", **dict.fromkeys(dates)), not first and not last)}
    if "market" in answer:
        start, latest = (date.fromisoformat(str(answer[key])).toordinal() for key in ("start", "last_day"))
        firsts = {name: None if days == DEFAULT_DAYS else max(1, latest - days + 1) for name, days in _PRESETS.items()}
        presets = {
            name: (link(view, **{"from": day and day_text(day), "to": None}), day == first and not last)
            for name, day in (firsts | {"All time": start}).items()
        }
    values = {"view": view, "a": answer, "markets": markets, "dates": dates, "presets": presets}
    return render("live.html", **values, link=link, unready=unready, live=True)
