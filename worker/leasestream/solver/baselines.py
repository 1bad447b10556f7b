"""Two simple rules to measure the others against."""

from .board import Offer
from .holdings import Purchase
from .policy import Policy, cheapest_path, price_of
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

    def renew(self, offer: Offer, units: int) -> list[Purchase]:
        return [Purchase(*offer, min(self.board.renewals(offer), key=price_of), "renewal", units=units)]


class Nearest(Policy):
    """`nearest`: the nearest offer, on its longest lease."""

    def serve(self, client: Client) -> list[Purchase]:
        purchases = []
        for service, reach in client:
            _, facility = link = reach.first(self.board.buyable[service])
            if link < reach.first(self.holdings.live[service]):
                purchases.append(Purchase(service, facility, self.board.options[service][facility][-1], "nearest"))
        return purchases

    def renew(self, offer: Offer, units: int) -> list[Purchase]:
        return [Purchase(*offer, self.board.renewals(offer)[-1], "renewal", units=units)]
