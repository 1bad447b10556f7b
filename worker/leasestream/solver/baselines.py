"""Two simple rules to measure the others against."""

from .holdings import Purchase
from .policy import Policy, cheapest_path
from .reach import Client


class Greedy(Policy):
    """`greedy`: the cheapest lease plus connection now."""

    def serve(self, client: Client) -> list[Purchase]:
        purchases = []
        for service, reach in client:
            _, (_, facility), option = cheapest_path(self.board, self.holdings.live[service], service, reach)
            if option is not None:
                purchases.append(Purchase(service, facility, option, "cheapest_path"))
        return purchases


class Nearest(Policy):
    """`nearest`: the nearest offer, on its longest lease."""

    def serve(self, client: Client) -> list[Purchase]:
        purchases = []
        for service, reach in client:
            _, facility = link = reach.first(self.board.buyable[service])
            if link < reach.first(self.holdings.live[service]):
                purchases.append(Purchase(service, facility, self.board.options[service][facility][-1], "nearest"))
        return purchases
