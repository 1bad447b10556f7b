"""The planner as a policy: one desk for each service."""

from collections.abc import Iterator

from ..board import Board
from ..holdings import Holdings, Purchase
from ..policy import Policy, Row, Rows
from ..reach import NO_LINK, Client, Link, Reach
from .demand import Companion
from .desk import Desk
from .length import fee_saver


class Planner(Policy):
    """It learns what is held from its holdings alone, so its proposals may be turned down."""

    def __init__(self, holdings: Holdings):
        super().__init__(holdings)
        self.desks = list(map(Desk, range(len(self.board.offers))))
        self.quote = 0  # the most that following the last proposal costs, connections included

    def open_day(self, board: Board) -> None:
        super().open_day(board)
        self.desks += map(Desk, range(len(self.desks), len(board.offers)))

    def serve(self, client: Client) -> list[Purchase]:
        self.quote = 0
        purchases: list[Purchase] = []
        live = self.holdings.live
        if len(client) == 1:
            service, reach = client[0]
            self._request(service, reach, reach.first(live[service]), None, purchases)
            return purchases
        # The service that is furthest away comes first. It is the companion of the others, and the next is its own.
        needs = sorted([(reach.first(live[service]), service, reach) for service, reach in client], reverse=True)
        (held, service, reach), (next_held, next_service, _) = needs[:2]
        companion = Companion(next_service, next_held[0]) if next_held != NO_LINK else None
        link = self._request(service, reach, held, companion, purchases)
        companion = Companion(service, link[0])
        for held, service, reach in needs[1:]:
            self._request(service, reach, held, companion, purchases)
        return purchases

    def _request(
        self, service: int, reach: Reach, link: Link, companion: Companion | None, purchases: list[Purchase]
    ) -> Link:
        """Takes the link to the nearest lease held, and gives that to the nearest once the purchases are made."""
        desk, live = self.desks[service], self.holdings.live
        if link != reach.links[0] or not desk.planned:
            link, purchase = desk.choose(self.board, live, reach, link, companion)
            if purchase:
                purchases.append(purchase)
                self.quote += purchase.option.price
        desk.demand.observe(reach, self.board.buyable[service], live[service], companion)
        desk.changed = True
        self.quote += link[0]
        return link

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

    def load(self, rows: Rows) -> None:
        for desk in self.desks:
            desk.load(rows["planner"])
