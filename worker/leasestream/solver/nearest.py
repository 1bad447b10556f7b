"""`nearest`: the nearest offer, on its longest lease. A baseline."""

from .holdings import Purchase
from .policy import Policy
from .reach import Client


class Nearest(Policy):
    def serve(self, client: Client) -> list[Purchase]:
        purchases = []
        for service, reach in client:
            _, facility = link = reach.first(self.board.buyable[service])
            if link < reach.first(self.holdings.live[service]):
                purchases.append(Purchase(service, facility, self.board.options[service][facility][-1], "nearest"))
        return purchases
