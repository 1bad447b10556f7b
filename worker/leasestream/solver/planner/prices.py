"""One service's prices as arrays by facility, and what it costs to leave an offer idle."""

import numpy as np

from ..board import Board, OfferTerms
from ..holdings import Holdings, Purchase
from .forecast import PATHS, Outlook
from .kinds import Floats

MARKUP = 0.1  # on a lease's daily rate where the forecast is widest, for the days of it that will turn out wasted
SLIGHT = 0.25  # of an offer's cheapest lease. Dormancy terms with less at stake do not sway the choice of leases


def idle_rate(terms: OfferTerms) -> float:
    """The daily cost of an offer that is seldom leased: its fee, or a dormancy term that is recalled half the time."""
    return min([terms.fee, *((price + terms.recall_fee / 2) / days for days, price, _ in terms.dormancy)])


def _rests_matter(terms: OfferTerms) -> bool:
    at_stake = terms.recall_fee + max((option.price for option in terms.dormancy), default=0)
    return at_stake > SLIGHT * min((option.price for option in terms.prices), default=0)


def saved_by_lease(terms: OfferTerms) -> float:
    """What each day under lease is taken to save of the cost of being idle."""
    return idle_rate(terms) if terms.dormancy and _rests_matter(terms) else terms.fee


class Prices:
    """They are infinite for what cannot be bought today."""

    def __init__(self, board: Board, service: int):
        self.board, self._service = board, service
        self._leases = np.full((board.facilities, len(board.lengths)), np.inf)
        self._idle = np.zeros(board.facilities)
        for facility, options in board.options[service].items():
            self._idle[facility] = saved_by_lease(board.offers[service][facility])
            for option in options:
                self._leases[facility, option.type] = option.price
        self.entry: Floats = np.maximum(self._leases.min(1) - self._idle, 0)  # the least that it adds to today's bill
        self.entries = {facility: self.entry.item(facility) for facility in board.options[service]}
        self.may_save_fees = bool((self._leases < self._idle[:, None] * (np.array(board.type_days) + 3)).any())
        # Dearer than any lease: what a client with nothing in reach is taken to cost.
        self.unserved = 2 * max(self.entries.values(), default=0) + 1

    def recalls(self, holdings: Holdings) -> Floats:
        """What leasing a resting offer costs on top: its recall fee, and the days of its term that are lost."""
        costs = np.zeros(self.board.facilities)
        for (service, facility), last_days in holdings.rests.items():
            if service == self._service and _rests_matter(self.board.terms((service, facility))):
                lost = min(last_days[0], self.board.end or last_days[0]) - self.board.day + 1
                costs[facility] = holdings.recall_cost((service, facility)) + lost * self._idle[facility]
        return costs

    def rates(self, outlook: Outlook) -> Floats:
        """The least that a lease of several days costs, less the fees that it saves, for each usual day's demand."""
        board = self.board
        last_days = np.array([board.last_day(kind) for kind in range(len(board.lengths))])
        spans = np.minimum(last_days, board.end or last_days) - board.day + 1
        usual_days = outlook.paths(spans.max())[:, PATHS // 2].cumsum()[spans - 1] / outlook.level
        markups = 1 + MARKUP * np.minimum(outlook.spread(spans.max())[spans - 1], 1)
        rates: Floats = (markups * self._leases - self._idle[:, None] * spans) / usual_days
        return np.asarray(rates.min(1, where=spans > 1, initial=np.inf))


def fee_saver(board: Board, service: int, facility: int) -> Purchase | None:
    """The lease that costs least per day, if that is less than leaving the offer idle."""
    terms = board.offers[service][facility]
    cheap = [option for option in board.options[service][facility] if option.price < terms.fee * board.span(option)]
    if not cheap:
        return None
    option = min(cheap, key=lambda option: option.price / board.usable_days(terms, option))
    saving = idle_rate(terms) * board.usable_days(terms, option) - option.price
    return Purchase(service, facility, option, "saves_dormant_fees", round(saving)) if saving > 0 else None
