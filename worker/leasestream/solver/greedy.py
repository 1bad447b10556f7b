"""`greedy`: the cheapest lease plus connection now. A baseline."""

from .holdings import Purchase
from .policy import Policy, cheapest_path
from .reach import Client


class Greedy(Policy):
    def serve(self, client: Client) -> list[Purchase]:
        purchases = []
        for service, reach in client:
            _, (_, facility), option = cheapest_path(self.board, self.holdings.live[service], service, reach)
            if option is not None:
                purchases.append(Purchase(service, facility, option, "cheapest_path"))
        return purchases
