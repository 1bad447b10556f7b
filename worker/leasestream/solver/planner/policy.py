"""The planner as a policy: one desk for each service."""

from collections.abc import Iterator, Sequence

from msgspec import convert

from ..board import Board, Offer, named_offer
from ..crowd import Crowd
from ..holdings import Holdings, Purchase, Rest
from ..policy import Policy, Row, Rows
from ..reach import NO_LINK, Client, Ints, Link, Reach
from .cells import Companion
from .desk import Desk
from .prices import Prices, fee_saver
from .quiet import QuietRequests
from .resting import Use, choose_rest, noted


class Planner(Policy):
    """It learns what is held from its holdings alone, so its proposals may be turned down."""

    takes_crowds = True

    def __init__(self, holdings: Holdings):
        super().__init__(holdings)
        self.desks = list(map(Desk, range(len(self.board.offers))))
        self.quote = 0  # the most that following the last proposal costs, connections included
        self._prices: list[Prices] = []  # by service
        self._use: dict[Offer, Use] = {}  # of the offers that have dormancy terms
        self._use_changed = False

    def open_day(self, board: Board) -> None:
        super().open_day(board)
        self.desks += map(Desk, range(len(self.desks), len(board.offers)))
        if not self._prices or self._prices[0].board is not board or board.has_closures:
            self._prices = [Prices(board, desk.service) for desk in self.desks]

    def learn_day(self, clients: Sequence[Client]) -> None:
        for client in clients:
            for service, reach in client:
                self.desks[service].demand.observe(
                    reach, self.board.buyable[service], self.holdings.live[service], None
                )
        for desk in self.desks:
            desk.close_day()

    def note(self, service: int, reach: Reach) -> None:
        """In place of `serve`, for a client of one service whose nearest facility is leased."""
        desk = self.desks[service]
        desk.demand.observe(reach, self.board.buyable[service], self.holdings.live[service], None)
        desk.changed = True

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

    def wave_through(self, crowd: Crowd, held: Ints) -> int:
        requests = [
            QuietRequests(self.desks[service], place, self._prices[service], self.holdings.live, crowd, held)
            for service, place in crowd.services()
        ]
        clients = min(each.clients for each in requests)
        for each in requests:
            each.note(clients)
        return clients

    def _request(
        self, service: int, reach: Reach, link: Link, companion: Companion | None, purchases: list[Purchase]
    ) -> Link:
        """Takes the link to the nearest lease held, and gives that to the nearest once the purchases are made."""
        desk, live = self.desks[service], self.holdings.live
        if link != reach.links[0]:
            if purchases:  # those proposed for the client's other services count as made
                live = list(map(bytearray, live))
                for earlier in purchases:
                    live[earlier.service][earlier.facility] = 1
            link, purchase = desk.choose(self.holdings, live, self._prices, reach, link, companion)
            if purchase:
                purchases.append(purchase)
                self.quote += purchase.option.price
        desk.demand.observe(reach, self.board.buyable[service], live[service], companion)
        desk.changed = True
        self.quote += link[0]
        return link

    def close_day(self) -> list[Purchase]:
        if self.board.has_dormancy:
            self._note_use()
        ending = {offer[0] for offer in self.holdings.leases if self.holdings.last_day(offer) == self.board.day}
        for desk in self.desks:
            desk.close_day(desk.service in ending)
        if not any(prices.may_save_fees for prices in self._prices):
            return []
        savers = (fee_saver(self.board, service, facility) for service, facility, _ in self.holdings.dormant())
        return [purchase for purchase in savers if purchase]

    def _note_use(self) -> None:
        self._use_changed = True
        for service, facility, terms in self.board.each_offer():
            if terms.dormancy and self.board.buyable[service][facility]:
                offer = service, facility
                leased = any(lease.first_day == self.board.day for lease in self.holdings.leases.get(offer, ()))
                if leased or not self.holdings.live[service][facility]:
                    outlook = self.desks[service].demand.forecast.outlook
                    self._use[offer] = noted(self._use.get(offer, (0.0, 0.0)), leased, outlook)

    def rest(self) -> list[Rest]:
        rests = (
            choose_rest(self.board, offer, self._use[offer], self.desks[offer[0]].demand.forecast.outlook)
            for offer in [(service, facility) for service, facility, _ in self.holdings.dormant()]
            if self.board.terms(offer).dormancy
        )
        return [rest for rest in rests if rest]

    def take_rows(self) -> Iterator[Row]:
        for desk in self.desks:
            yield from (("planner", *row) for row in desk.take_rows())
        if self._use_changed:
            self._use_changed = False
            yield from (("planner", "use/{}/{}".format(*offer), use) for offer, use in sorted(self._use.items()))

    def load(self, rows: Rows) -> None:
        for desk in self.desks:
            desk.load(rows["planner"])
        for name, row in rows["planner"].items():
            if name.startswith("use/"):
                self._use[named_offer(name)] = convert(row, Use)
