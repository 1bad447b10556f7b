"""The scripts, styles and map outlines. Those that are not ours are read from installed packages, never imported."""

import gzip
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import msgspec

Point = tuple[float, float]  # longitude, latitude
_LEAST_DEGREES = 1  # across. On a smaller map the outlines would be too rough to help


def _folder(package: str) -> Path:
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"the pages need the package {package}: install Leasestream again")
    return Path(spec.origin).parent


FILES = {
    "plotly.js": ("plotly", "package_data/plotly.min.js"),
    **{name: ("leasestream.pages", f"static/{name}") for name in ("pages.css", "charts.js", "live.js")},
}


def read(name: str) -> bytes:
    package, path = FILES[name]
    return (_folder(package) / path).read_bytes()


@cache
def zipped(name: str) -> bytes:
    return gzip.compress(read(name), 4)


@cache
def address(name: str) -> str:
    return f"static/{name}?v={zlib.crc32(read(name)):08x}"


def _rings(shape: object) -> Iterator[list[Point]]:
    """Of GeoJSON, however deep they lie."""
    if isinstance(shape, dict):
        for part in shape.values():
            yield from _rings(part)
    elif isinstance(shape, list) and shape:
        if isinstance(shape[0], list) and shape[0] and isinstance(shape[0][0], int | float):
            yield [(round(point[0], 2), round(point[1], 2)) for point in shape]
        else:
            for part in shape:
                yield from _rings(part)


@cache
def _countries() -> list[tuple[tuple[float, ...], list[Point]]]:
    files = sorted((_folder("countryinfo") / "data").glob("*.json"))
    rings = [ring for file in files for ring in _rings(msgspec.json.decode(file.read_bytes()).get("geoJSON"))]
    return [(_box(ring), ring) for ring in rings]


def _box(points: Sequence[Point]) -> tuple[float, ...]:
    lons, lats = zip(*points, strict=True)
    return min(lons), min(lats), max(lons), max(lats)


def outlines(places: Sequence[Mapping[str, float]]) -> list[list[Point]]:
    """Of the countries around these places."""
    points = [(place["lon"], place["lat"]) for place in places]
    west, south, east, north = _box(points) if points else (0, 0, 0, 0)
    if (across := max(east - west, north - south)) < _LEAST_DEGREES:
        return []
    margin = 2 * across
    west, south, east, north = west - margin, south - margin, east + margin, north + margin
    return [ring for (w, s, e, n), ring in _countries() if w < east and e > west and s < north and n > south]
