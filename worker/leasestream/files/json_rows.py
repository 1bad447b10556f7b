"""The objects in a JSON document: an array, `{"arrivals": [...]}`, or objects one after another."""

import json
import re
from collections.abc import Iterator

from leasestream.contract import limits
from leasestream.contract.errors import Rejected
from leasestream.contract.json_text import Fields, json_decoder

from .text import TextFile

DOCUMENT_BYTES = 256 * 2**20
STARTS_DOCUMENT = re.compile(rb'\s*(\[\s*[{\]]|\{\s*"arrivals"\s*:\s*\[|\{[ \t]*[\r\n]+[ \t]*")')
_BETWEEN = re.compile(r"[\s,]*")


def document_rows(file: TextFile, text: str) -> Iterator[tuple[int, Fields | Rejected]]:
    decode = json_decoder().raw_decode
    opening = re.match(r'\s*(\{\s*"arrivals"\s*:\s*)?\[', text)
    position, counted, line = opening.end() if opening else 0, 0, 1
    while (position := _skip(text, position)) < len(text):
        if opening and text[position] == "]":
            if not opening[1] and text[position + 1 :].strip():
                raise file.error("has more text after its array")
            return
        line, counted = line + text.count("\n", counted, position), position
        try:
            value, position = decode(text, position)
        except json.JSONDecodeError as error:
            raise file.error(f"is not JSON: {error.msg} (line {error.lineno}, column {error.colno})") from None
        except RecursionError:
            raise file.error(f"line {line} is nested deeper than the limit of {limits.NESTING} levels") from None
        wrapped = value.get("arrivals") if isinstance(value, dict) and "id" not in value else None
        for item in wrapped if isinstance(wrapped, list) else [value]:
            yield line, as_fields(item)
    if opening:
        raise file.error("is cut short: its array is not closed")


def as_fields(value: object) -> Fields | Rejected:
    return value if isinstance(value, dict) else Rejected("invalid_field", "value: must be an object")


def _skip(text: str, position: int) -> int:
    between = _BETWEEN.match(text, position)
    return between.end() if between else position
