"""What `paper` and `competitive` share: a value for each lease edge, and thresholds that follow from the seed."""

import math
from collections.abc import Iterator
from functools import lru_cache
from hashlib import blake2b

from msgspec import convert

from ..board import Board, Offer, Option, named_offer
from ..holdings import Holdings
from ..policy import Policy, Row, Rows
from .flow import Route, raise_flow


@lru_cache(maxsize=2**14)
def least_of(draws: int, *key: int) -> float:
    """Distributed as the least of so many uniform draws, and never zero. It needs no generator, so none is stored."""
    uniform = (int.from_bytes(blake2b(repr(key).encode(), digest_size=8).digest()) >> 11) / 2**53
    return max(1 - math.pow(1 - uniform, 1 / draws), 2**-60)


def problem_size(board: Board) -> int:
    """The paper's n + m * lmax."""
    return board.expected_clients + board.facilities * max(board.type_days)


class Fractional(Policy):
    """An edge's value lives on its lease type's grid, and returns to zero when its tile ends."""

    def __init__(self, holdings: Holdings):
        super().__init__(holdings)
        self.values: dict[Offer, list[float]] = {}  # by lease type
        self._changed: set[Offer] = set()
        self._day = 0
        self._day_changed = False

    def open_day(self, board: Board) -> None:
        super().open_day(board)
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

    def edge_values(self) -> dict[Offer, list[float]]:
        return self.values

    def take_rows(self) -> Iterator[Row]:
        if self._day_changed:
            yield "edge_values", "day", self._day
        changed, self._changed, self._day_changed = sorted(self._changed), set(), False
        for offer in changed:
            yield "edge_values", "{}/{}".format(*offer), self.values.get(offer)

    def load(self, rows: Rows) -> None:
        self._day = convert(rows["edge_values"].get("day", 0), int)
        self.values = {named_offer(n): convert(row, list[float]) for n, row in rows["edge_values"].items() if "/" in n}
        for values in self.values.values():  # a row may be older than a lease type
            values.extend([0.0] * (len(self.board.type_days) - len(values)))
