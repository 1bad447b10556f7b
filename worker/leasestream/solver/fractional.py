"""What the two policies that keep edge values have in common."""

from collections.abc import Iterator
from typing import Any

from .board import Board
from .edge_values import EdgeValues
from .holdings import Holdings
from .policy import Policy, Row


class Fractional(Policy):
    def __init__(self, holdings: Holdings):
        super().__init__(holdings)
        self.edges = EdgeValues()

    def open_day(self, board: Board) -> None:
        super().open_day(board)
        self.edges.open_day(board)

    def edge_values(self) -> dict[tuple[int, int], list[float]]:
        return self.edges.values

    def take_rows(self) -> Iterator[Row]:
        return self.edges.take_rows()

    def load(self, table: str, name: str, value: Any) -> None:
        self.edges.load(name, value)
