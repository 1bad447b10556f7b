"""Dormancy terms: how soon each idle offer is likely to be leased again, and which term is cheapest until then."""

import numpy as np

from ..board import Board, Offer
from ..holdings import Rest
from .forecast import Outlook
from .kinds import Floats

USE_KEPT = 0.5 ** (1 / 60)  # from one day to the next
PRIOR_LEASES = 0.3
PRIOR_DAYS = 7.0

Use = tuple[float, float]  # an offer's leases, and the requests expected on the days that it began unleased; both fade


def noted(use: Use, leased: bool, outlook: Outlook) -> Use:
    """After a day that the offer began unleased."""
    return use[0] * USE_KEPT + leased, use[1] * USE_KEPT + outlook.today


def choose_rest(board: Board, offer: Offer, use: Use, outlook: Outlook) -> Rest | None:
    """The term that costs least for each fee that it is expected to replace, if that is less than the fee.

    The outlook is from tomorrow on.
    """
    terms = board.terms(offer)
    spans = [min(board.last_day_of_rest(option.type), board.end or 2**62) - board.day + 1 for option in terms.dormancy]
    leases_per_request = (use[0] + PRIOR_LEASES) / (use[1] + PRIOR_DAYS * max(outlook.level, 0.1))
    requests = outlook.paths(max(spans) - 1).cumsum(0) if max(spans) > 1 else np.empty((0, 1))
    still_idle: Floats = np.append(1, np.exp(-leases_per_request * requests).mean(1))
    due = still_idle.copy()
    for first, last in terms.closures:
        due[max(0, first - board.day) : max(0, last + 1 - board.day)] = 0
    rate, option = min(
        ((option.price + terms.recall_fee * (1 - still_idle[span - 1])) / due[:span].sum(), option)
        for option, span in zip(terms.dormancy, spans, strict=True)
    )
    return Rest(*offer, option) if rate < terms.fee else None
