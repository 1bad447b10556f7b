"""`deterministic`: a primal-dual rule, with no seed and no forecast. docs/guarantee.md proves its ratio.

A request raises its bid until that pays for a way to serve it: the connection to a lease that is held, or a
connection and what is still unpaid of a lease. Whatever the bid exceeds a facility's connection by counts towards
every lease there, until that lease type's tile ends. At the close an idle offer bids in the same way, up to its fee.
"""

from collections.abc import Iterator

from msgspec import convert

from .board import Offer, Option, named_offer
from .holdings import Holdings, Purchase
from .policy import Policy, Row, Rows
from .reach import Client, Reach

Bids = dict[int, tuple[int, int]]  # by lease type: a tile, and the sum of the bids in it


class Deterministic(Policy):
    def __init__(self, holdings: Holdings):
        super().__init__(holdings)
        self._bids: dict[Offer, Bids] = {}
        self._changed: set[Offer] = set()

    def serve(self, client: Client) -> list[Purchase]:
        return [purchase for service, reach in client if (purchase := self._request(service, reach))]

    def _request(self, service: int, reach: Reach) -> Purchase | None:
        held = reach.first(self.holdings.live[service])
        bid, purchase, nearer = held[0], None, []
        for cost, facility in reach.through(held):
            if cost >= bid:
                break
            if self.board.buyable[service][facility]:
                nearer.append((cost, facility))
                unpaid, option = self._closest_to_paid((service, facility))
                if cost + unpaid < bid:
                    bid, purchase = cost + unpaid, Purchase(service, facility, option, "threshold")
        for cost, facility in nearer:
            self._add((service, facility), bid - cost)
        return purchase

    def close_day(self) -> list[Purchase]:
        purchases = []
        for service, facility, fee in self.holdings.dormant():
            unpaid, option = self._closest_to_paid((service, facility))
            self._add((service, facility), min(fee, unpaid))
            if unpaid <= fee:
                purchases.append(Purchase(service, facility, option, "threshold"))
        return purchases

    def _paid(self, offer: Offer, option: Option) -> int:
        tile, paid = self._bids.get(offer, {}).get(option.type, (0, 0))
        return paid if tile == self.board.tile(option.type, self.board.day) else 0

    def _closest_to_paid(self, offer: Offer) -> tuple[int, Option]:
        """What is unpaid of that lease, and the lease. Among equals it is the longest."""
        options = reversed(self.board.options[offer[0]][offer[1]])
        return min(((max(0, o.price - self._paid(offer, o)), o) for o in options), key=lambda entry: entry[0])

    def _add(self, offer: Offer, amount: int) -> None:
        if amount > 0:
            self._changed.add(offer)
            self._bids[offer] = {
                option.type: (self.board.tile(option.type, self.board.day), self._paid(offer, option) + amount)
                for option in self.board.options[offer[0]][offer[1]]
            }

    def take_rows(self) -> Iterator[Row]:
        changed, self._changed = sorted(self._changed), set()
        return (("planner", "bids/{}/{}".format(*offer), self._bids[offer]) for offer in changed)

    def load(self, rows: Rows) -> None:
        self._bids = {named_offer(name): convert(row, Bids) for name, row in rows["planner"].items()}
