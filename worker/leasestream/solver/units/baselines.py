"""Two simple rules to measure the planner against."""

from leasestream.contract.records import Reason

from ..board import Offer
from ..holdings import Purchase
from ..occupancy import Visit
from ..policy import price_of
from .placing import ByUnit


class GreedyByUnit(ByUnit):
    """`greedy`: the least that can be paid now."""

    reason: Reason = "cheapest_path"

    def burden(self, offer: Offer, visit: Visit, short: int) -> float:
        if not short:
            return 0
        return short * min(self.board.renewals(offer), key=price_of).price + self.holdings.recall_cost(offer, short)

    def lease(self, offer: Offer, units: int, reason: Reason) -> list[Purchase]:
        return [Purchase(*offer, min(self.board.renewals(offer), key=price_of), reason, units=units)]


class NearestByUnit(ByUnit):
    """`nearest`: the nearest offer that has room, on its longest lease."""

    reason: Reason = "nearest"

    def burden(self, offer: Offer, visit: Visit, short: int) -> float:
        return 0

    def lease(self, offer: Offer, units: int, reason: Reason) -> list[Purchase]:
        return [Purchase(*offer, self.board.renewals(offer)[-1], reason, units=units)]
