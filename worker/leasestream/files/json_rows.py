"""The objects in a JSON document: an array, `{"arrivals": [...]}`, GeoJSON features, or values one after another."""

import json
import re
from collections.abc import Iterator

from leasestream.contract import limits
from leasestream.contract.json_text import json_decoder

from .text import TextFile

DOCUMENT_BYTES = 256 * 2**20
STARTS_DOCUMENT = re.compile(
    rb'\s*(\[\s*[{\]]|\{\s*"arrivals"\s*:\s*\[|\{[ \t]*[\r\n]+[ \t]*"|\{[^\n]{0,200}"FeatureCollection")'
)
_BETWEEN = re.compile(r"[\s,]*")


def document_rows(file: TextFile, text: str) -> Iterator[tuple[int, object]]:
    decode = json_decoder().raw_decode
    opening = re.match(r'\s*(\{\s*"arrivals"\s*:\s*)?\[', text)
    position, counted, line = opening.end() if opening else 0, 0, 1
    while (position := _skip(text, position)) < len(text):
        if opening and text[position] == "]":
            if opening[1]:
                return
            opening, position = None, position + 1
            continue
        line, counted = line + text.count("\n", counted, position), position
        try:
            value, position = decode(text, position)
        except json.JSONDecodeError as error:
            raise file.error(f"is not JSON: {error.msg} (line {error.lineno}, column {error.colno})") from None
        except RecursionError:
            raise file.error(f"line {line} is nested deeper than the limit of {limits.NESTING} levels") from None
        wrapped = (
            value.get("arrivals", value.get("features")) if isinstance(value, dict) and "id" not in value else value
        )
        for item in wrapped if isinstance(wrapped, list) else [value]:
            yield line, item
    if opening:
        raise file.error("is cut short: its array is not closed")


def _skip(text: str, position: int) -> int:
    between = _BETWEEN.match(text, position)
    return between.end() if between else position
