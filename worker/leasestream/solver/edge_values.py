"""The values of the lease edges. Each lives on its lease type's grid, and returns to zero when its tile ends."""

import math
from collections.abc import Iterator, Mapping
from hashlib import blake2b

from msgspec import convert

from .board import Board, Offer, Option, named_offer
from .flow import Route, raise_flow
from .policy import Row


def uniform(*key: int) -> float:
    """In [0, 1), from the key alone, so that no generator's state has to be stored."""
    return (int.from_bytes(blake2b(repr(key).encode(), digest_size=8).digest()) >> 11) / 2**53


def least_of(draws: int, *key: int) -> float:
    """Distributed as the minimum of so many uniform draws, and never zero."""
    return max(1 - math.pow(1 - uniform(*key), 1 / draws), 2**-60)


def problem_size(board: Board) -> int:
    """The paper's n + m * lmax."""
    return board.expected_clients + board.facilities * max(board.type_days)


class EdgeValues:
    def __init__(self, board: Board):
        self.board = board
        self.values: dict[Offer, list[float]] = {}  # by lease type
        self._changed: set[Offer] = set()
        self._day = 0
        self._day_changed = False

    def open_day(self, board: Board) -> None:
        self.board = board
        if board.day == self._day:
            return
        self._day, self._day_changed = board.day, True
        kinds = range(len(board.type_days))
        ended = [kind for kind in kinds if board.tile(kind, board.day) != board.tile(kind, board.day - 1)]
        for offer, values in list(self.values.items()):
            values.extend([0.0] * (len(board.type_days) - len(values)))
            for kind in ended:
                if values[kind]:
                    values[kind] = 0.0
                    self._changed.add(offer)
            if not any(values):
                del self.values[offer]
                self._changed.add(offer)

    def route(self, service: int, facility: int, cost: int, connection: float = 0.0) -> Route:
        offer = service, facility
        values = self.values.get(offer)
        if values is None:
            values = self.values[offer] = [0.0] * len(self.board.type_days)
        self._changed.add(offer)
        return Route(cost, self.board.options[service][facility], values, connection)

    def raise_for_idle_day(self, service: int, facility: int, fee: int) -> tuple[Route, float]:
        """Phase 2: the day's virtual client flows through a lease or through the fee. Also gives the fee's value."""
        routes = [self.route(service, facility, 0), Route(0, (Option(1, fee, 0),), [0.0])]
        raise_flow(routes)
        return routes[0], routes[1].leased

    def take_rows(self) -> Iterator[Row]:
        if self._day_changed:
            yield "edge_values", "day", self._day
        changed, self._changed, self._day_changed = sorted(self._changed), set(), False
        for offer in changed:
            yield "edge_values", "{}/{}".format(*offer), self.values.get(offer)

    def load(self, rows: Mapping[str, object]) -> None:
        self._day = convert(rows.get("day", 0), int)
        self.values = {named_offer(name): convert(row, list[float]) for name, row in rows.items() if "/" in name}
