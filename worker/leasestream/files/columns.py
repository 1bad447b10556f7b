"""Which column of a table holds which field of an arrival."""

from collections.abc import Iterator, Sequence
from uuid import UUID

from leasestream.contract.errors import LeasestreamError, Rejected, quoted, suggestion
from leasestream.contract.json_text import Fields
from leasestream.contract.spellings import LATITUDE, LOCATION, LONGITUDE, is_null

from .conventions import Conventions
from .tables import Cells, plain_title

# The titles that need no flag. Of two in one header, the earlier here counts.
TITLES: dict[str, tuple[str, ...]] = {
    "id": ("id",),
    "market": ("market",),
    "time": ("time", "timestamp", "datetime", "date_time", "arrival_time", "arrived", "hour"),
    "date": ("date", "arrival_date", "day"),
    "services": ("services", "service"),
    "lat": LATITUDE,
    "lon": LONGITUDE,
    "location": LOCATION,
    "costs": ("costs",),
    "size": ("size",),
    "stay_days": ("stay_days",),
    "left": ("left",),
    "count": ("count",),
    "type": ("type",),
    "arrival_id": ("arrival_id",),
}
_OPTIONAL = ("size", "stay_days", "left", "type", "arrival_id")  # a row may end before these
_TITLED = {title for titles in TITLES.values() for title in titles}


def read_mapping(entries: Sequence[str]) -> dict[str, str]:
    """Titles by field, from the values of `--column FIELD=TITLE`. An empty title means that the file has none."""
    mapping = {}
    for entry in entries:
        name, equals, title = (part.strip() for part in entry.partition("="))
        name = {"service": "services"}.get(name, name)
        if not equals or name in mapping or not (name in TITLES or name.startswith("costs.")):
            raise LeasestreamError(
                f"--column: {quoted(entry)} must be FIELD=TITLE, with each field given once; "
                f"the fields are {', '.join(TITLES)} and costs.FACILITY"
            )
        mapping[name] = title
    return mapping


def header_score(header: list[str], conventions: Conventions) -> int:
    known = _TITLED | {plain_title(title) for title in conventions.columns.values() if title}
    return sum(title in known or title.startswith("costs.") for title in set(map(plain_title, header)))


class Columns:
    def __init__(self, header: Sequence[str], conventions: Conventions):
        self._header, self._conventions = header, conventions
        self._titles = [plain_title(title) for title in header]
        mapped = conventions.columns
        self.positions = {
            name: header.index(title) if title in header else self._titles.index(plain_title(title))
            for name, title in mapped.items()
            if title and plain_title(title) in self._titles
        }
        free = {title: n for n, title in enumerate(self._titles) if n not in self.positions.values()}
        found = {name: next((free[t] for t in titles if t in free), None) for name, titles in TITLES.items()}
        for position, title in enumerate(header):
            if self._titles[position].startswith("costs.") and position not in self.positions.values():
                found["costs." + self._facility(title.partition(".")[2].strip())] = position
        self.positions |= {name: n for name, n in found.items() if n is not None and name not in mapped}
        self.unread_count = "id" in self.positions and "count" in self.positions and "count" not in mapped
        for name in list(self._bystanders()):
            if name not in mapped:
                self.positions.pop(name, None)
        self._width = max((n + 1 for name, n in self.positions.items() if name not in _OPTIONAL), default=0)

    def _facility(self, name: str) -> str:
        known = self._conventions.known_facilities
        alike = [name] if name in known else [each for each in known if plain_title(each) == plain_title(name)]
        return alike[0] if len(alike) == 1 else name

    def _bystanders(self) -> Iterator[str]:
        """Fields whose usual title more likely means something else here, such as an address under `location`."""
        has = self.positions.keys()
        by_facility = any(name.startswith("costs.") for name in has)
        if "location" in self._conventions.columns and "location" in has:
            yield from ("lat", "lon")
        letters = [axis for axis in ("lat", "lon") if axis in has and len(self._titles[self.positions[axis]]) == 1]
        if by_facility or len(letters) == 1:  # x and y count only as a pair
            yield from letters
        if by_facility or ({"lat", "lon"} <= has and len(letters) != 1):
            yield "location"
        if by_facility:
            yield "costs"
        if self.unread_count:  # a row with an id is one arrival
            yield "count"

    @property
    def has_ids(self) -> bool:
        return "id" in self.positions or "arrival_id" in self.positions

    @property
    def lacks_services(self) -> bool:
        return "services" not in self.positions and not self._conventions.service

    def possible_id(self) -> str | None:
        """A title such as "Incident ID", if the user has not said what holds the ids."""
        titles = (title for title in self._header if plain_title(title).endswith(("_id", "uuid", "guid")))
        return None if "id" in self._conventions.columns else next(titles, None)

    def problems(self) -> Iterator[str]:
        has = self.positions.keys()
        for name, title in self._conventions.columns.items():
            if title and name not in has:
                yield f"has no column {quoted(title)}{suggestion(title, self._header[:100])} for --column {name}"
        for name, position in self.positions.items():
            exact = name.startswith("costs.")  # facilities may differ in case alone
            if self._header.count(self._header[position]) > 1 or (
                not exact and self._titles.count(self._titles[position]) > 1
            ):
                yield f"has two columns for {quoted(name)}"
        others = [title for n, title in enumerate(self._header[:100]) if n not in self.positions.values()]
        if not has & {"time", "date"}:
            yield f"has no column 'time'{suggestion('time', others)}: name it with --column time=TITLE"
        if self.lacks_services and not self._conventions.last_resort_service:
            yield (
                f"has no column 'services'{suggestion('services', others)}: name it with --column services=TITLE, "
                "or give every row one service with --service NAME"
            )
        if not ({"lat", "lon"} <= has or "location" in has or any(name.startswith("costs") for name in has)):
            yield (
                "needs the columns lat and lon, or location, or a column costs.FACILITY for each facility: "
                "name them with --column lat=TITLE --column lon=TITLE"
            )

    def fields(self, cells: Cells) -> Fields | Rejected:
        if len(cells) < self._width:
            return Rejected("invalid_field", f"row: has {len(cells)} cells, and the header has {len(self._header)}")
        fields: Fields = {}
        point: Fields = {}
        costs: Fields = {}
        for name, position in self.positions.items():
            cell = cells[position] if position < len(cells) else None
            if _is_empty(cell) and not (cell == "NA" and name in ("market", "services")):
                if name in ("left", "stay_days", "count"):  # for these an empty cell is not the same as no column
                    fields[name] = None
            elif name in ("lat", "lon"):
                point[name] = cell
            elif name.startswith("costs."):
                costs[name[6:]] = cell
            else:
                fields[name] = str(UUID(bytes=cell)) if isinstance(cell, bytes) and len(cell) == 16 else cell
        if self._conventions.last_resort_service and self.lacks_services:
            fields["services"] = [self._conventions.last_resort_service]
        if point:
            fields["location"] = point
        if costs:
            fields["costs"] = costs
        named = fields.pop("arrival_id", None) if "type" in fields or "id" not in fields else None
        if str(fields.get("type")).lower() == "departure" and (named or not fields.keys() & {"location", "costs"}):
            fields["arrival_id"] = named or fields.get("id")
        elif named:
            fields.setdefault("id", named)
        return fields


def _is_empty(cell: object) -> bool:
    return is_null(cell) or cell in ("NaN", "nan")
