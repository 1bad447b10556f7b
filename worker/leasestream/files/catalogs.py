"""Catalog files, in TOML or JSON."""

import json
import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from leasestream.contract import limits
from leasestream.contract.catalog import Catalog
from leasestream.contract.catalog_review import check_offer_count, read_catalog, zone_warning
from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.contract.json_text import Fields, exact_number, json_decoder

from .made_up import made_up_warning
from .text import TextFile

# Each offer has one. They are counted before parsing, which takes far longer.
_PRICES = re.compile(r"""prices["']?\s*[]:=]""")
_COMMENT = re.compile(r"^[ \t]*#.*", re.MULTILINE)


def load_catalog(path: Path, encoding: str | None = None, warn: Callable[[str], None] = lambda _: None) -> Catalog:
    file = TextFile(path, encoding, warn)
    text = file.whole(limits.CATALOG_BYTES)
    if not text.strip():
        raise file.error("is empty")
    if text.count("prices") > limits.OFFERS:
        with _naming(file):
            check_offer_count(sum(1 for _ in _PRICES.finditer(_COMMENT.sub("", text))))
    document = parse_document(file, text, as_json=text.lstrip().startswith("{") or file.suffix == ".json")
    with _naming(file):
        catalog = read_catalog(document)
    for warning in filter(None, (zone_warning(catalog.timezone), made_up_warning(text))):
        warn(f"{path}: {warning}")
    return catalog


@contextmanager
def _naming(file: TextFile) -> Iterator[None]:
    try:
        yield
    except LeasestreamError as error:
        raise file.error(str(error)) from None


def parse_document(file: TextFile, text: str, as_json: bool) -> object:
    try:
        if as_json:
            return json_decoder(_without_repeats).decode(text)
        return tomllib.loads(text, parse_float=exact_number)
    except RecursionError:
        raise file.error(f"is nested deeper than the limit of {limits.NESTING} levels") from None
    except json.JSONDecodeError as error:
        raise file.error(f"is not JSON: {error.msg} (line {error.lineno}, column {error.colno})") from None
    except ValueError as error:
        raise file.error(f"is not valid {'JSON' if as_json else 'TOML'}: {str(error)[:300]}") from None


def _without_repeats(pairs: list[tuple[str, object]]) -> Fields:
    table: Fields = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {quoted(key)} is given twice")
        table[key] = value
    return table
