"""Two simple rules to measure the planner against."""

from leasestream.contract.records import Reason

from ..board import Offer
from ..holdings import Purchase
from ..occupancy import Visit
from ..policy import price_of
from ..reach import Link
from .placing import ByUnit


class GreedyByUnit(ByUnit):
    """`greedy`: the least that can be paid now."""

    reason: Reason = "cheapest_path"

    def burdens(self, service: int, shorts: dict[Link, int], visit: Visit) -> dict[Link, float]:
        return {link: short and self._price((service, link[1]), short) for link, short in shorts.items()}

    def _price(self, offer: Offer, units: int) -> int:
        return units * min(self.board.renewals(offer), key=price_of).price + self.holdings.recall_cost(offer, units)

    def lease(self, offer: Offer, units: int, visit: Visit | None) -> list[Purchase]:
        return [self.purchase(offer, min(self.board.renewals(offer), key=price_of), units, visit)]


class NearestByUnit(ByUnit):
    """`nearest`: the nearest offer that has room, on its longest lease."""

    reason: Reason = "nearest"

    def burdens(self, service: int, shorts: dict[Link, int], visit: Visit) -> dict[Link, float]:
        return dict.fromkeys(shorts, 0)

    def lease(self, offer: Offer, units: int, visit: Visit | None) -> list[Purchase]:
        return [self.purchase(offer, self.board.renewals(offer)[-1], units, visit)]
