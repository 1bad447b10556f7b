"""`planner` with capacities."""

from leasestream.contract.records import Reason

from ..board import Offer
from ..holdings import Purchase
from ..occupancy import Visit
from .placing import ByUnit


class PlannerByUnit(ByUnit):
    reason: Reason = "forecast"

    def burden(self, offer: Offer, visit: Visit, short: int) -> float:
        terms = self.board.terms(offer)
        return short and min(option.price for option in terms.prices) * visit.size / terms.capacity

    def lease(self, offer: Offer, units: int, reason: Reason) -> list[Purchase]:
        return [Purchase(*offer, self.board.renewals(offer)[0], reason, units=units)]
