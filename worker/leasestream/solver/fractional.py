"""What the two policies that keep edge values have in common."""

from collections.abc import Iterator

from .board import Board, Offer
from .edge_values import EdgeValues
from .holdings import Holdings
from .policy import Policy, Row, Rows


class Fractional(Policy):
    def __init__(self, holdings: Holdings):
        super().__init__(holdings)
        self.edges = EdgeValues(self.board)

    def open_day(self, board: Board) -> None:
        super().open_day(board)
        self.edges.open_day(board)

    def edge_values(self) -> dict[Offer, list[float]]:
        return self.edges.values

    def take_rows(self) -> Iterator[Row]:
        return self.edges.take_rows()

    def load(self, rows: Rows) -> None:
        self.edges.load(rows["edge_values"])
