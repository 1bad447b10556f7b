"""The leases that one buyer holds, and what that buyer has spent."""

from collections.abc import Iterator
from typing import NamedTuple

from leasestream.contract.records import Reason

from .board import Board, Offer, Option
from .cover import Cover, cheapest_cover
from .reach import NO_LINK, Client


class Purchase(NamedTuple):
    service: int
    facility: int
    option: Option
    reason: Reason
    expected_saving: int | None = None


class Lease(NamedTuple):
    """The one that runs longest on its offer."""

    last_day: int
    first_day: int
    type: int
    price: int


class Holdings:
    def __init__(self, board: Board):
        self.board = board
        self.leases: dict[Offer, Lease] = {}
        self.changed: set[Offer] = set()
        self.live: list[bytearray] = []  # by service: the facilities that can serve today
        self.spent = 0

    def open_day(self, board: Board) -> None:
        self.board = board
        for offer in [offer for offer, lease in self.leases.items() if lease.last_day < board.day]:
            del self.leases[offer]
            self.changed.add(offer)
        self.live = [bytearray(board.facilities) for _ in board.offers]
        for service, facility, terms in board.each_offer():
            if terms.granted_until >= board.day or (service, facility) in self.leases:
                self.live[service][facility] = (service, facility) not in board.closed

    def buy(self, purchase: Purchase) -> None:
        offer, option = (purchase.service, purchase.facility), purchase.option
        lease = Lease(self.board.last_day(option.type), self.board.day, option.type, option.price)
        self.leases[offer] = max(lease, self.leases.get(offer, lease))
        self.changed.add(offer)
        self.live[purchase.service][purchase.facility] = 1
        self.spent += option.price

    def connect(self, client: Client) -> Cover:
        """Pays for the cheapest links that serve the client, and gives each with a bit for each service it gets."""
        if len(client) == 1:
            service, reach = client[0]
            link = reach.first(self.live[service])
            if link == NO_LINK:
                raise RuntimeError("the policy left a client with no lease in reach")
            self.spent += link[0]
            return [(link, 1)]
        cover = cheapest_cover(client, self.live)
        for (cost, _), _ in cover:
            self.spent += cost
        return cover

    def dormant(self) -> Iterator[tuple[int, int, int]]:
        """Service, facility and fee of each offer that would owe a fee if the day closed now."""
        for service, row in enumerate(self.board.options):
            live, offers = self.live[service], self.board.offers[service]
            for facility in sorted(row):
                if not live[facility] and offers[facility].fee:
                    yield service, facility, offers[facility].fee

    def take_changes(self) -> list[tuple[int, int, Lease | None]]:
        changed, self.changed = sorted(self.changed), set()
        return [(*offer, self.leases.get(offer)) for offer in changed]
