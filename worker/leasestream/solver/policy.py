"""The interface of a policy."""

from collections.abc import Iterator, Sequence
from typing import Any

from .board import Board, Option
from .holdings import Holdings, Purchase
from .reach import BITS, MASK, NO_LINK, Client, Reach

Row = tuple[str, str, Any]  # table, name, and plain data; None deletes the row


class Policy:
    """Chooses leases, and sees nothing but the board, its own holdings and the clients so far.

    The calls come in this order: `load` for each saved row; then for each day `open_day`, `serve` for each client,
    and `close_day`. After a restore, `open_day` is repeated for the day that was open, and must then change nothing.
    The caller makes the purchases returned, before the next call. `take_rows` may come between any two calls.
    """

    board: Board

    def __init__(self, holdings: Holdings):
        self.holdings = holdings

    def open_day(self, board: Board) -> None:
        self.board = board

    def serve(self, client: Client) -> Sequence[Purchase]:
        """Must leave a live lease in reach for each service. Each has one live or buyable offer in reach."""
        raise NotImplementedError

    def close_day(self) -> Sequence[Purchase]:
        """The last chance to lease an offer in place of paying its dormant fee."""
        return ()

    def take_rows(self) -> Iterator[Row]:
        """The state that changed since the last call."""
        return iter(())

    def load(self, table: str, name: str, value: Any) -> None:
        raise NotImplementedError

    def edge_values(self) -> dict[tuple[int, int], list[float]]:
        """By service and facility, then lease type, for a policy that keeps them."""
        return {}

    def figures(self) -> dict[str, int]:
        """Running totals for monitoring."""
        return {}


def price_of(option: Option) -> tuple[int, int]:
    """Sorts the cheapest first, and among equals the longest."""
    return option.price, -option.days


def cheapest_path(board: Board, live: bytearray, service: int, reach: Reach) -> tuple[int, int, Option | None]:
    """The least that serving this one request can cost now, the link, and the lease to buy if one is needed."""
    held = reach.first(live)
    best: tuple[int, int, Option | None] = (NO_LINK if held == NO_LINK else held >> BITS), held, None
    options = board.options[service]
    for link in reach.through(held):
        if link >> BITS >= best[0]:
            break
        if link & MASK in options:
            option = min(options[link & MASK], key=price_of)
            if (link >> BITS) + option.price < best[0]:
                best = (link >> BITS) + option.price, link, option
    return best
