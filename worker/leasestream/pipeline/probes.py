"""The worker's two points of contact with fault tests, which replace these functions."""

import time


def now_us() -> int:
    """The real clock."""
    return time.time_ns() // 1000


def reached(step: str) -> None:
    """Called after each step of a commit. docs/exactly-once.md says what a crash there leads to."""
