"""JSON from users: exact decimals, and a bound on nesting that does not depend on the call stack."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal, InvalidOperation

from . import limits

Fields = dict[str, object]  # a JSON object, not yet checked
_STRING_OR_BRACKET = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]', re.DOTALL)


def nests_too_deep(text: bytes) -> bool:
    if text.count(b"[") + text.count(b"{") <= limits.NESTING:
        return False
    depth = 0
    for token in _STRING_OR_BRACKET.finditer(text):
        first = text[token.start()]
        depth += (first in b"[{") - (first in b"]}")
        if depth > limits.NESTING:
            return True
    return False


def exact_number(text: str) -> Decimal:
    """Exponents beyond Decimal's range give infinity or zero."""
    try:
        return Decimal(text)
    except InvalidOperation:
        return Decimal(float(text))


def _whole_number(text: str) -> int | Decimal:
    return int(text) if len(text) <= limits.NAME_CHARS else Decimal(text)


def json_decoder(pairs: Callable[[list[tuple[str, object]]], Fields] | None = None) -> json.JSONDecoder:
    """NaN and Infinity are read, so that the field which holds one can be named."""
    return json.JSONDecoder(
        parse_float=exact_number, parse_int=_whole_number, parse_constant=Decimal, object_pairs_hook=pairs
    )


def embedded_json(value: object) -> object:
    """The object or array in a text, as a database's JSON column or a cell holds it. Anything else is left as it is."""
    if (
        isinstance(value, str)
        and value.lstrip()[:1] in ("{", "[")
        and not nests_too_deep(value.encode(errors="replace"))
    ):
        with suppress(ValueError):
            return json_decoder().decode(value)
    return value
