"""What to tell a user about a catalog: its errors, its oddities, and how it differs from another."""

import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from statistics import median
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from . import limits
from .catalog import Catalog, Closure, Facility, Leased, Offer
from .errors import LeasestreamError, quoted, suggestion
from .fields import Model, cause, key_path

FIXED_KEYS = {
    "market": "it names the ledger",
    "currency": "amounts already billed are in it",
    "timezone": "it decided where each closed day began",
    "start": "billed days and lease grids count from it",
    "clock": "it decided which days are closed",
    "alignment": "leases already bought end by it",
    "seed": "the thresholds in use follow from it",
}
_MOST_ERRORS = 10


def read_catalog(document: object) -> Catalog:
    """Validates parsed TOML or JSON. The error lists each problem under the path of its key."""
    table = document if isinstance(document, dict) else {}
    if isinstance(sites := table.get("facilities"), list):
        offers = (site.get("services") for site in sites if isinstance(site, dict))
        check_offer_count(sum(len(each) for each in offers if isinstance(each, dict)))
    try:
        return Catalog.model_validate(document, context=table.get("currency"))
    except ValidationError as failure:
        errors = failure.errors(include_input=False)
    # A list is "too short" only because its entries failed, and a key is missing because it was misspelt.
    errors = [
        error
        for error in errors[:200]
        if error["type"] != "too_short" or not any(_is_below(other, error) for other in errors)
    ]
    errors.sort(key=lambda error: error["type"] != "extra_forbidden")
    lines = [_explain(error) for error in errors[:_MOST_ERRORS]]
    raise LeasestreamError("\n  ".join(lines + ["and more"] * (len(errors) > _MOST_ERRORS)))


def check_offer_count(count: int) -> None:
    """Comes first, since to build so many offers takes seconds and hundreds of megabytes."""
    if count > limits.OFFERS:
        raise LeasestreamError(f"facilities: has more than the limit of {limits.OFFERS:,} offers")


def _is_below(inner: ErrorDetails, outer: ErrorDetails) -> bool:
    return inner is not outer and inner["loc"][: len(outer["loc"])] == outer["loc"]


def _explain(error: ErrorDetails) -> str:
    location = error["loc"]
    if error["type"] == "extra_forbidden":
        by_depth: dict[int, type[Model]] = {1: Catalog, 3: Facility}
        by_list: dict[object, type[Model]] = {("closures",): Closure, ("leased",): Leased}
        table = by_depth.get(len(location)) or by_list.get(location[-3:-2], Offer)
        return f"{key_path(location)}: unknown key{suggestion(str(location[-1]), table.model_fields)}"
    return f"{key_path(location)}: {cause(error)}" if location else cause(error)


def zone_warning(zone: str) -> str | None:
    """The zones Etc/GMT+N have the sign that POSIX gave them, which is the reverse of everyone else's."""
    found = re.fullmatch(r"Etc/GMT([+-])([1-9][0-9]?)", zone)
    if not found:
        return None
    written, reverse = found[1] + found[2], ("-" if found[1] == "+" else "+") + found[2]
    return f"timezone: {zone} means UTC{reverse}; for UTC{written} write Etc/GMT{reverse}, or better a city's zone"


def warnings(catalog: Catalog) -> Iterator[str]:
    """Things that are valid and probably not meant."""
    lengths = catalog.lease_days
    for facility, service, offer in catalog.offers():
        for short, long in pairwise(sorted(offer.prices, key=lengths.__getitem__)):
            if lengths[long] > lengths[short] and (
                offer.prices[long] * lengths[short] > offer.prices[short] * lengths[long]
            ):
                yield f"{key_path([facility.id, service])}: {quoted(long)} costs more per day than {quoted(short)}"
    points = [(f.id, f.lat, f.lon) for f in catalog.facilities if f.lat is not None and f.lon is not None]
    if not points:
        return
    lat, lon = median(point[1] for point in points), median(point[2] for point in points)
    for name, its_lat, its_lon in points:
        off = abs(its_lat - lat) + abs(its_lon - lon)
        if off > 10 and abs(its_lon - lat) + abs(its_lat - lon) < off / 3:
            yield f"{key_path([name])}: lat and lon look swapped: swapping them puts it among the other facilities"
    if _degrees_from_zone(catalog, lon) > 40 and _degrees_from_zone(catalog, lat) < 25:
        yield f"facilities: lat and lon look swapped: longitude {lon:.0f} is far from the zone {catalog.timezone}"


def _degrees_from_zone(catalog: Catalog, lon: float) -> float:
    """From the meridian of the zone's standard time. UTC says nothing about where a market is."""
    from datetime import datetime, timedelta
    from zoneinfo import ZoneInfo

    if "/" not in catalog.timezone or catalog.timezone.startswith("Etc/"):
        return 0.0
    noon = datetime(catalog.start.year, 1, 15, 12, tzinfo=ZoneInfo(catalog.timezone))
    hours = ((noon.utcoffset() or timedelta()) - (noon.dst() or timedelta())) / timedelta(hours=1)
    return abs((lon - 15 * hours + 180) % 360 - 180)


def differences(old: Catalog, new: Catalog) -> list[str]:
    """One line for each change. Raises if `new` changes what cannot change; an absent seed keeps the old one."""
    for key, reason in FIXED_KEYS.items():
        before, after = getattr(old, key), getattr(new, key)
        if after is not None and before != after:
            raise LeasestreamError(f"{key} cannot change from {before} to {after}: {reason}")
    return list(_compare(_outline(old), _outline(new), ()))


def _outline(catalog: Catalog) -> dict[str, Any]:
    outline = catalog.model_dump(exclude=set(FIXED_KEYS))
    outline["facilities"] = {facility.pop("id"): facility for facility in outline["facilities"]}
    return outline


def _compare(old: dict[str, Any], new: dict[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    for key in {**old, **new}:
        here = (*path, key)
        if key not in new:
            yield f"{key_path(here)}: withdrawn"
        elif key not in old:
            yield f"{key_path(here)}: added" + ("" if isinstance(new[key], dict) else f", {_shown(new[key])}")
        elif isinstance(old[key], dict) or isinstance(new[key], dict):
            yield from _compare(old[key] or {}, new[key] or {}, here)
        elif old[key] != new[key]:
            yield f"{key_path(here)}: {_shown(old[key])} -> {_shown(new[key])}"


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        spans = ("{units} until {until}" if "until" in each else "{first_day}..{last_day}" for each in value)
        return ", ".join(span.format_map(each) for span, each in zip(spans, value, strict=True)) or "none"
    return "none" if value is None else format(value, "f") if isinstance(value, Decimal) else str(value)
