"""The planner as a policy: one desk for each service."""

from collections.abc import Iterator
from typing import Any

from ..board import Board
from ..holdings import Holdings, Purchase
from ..policy import Policy, Row
from ..reach import BITS, MASK, NO_LINK, Client
from .desk import Desk
from .length import fee_saver


class Planner(Policy):
    """It learns what is held from its holdings alone, so its proposals may be turned down."""

    def __init__(self, holdings: Holdings):
        super().__init__(holdings)
        self.desks: list[Desk] = []
        self.quote = 0  # the most that following the last proposal costs, connections included
        self._loaded: dict[int, dict[str, Any]] = {}

    def open_day(self, board: Board) -> None:
        super().open_day(board)
        self.desks += map(Desk, range(len(self.desks), len(board.offers)))
        while self._loaded:
            service, rows = self._loaded.popitem()
            self.desks[service].load(rows)

    def serve(self, client: Client) -> list[Purchase]:
        board, holdings = self.board, self.holdings.live
        purchases = []
        quote = 0
        furthest = NO_LINK
        if len(client) > 1:
            client = sorted(client, key=lambda need: -need[1].first(holdings[need[0]]))
        for service, reach in client:
            desk, live = self.desks[service], holdings[service]
            link = reach.first(live)
            if link < furthest < NO_LINK and live[furthest & MASK] and furthest in reach.through(furthest):
                continue  # the client travels there anyway, so a nearer lease of this service saves nothing
            if link == NO_LINK or link != reach.links[0] or not desk.planned:
                link, purchase = desk.choose(board, live, reach, link)
                if purchase:
                    purchases.append(purchase)
                    quote += purchase.option.price
            desk.demand.observe(reach, board.buyable[service], live)
            desk.changed = True
            quote += link >> BITS
            if furthest == NO_LINK:
                furthest = link
        self.quote = quote
        return purchases

    def close_day(self) -> list[Purchase]:
        for desk in self.desks:
            desk.close_day()
        return [
            Purchase(service, facility, choice.option, "saves_dormant_fees", round(choice.saving))
            for service, facility, _ in self.holdings.dormant()
            if (choice := fee_saver(self.board, service, facility))
        ]

    def take_rows(self) -> Iterator[Row]:
        return (("planner", *row) for desk in self.desks for row in desk.take_rows())

    def load(self, table: str, name: str, value: Any) -> None:
        kind, service, *rest = name.split("/")
        self._loaded.setdefault(int(service), {})["/".join([kind, *rest])] = value
