"""The interface of a policy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from .board import Board, Offer, Option
from .cover import Cover
from .crowd import Crowd
from .holdings import Holdings, Purchase, Rest
from .occupancy import Visit
from .reach import Client, Ints, Link, Reach

Row = tuple[str, str, object]  # table, name, and plain data; None deletes the row
Rows = Mapping[str, Mapping[str, object]]  # by table and name; `msgspec.convert` types the data again


class PastClient(NamedTuple):
    """A client in a history, whose stay is known."""

    client: Client
    size: int
    days: int
    was_open: bool


class Policy(ABC):
    """Chooses leases, and sees nothing but the board, its own holdings and the clients so far.

    The calls come in this order: `load`, if there are saved rows; then for each day

    1. `open_day`, and on a new market's first day `learn_stays` for each day of its history;
    2. `renew` for each offer whose overnight clients lack places;
    3. for each client `serve`, or `place` if any offer has a capacity, or for many `wave_through`;
    4. `close_day`, and then `rest` if any offer has dormancy terms.

    After a restore, `open_day` is repeated for the day that was open, and must then change nothing. The caller makes
    the purchases returned, before the next call. `take_rows` may come between any two calls.
    """

    takes_crowds = False

    def __init__(self, holdings: Holdings):
        self.holdings = holdings
        self.board = holdings.board

    def open_day(self, board: Board) -> None:
        self.board = board

    @abstractmethod
    def serve(self, client: Client) -> Sequence[Purchase]:
        """Must leave a live lease in reach for each service. Each has one live or buyable offer in reach."""

    def wave_through(self, crowd: Crowd, held: Ints) -> int:
        """In place of `serve` for the first clients, as long as it would buy nothing. Gives how many, or fewer.

        `held` is from `Crowd.nearest`, and each client has both a live lease and an offer in reach.
        """
        return 0

    def place(self, client: Client, visit: Visit) -> tuple[Sequence[Purchase], Cover]:
        """Chooses the facilities too, and must leave them places enough. Each service has room somewhere in reach."""
        return self.serve(client), self.holdings.connect(client)

    def renew(self, offer: Offer, units: int) -> Sequence[Purchase]:
        """With no forecast: the offer is taken to be needed for as long again as it has been, or as its stays last."""
        board, occupancy = self.board, self.holdings.occupancy
        days = max([board.day - occupancy.runs[offer][0], *(d - board.day + 1 for d in occupancy.fixed.get(offer, ()))])
        option = min(board.renewals(offer), key=lambda option: option.price / min(days, board.span(option)))
        return [Purchase(*offer, option, "renewal", units=units)]

    def learn_stays(self, clients: Sequence[PastClient]) -> None:
        """One day of a history from before the start, in order, on the first day's board. It buys nothing."""
        self.learn_day([each.client for each in clients])

    def learn_day(self, clients: Sequence[Client]) -> None:  # noqa: B027
        """The same, for a policy that has no use for sizes and stays."""

    def rest(self) -> Sequence[Rest]:
        """Dormancy terms to buy for idle units, in place of their daily fees."""
        return ()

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
