"""A comparison as one HTML page with nothing to fetch."""

import math
from collections import Counter, defaultdict
from datetime import date
from decimal import Decimal
from itertools import accumulate
from typing import Any

from leasestream.contract.records import COST_KINDS
from leasestream.pages.charts import bars, lines
from leasestream.pages.render import render

from .compare import Comparison, Run

_OFFERS_SHOWN = 60
_MAP_WIDTH, _MAP_HEIGHT = 900, 520


def report_page(comparison: Comparison) -> str:
    catalog, summary = comparison.setting.catalog, comparison.as_json()
    own = next((run for run in comparison.runs if run.name == catalog.policy), comparison.runs[0])
    days, hindsight = [day["day"] for day in own.days], comparison.hindsight or own
    excess = {
        run.name: list(
            accumulate(_daily(mine) - _daily(best) for mine, best in zip(run.days, hindsight.days, strict=False))
        )
        for run in comparison.runs
        if run is own or run.cost() <= 2 * hindsight.cost()
    }
    offers = _offers(own, hindsight, days, catalog.offers())
    return render(
        "report.html",
        summary=summary,
        own=next(row for row in summary["policies"] if row["policy"] == own.name),
        days=days,
        cost_chart=bars(days, {kind: [float(day["totals"][kind]) for day in own.days] for kind in COST_KINDS}),
        excess_chart=lines(days, dict(sorted(excess.items(), key=lambda entry: entry[0] == own.name))),
        offers=offers[:_OFFERS_SHOWN],
        offers_hidden=max(0, len(offers) - _OFFERS_SHOWN),
        services=_services(own, offers[:_OFFERS_SHOWN], days),
        map=_map(comparison, own),
    )


def _daily(statement: dict[str, Any]) -> float:
    return sum(map(float, statement["totals"].values()))


def _spans(run: Run, days: list[str]) -> dict[tuple[str, str], list[dict[str, Any]]]:
    spans = defaultdict(list)
    for lease in run.leases:
        first, last = (
            (date.fromisoformat(lease[key]) - date.fromisoformat(days[0])).days for key in ("first_day", "last_day")
        )
        spans[lease["facility"], lease["service"]].append(lease | {"from": first, "to": min(last + 1, len(days))})
    return spans


def _offers(own: Run, hindsight: Run, days: list[str], listed: Any) -> list[dict[str, Any]]:
    """The busiest first."""
    mine, best = _spans(own, days), _spans(hindsight, days)
    clients: Counter[tuple[str, str]] = Counter()
    busy_days: Counter[tuple[str, str]] = Counter()
    for (facility, service, _), count in own.served.items():
        clients[facility, service] += count
        busy_days[facility, service] += 1
    rows = []
    for offer in {*mine, *best, *clients, *((facility.id, service) for facility, service, _ in listed)}:
        leased = len({day for span in mine[offer] for day in range(span["from"], span["to"])})
        rows.append(
            {
                "facility": offer[0],
                "service": offer[1],
                "spans": mine[offer],
                "hindsight": best[offer],
                "leased_days": leased,
                "utilisation": min(1, busy_days[offer] / leased) if leased else None,
                "clients": clients[offer],
                "cost": sum((Decimal(span["amount"]) for span in mine[offer]), Decimal()),
            }
        )
    return sorted(rows, key=lambda row: (-row["clients"], -len(row["hindsight"]), row["facility"], row["service"]))


def _services(own: Run, offers: list[dict[str, Any]], days: list[str]) -> list[dict[str, Any]]:
    demand: dict[str, Counter[str]] = defaultdict(Counter)
    for (_, service, day), count in own.served.items():
        demand[service][day] += count
    return [
        {
            "name": service,
            "demand": bars(days, {"requests": [demand[service][day] for day in days]}, height=110, left=130),
            "offers": [row for row in offers if row["service"] == service and (row["spans"] or row["hindsight"])],
        }
        for service in dict.fromkeys(row["service"] for row in offers)
        if demand[service]
    ]


def _map(comparison: Comparison, own: Run) -> dict[str, Any] | None:
    sites = {
        f.id: (f.lat, f.lon) for f in comparison.setting.catalog.facilities if f.lat is not None and f.lon is not None
    }
    if not sites:
        return None
    places = comparison.places.most_common(1500)
    lats, lons = zip(*sites.values(), *(point for point, _ in places), strict=True)
    squeeze = math.cos(math.radians((min(lats) + max(lats)) / 2))
    scale = min(
        (_MAP_WIDTH - 160) / max(0.1, (max(lons) - min(lons)) * squeeze),
        (_MAP_HEIGHT - 80) / max(0.1, max(lats) - min(lats)),
    )

    def dot(point: tuple[float, float], count: int, most: int, largest: float) -> dict[str, Any]:
        x = _MAP_WIDTH / 2 + (point[1] - (min(lons) + max(lons)) / 2) * squeeze * scale
        y = _MAP_HEIGHT / 2 - (point[0] - (min(lats) + max(lats)) / 2) * scale
        return {
            "x": round(x, 1),
            "y": round(y, 1),
            "r": round(2.5 + largest * math.sqrt(count / max(1, most)), 1),
            "count": count,
        }

    served: Counter[str] = Counter()
    for (facility, _, _), count in own.served.items():
        served[facility] += count
    busiest = sorted(sites, key=lambda name: -served[name])
    return {
        "width": _MAP_WIDTH,
        "height": _MAP_HEIGHT,
        "km_100": round(scale * 100 / 111.2),
        "places": [dot(point, count, places[0][1], 22 if len(places) < 120 else 6) for point, count in places],
        "sites": [dot(sites[name], served[name], served[busiest[0]], 9) | {"name": name} for name in busiest[:1000]],
    }
