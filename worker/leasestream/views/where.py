"""Where? Facilities, and demand in cells too coarse and too full to give one client away."""

from collections import Counter

from leasestream.market.usage import CELLS_PER_DEGREE, MONTHS_KEPT, Cells, month_of

from .past import Past, share
from .rows import AMORTISED, Figure
from .span import Json, Span

FEWEST = 5  # clients in a cell that is shown
_MOST_CELLS, _COARSEST = 600, 7
_MOST_COUNTS = 40_000  # that are read: about a year's for 1,000 facilities, and ten years' for a few
_HIDDEN_SHARE = 0.15  # with more clients than this in cells too small to show, the cells grow


def _by_cell(cells: Cells) -> Counter[tuple[int, int]]:
    totals = Counter[tuple[int, int]]()
    for (row, column, _), count in cells.counts.items():
        totals[row, column] += count
    return totals


def _demand(past: Past, span: Span) -> Json:
    """Of whole months, so that no choice of dates can single out a client."""
    months: list[int] = []
    parts: list[Cells] = []
    for month in reversed([month_of(each.first) for each in span.months()][-MONTHS_KEPT:]):
        if sum(len(part.counts) for part in parts) > _MOST_COUNTS:
            break
        if found := [part for part in past.facts.cells(month) if part.counts]:
            months, parts = [month, *months], parts + found
    cells = Cells(max((part.level for part in parts), default=0))
    for part in parts:
        cells.add(part)
    while True:
        totals = _by_cell(cells)
        hidden = sum(count for count in totals.values() if count < FEWEST)
        if (len(totals) <= _MOST_CELLS and hidden <= _HIDDEN_SHARE * totals.total()) or cells.level >= _COARSEST:
            break
        cells = cells.at_level(cells.level + 1)
    served: dict[tuple[int, int], dict[str, int]] = {cell: {} for cell, count in totals.items() if count >= FEWEST}
    for (row, column, facility), count in sorted(cells.counts.items(), key=lambda entry: (-entry[1], entry[0])):
        if count >= FEWEST:
            served[row, column][past.facts.terms.facilities[facility]] = count
    side = 2**cells.level / CELLS_PER_DEGREE
    return {
        "months": [f"{number // 12:04}-{number % 12 + 1:02}" for number in (*months[:1], *months[-1:])],
        "degrees": side,
        "fewest": FEWEST,
        "hidden": hidden,
        "cells": [
            {"south": row * side - 90, "west": column * side - 180, "clients": totals[row, column], "served_by": by}
            for (row, column), by in sorted(served.items())
        ],
    }


def where(past: Past, span: Span) -> Json:
    """A facility's state and load are those of the span's last day."""
    before, eve, after = past.through(span.first - 1, span.last - 1, span.last)
    whole, last = past.grouped(after - before, 0), past.grouped(after - eve, 0)
    offered = {facility.id for facility in past.facts.catalog.facilities}
    leased: dict[str, list[str]] = {}
    for (facility, service), units in zip(past.offers, (after - eve)[:, Figure.HELD].tolist(), strict=True):
        if units:
            leased.setdefault(facility, []).append(service)
    facilities = []
    for site in past.facts.terms.sites:
        if site.name in whole and (site.name in offered or whole[site.name].any()):
            figures, today = whole[site.name].tolist(), last[site.name].tolist()
            row: Json = {
                "facility": site.name,
                "lat": site.lat,
                "lon": site.lon,
                "state": "held" if site.name in leased else "dormant" if site.name in offered else "withdrawn",
                "leased": sorted(leased.get(site.name, [])),
                "units": today[Figure.HELD],
                "places": today[Figure.PLACES] or None,
                "load": today[Figure.LOAD] if today[Figure.PLACES] else None,
                "requests": figures[Figure.REQUESTS],
                "utilisation": share(figures[Figure.USED], figures[Figure.HELD]),
                "amortised": past.money(sum(figures[kind] for kind in AMORTISED)),
            }
            facilities.append((-figures[Figure.REQUESTS], site.name, row))
    return {"facilities": [row for _, _, row in sorted(facilities)], "demand": _demand(past, span)}
