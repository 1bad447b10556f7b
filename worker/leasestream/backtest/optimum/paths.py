"""The best leases and dormancy terms for an offer with no capacity, taken on its own: a shortest path over days."""

import numpy as np

from .instance import Floats, Instance, Ints


def cheapest_leases(instance: Instance, gains: Floats, offers: slice = slice(None)) -> tuple[float, Ints]:
    """The least cost, and what is bought for it, when a day with no lease costs its fee and forgoes its `gains`.

    Each day has two nodes: `free`, where nothing is running, and `ready`, where a lease may be bought. A node holds a
    complex number: its cost, and as the imaginary part the last purchase on the way there. NumPy orders these by
    their real parts first, so one `minimum` keeps both.
    """
    prices, not_granted = instance.prices[:, :, offers], instance.granted[:, offers] == 0
    days, kinds, count = prices.shape
    idle = (instance.fees[:, offers] + gains) * not_granted
    forgone = np.vstack([np.zeros(count), np.cumsum(gains * not_granted, axis=0)])
    recalled = forgone[:-1] + instance.recall_fees[:, offers]
    purchases = 1j * np.arange(1, days * kinds + 1).reshape(days, kinds, 1)
    free, ready = np.full((2, days + 1, count), np.inf, np.complex128)
    free[0] = 0
    on_sale = np.isfinite(prices).sum(axis=2).tolist()
    for day, ends in enumerate(instance.ends.tolist()):
        np.minimum(ready[day], free[day], out=ready[day])
        np.minimum(free[day + 1], free[day] + idle[day], out=free[day + 1])
        offered = prices[day] + purchases[day]
        offered[: instance.types] += ready[day].real
        if kinds > instance.types:
            offered[instance.types :] += free[day].real - forgone[day]
        for kind, end in enumerate(ends):
            if on_sale[day][kind]:
                at_end = meanwhile = offered[kind]
                if kind >= instance.types:
                    at_end, meanwhile = at_end + forgone[end], meanwhile + recalled[day + 1 : end]
                np.minimum(free[end], at_end, out=free[end])
                if end > day + 1:
                    np.minimum(ready[day + 1 : end], meanwhile, out=ready[day + 1 : end])
    bought = np.zeros(prices.shape, np.int64)
    for offer in np.flatnonzero(free[-1].imag).tolist():
        purchase = int(free[-1, offer].imag)
        while purchase:
            day, kind = divmod(purchase - 1, kinds)
            bought[day, kind, offer] = 1
            purchase = int((ready if kind < instance.types else free)[day, offer].imag)
    return float(free[-1].real.sum()), bought
