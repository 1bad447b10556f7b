"""A spreadsheet of sites and prices, for `catalog init`. A row is a site, or one service at a site."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

from pydantic import ValidationError

from leasestream.contract.arrival import Location, whole_number
from leasestream.contract.currencies import currencies_of
from leasestream.contract.errors import LeasestreamError, Rejected, quoted
from leasestream.contract.fields import cause, key_path
from leasestream.contract.json_text import Fields
from leasestream.contract.money import SignedAmount, read_amount
from leasestream.contract.spellings import LATITUDE, LOCATION, LONGITUDE, is_null, read_point

from .conventions import Conventions, LocalForms
from .tables import Cells, plain_title, read_table
from .text import TextFile

TERMS: dict[str, int | str] = {
    "day": 1, "night": 1, "week": 7, "fortnight": 14, "month": "1 month", "quarter": "3 months", "year": "1 year",
}  # fmt: skip
_TITLES = {
    "id": ("id", "facility", "facility_id", "site", "site_id", "name", "site_name", "facility_name"),
    "lat": LATITUDE,
    "lon": LONGITUDE,
    "location": LOCATION,
    "service": ("service", "services"),
    "dormant_fee": ("dormant_fee", "dormant", "fee"),
    "capacity": ("capacity",),
    "units": ("units",),
    "flat_cost": ("flat_cost",),
    "currency": ("currency",),
    "lease_type": ("lease_type", "lease", "term"),
    "price": ("price", "rate", "rent"),
}
_PRICE_WORDS = {"price", "prices", "rate", "rent", "cost", "lease", "per", "a"}
_ADJECTIVES = {"daily": "day", "nightly": "night", "weekly": "week", "monthly": "month", "quarterly": "quarter",
               "yearly": "year", "annual": "year"}  # fmt: skip


@dataclass
class Site:
    keys: Fields = field(default_factory=dict)  # lat, lon and flat_cost, as far as they are given
    offers: dict[str | None, Fields] = field(default_factory=dict)  # by service; None is every service


@dataclass
class Sites:
    by_id: dict[str, Site] = field(default_factory=dict)
    lease_types: Fields = field(default_factory=dict)
    signs: set[str] = field(default_factory=set)  # of currencies, wherever they stood

    def services(self) -> set[str]:
        return {service for site in self.by_id.values() for service in site.offers if service}


def _term(title: str) -> tuple[str, int | str] | None:
    """A lease type's name and length, from a title such as "week", "Monthly price (€)" or "price_30_days"."""
    words = [word for word in re.findall(r"[0-9]+|[a-z]+", title.lower()) if word not in _PRICE_WORDS]
    match [word for word in words if len(word) != 3 or not currencies_of(word)]:
        case [word] if (name := _ADJECTIVES.get(word, word)) in TERMS:
            return name, TERMS[name]
        case [count, unit] if count.isdigit() and unit.removesuffix("s") in ("day", "week"):
            return f"{count}-{unit}", int(count) * (7 if unit.startswith("week") else 1)
        case [count, unit] if count.isdigit() and unit.removesuffix("s") in ("month", "year"):
            return f"{count}-{unit}", f"{count} {unit}"
    return None


def _positions(header: list[str]) -> dict[str, int]:
    """By key: those of `_TITLES`, and `prices.NAME`."""
    titles = [plain_title(re.sub(r"\(.*\)", "", title)) for title in header]
    found = {key: next((titles.index(n) for n in names if n in titles), None) for key, names in _TITLES.items()}
    prices = {f"prices.{term[0]}": n for n, title in enumerate(header) if (term := _term(title))}
    return {key: n for key, n in found.items() if n is not None} | prices


def read_sites(path: Path, conventions: Conventions, warn: Callable[[str], None]) -> Sites:
    file = TextFile(path, conventions.encoding, warn)
    table = read_table(file, lambda header: len(_positions(header)), conventions.sheet)
    positions, sites = _positions(table.header), Sites()
    if "id" not in positions:
        raise file.error(f"the header needs a column id, site or name; {table.columns_found}")
    if "price" in positions and "lease_type" not in positions:
        raise file.error("the column 'price' does not say for how long: call it day, week, month or the like")
    if unused := [quoted(title) for n, title in enumerate(table.header) if title and n not in positions.values()]:
        warn(f"{path}: these columns are not used: {', '.join(unused[:20])}")
    for key, position in positions.items():
        if key.startswith("prices.") and (term := _term(table.header[position])):
            sites.lease_types[term[0]] = term[1]
            sites.signs.update(w for w in re.findall(r"[^\s()_.]+", table.header[position]) if currencies_of(w))
    forms = LocalForms(conventions, table.delimiter)
    for number, cells in table.rows:
        try:
            _add_row(sites, _cells(positions, cells), forms)
        except ValidationError as errors:
            raise file.error(
                f"line {number}: {key_path(errors.errors()[0]['loc'])}: {cause(errors.errors()[0])}"
            ) from None
        except (LeasestreamError, ValueError) as problem:
            raise file.error(f"line {number}: {problem}") from None
    if not sites.by_id:
        raise file.error("has no sites")
    return sites


def _cells(positions: dict[str, int], cells: Cells | Rejected) -> Fields:
    if isinstance(cells, Rejected):
        raise cells
    if len(cells) <= max(positions.values()):
        raise ValueError(f"row: has only {len(cells)} cells")
    return {key: cells[n] for key, n in positions.items() if not is_null(cells[n])}


def _add_row(sites: Sites, row: Fields, forms: LocalForms) -> None:
    def amount(key: str) -> Decimal:
        try:
            value = read_amount(forms.amount(row[key]))
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        sites.signs.update(value.signs.split() if isinstance(value, SignedAmount) else ())
        return Decimal(value).normalize() if int(value.as_tuple().exponent) < -2 else Decimal(value)

    if "id" not in row:
        raise ValueError("id: is missing")
    if "price" in row:
        if not (term := _term(str(row.get("lease_type")))):
            raise ValueError(
                f"lease_type: {quoted(row.get('lease_type', ''))} is not a length such as week or 3 months"
            )
        sites.lease_types[term[0]], row[f"prices.{term[0]}"] = term[1], row["price"]
    sites.signs.update([str(row["currency"])] if "currency" in row else ())
    site, keys = sites.by_id.setdefault(str(row["id"]), Site()), Fields()
    point = {axis: row[axis] for axis in ("lat", "lon") if axis in row} or read_point(row.get("location"))
    keys |= Location.model_validate(point).model_dump() if point else {}
    keys |= {"flat_cost": amount("flat_cost")} if "flat_cost" in row else {}
    merge(site.keys, keys)
    offer: Fields = {key: amount(key) for key in row if key == "dormant_fee" or key.startswith("prices.")}
    for key in (key for key in ("capacity", "units") if key in row):
        if not (number := whole_number(row[key])):
            raise ValueError(f"{key}: must be a whole number from 1, not {quoted(row[key])}")
        offer[key] = number
    for service in re.split(r"[+,;|]", str(row.get("service", ""))):
        merge(site.offers.setdefault(service.strip() or None, {}), offer)


def merge(known: Fields, more: Fields) -> None:
    for key, value in more.items():
        if known.setdefault(key, value) != value:
            raise LeasestreamError(f"{key}: differs from an earlier row of this site")
