"""The two ways in which input is turned down."""

from collections.abc import Iterable
from typing import Literal, get_args

RejectionCode = Literal[
    "not_json",
    "empty",
    "too_large",
    "invalid_field",
    "unknown_market",
    "unknown_service",
    "unknown_facility",
    "unreachable",
    "no_room",
    "implausible_location",
    "id_conflict",
    "in_future",
    "too_far_ahead",
    "too_old",
    "outside_term",
    "market_ended",
]
REJECTION_CODES: tuple[RejectionCode, ...] = get_args(RejectionCode)


class LeasestreamError(Exception):
    """Something the user can mend. The message is complete without a traceback."""


class Rejected(LeasestreamError):
    """One arrival cannot be served. The message never quotes a location or an unknown field."""

    def __init__(self, code: RejectionCode, message: str, arrival_id: str | None = None, market: str | None = None):
        super().__init__(message)
        self.code = code
        self.message = message
        self.arrival_id = arrival_id
        self.market = market


def quoted(text: object) -> str:
    """Users' text, short and escaped enough to stand in a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A "did you mean" clause, or nothing."""
    import difflib

    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.strip().casefold()[:200], folded, n=1)
    return f" (did you mean {quoted(folded[close[0]])}?)" if close else ""
