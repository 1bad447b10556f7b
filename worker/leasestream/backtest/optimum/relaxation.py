"""A lower bound that can be stopped at any time: the Lagrangian relaxation of "every pair is served".

It is for offers with no capacity, and asks for a lease only on the first day of a stay.

Each pair is given a price, and each trip's cost is split among its entries. The offers then decouple, and any prices
and splits give a valid bound. The volume algorithm (Barahona and Anbil, 2000) raises it towards the LP's value.
"""

from collections.abc import Callable

import numpy as np

from .instance import Floats, Instance, Ints
from .paths import cheapest_leases

_ROUNDS = 3000


class Relaxation:
    def __init__(self, instance: Instance):
        self.instance = instance
        self._clients = instance.clients[instance.pair]
        self.costs = instance.shares()
        self.prices = np.minimum.reduceat(self.costs, instance.starts) if len(self.costs) else self.costs
        self.bound, self._used, self.bought = self._solve(self.prices, self.costs)

    def _solve(self, prices: Floats, costs: Floats) -> tuple[float, Floats, Ints]:
        instance = self.instance
        gain = np.maximum(prices[instance.pair] - costs, 0)
        gains = np.bincount(instance.slot, gain * self._clients, instance.fees.size).astype(np.float64, copy=False)
        cost, bought = cheapest_leases(instance, gains.reshape(instance.fees.shape))
        used = (instance.held(bought).ravel()[instance.slot] & (gain > 0)).astype(np.float64)
        return float((prices * instance.clients).sum() - gains.sum()) + cost, used, bought

    def improve(self, upper: float, go_on: Callable[[], bool]) -> None:
        instance, shared, trip = self.instance, self.instance.shared, self.instance.shared_trip
        sharers = np.bincount(trip)[trip]
        pace, misses = 0.5, 0
        for _ in range(_ROUNDS):
            if pace < 2e-4 or upper - self.bound < 0.5 or not go_on():
                return
            unserved = 1 - np.add.reduceat(self._used, instance.starts)
            used = self._used[shared]
            uneven = used - np.bincount(trip, used)[trip] / sharers
            norm = (unserved**2 * instance.clients).sum() + (uneven**2 * self._clients[shared]).sum()
            if norm < 1e-12:
                return
            step = pace * (upper - self.bound) / norm
            prices, costs = self.prices + step * unserved, self.costs.copy()
            split = np.maximum(costs[shared] + step * uneven, 1e-9)
            costs[shared] = split * instance.cost[shared] / np.bincount(trip, split)[trip]
            bound, used, bought = self._solve(prices, costs)
            self._used += (used - self._used) * min(0.15, max(0.02, pace / 2))
            if bound > self.bound:
                self.bound, self.prices, self.costs, self.bought = bound, prices, costs, bought
                pace, misses = min(2.0, pace * 1.15), 0
            elif (misses := misses + 1) % 6 == 0:
                pace *= 0.66
