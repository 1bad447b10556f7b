"""The interface of a policy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence

from .board import Board, Offer, Option
from .holdings import Holdings, Purchase
from .reach import Client, Link, Reach

Row = tuple[str, str, object]  # table, name, and plain data; None deletes the row
Rows = Mapping[str, Mapping[str, object]]  # by table and name; `msgspec.convert` types the data again


class Policy(ABC):
    """Chooses leases, and sees nothing but the board, its own holdings and the clients so far.

    The calls come in this order: `load`, if there are saved rows; then for each day `open_day`, `serve` for each
    client, and `close_day`. After a restore, `open_day` is repeated for the day that was open, and must then change
    nothing. The caller makes the purchases returned, before the next call. `take_rows` may come between any two calls.
    """

    def __init__(self, holdings: Holdings):
        self.holdings = holdings
        self.board = holdings.board

    def open_day(self, board: Board) -> None:
        self.board = board

    @abstractmethod
    def serve(self, client: Client) -> Sequence[Purchase]:
        """Must leave a live lease in reach for each service. Each has one live or buyable offer in reach."""

    def close_day(self) -> Sequence[Purchase]:
        """The last chance to lease an offer in place of paying its dormant fee."""
        return ()

    def take_rows(self) -> Iterator[Row]:
        """The state that changed since the last call."""
        return iter(())

    def load(self, rows: Rows) -> None:  # noqa: B027
        """Takes back all the rows that `take_rows` gave."""

    def edge_values(self) -> dict[Offer, list[float]]:
        """By lease type, for a policy that keeps them."""
        return {}

    def figures(self) -> dict[str, int]:
        """Running totals for monitoring."""
        return {}


def price_of(option: Option) -> tuple[int, int]:
    """Sorts the cheapest first, and among equals the longest."""
    return option.price, -option.days


def cheapest_path(board: Board, live: bytearray, service: int, reach: Reach) -> tuple[int, Link, Option | None]:
    """The least that serving this one request can cost now, the link, and the lease to buy if one is needed."""
    held = reach.first(live)
    best: tuple[int, Link, Option | None] = held[0], held, None
    options = board.options[service]
    for cost, facility in reach.through(held):
        if cost >= best[0]:
            break
        if facility in options:
            option = min(options[facility], key=price_of)
            if cost + option.price < best[0]:
                best = cost + option.price, (cost, facility), option
    return best
