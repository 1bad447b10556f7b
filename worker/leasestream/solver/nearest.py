"""`nearest`: the nearest offer, on its longest lease. A baseline."""

from .holdings import Purchase
from .policy import Policy
from .reach import MASK, Client


class Nearest(Policy):
    def serve(self, client: Client) -> list[Purchase]:
        purchases = []
        for service, reach in client:
            link = reach.first(self.board.buyable[service])
            if link < reach.first(self.holdings.live[service]):
                purchases.append(
                    Purchase(service, link & MASK, self.board.options[service][link & MASK][-1], "nearest")
                )
        return purchases
