"""Improves a plan with no capacities one offer at a time: each gets its best leases, given those of all the others."""

from collections.abc import Callable

import numpy as np

from .instance import Floats, Instance, Ints, Plan
from .paths import cheapest_leases

_PASSES = 4


def descend(instance: Instance, bought: Ints, costs: Floats, go_on: Callable[[], bool]) -> Plan:
    """`costs` splits each trip among its entries. If time runs out, some client may be left with no lease."""
    offers, bought, held = len(instance.offers), bought.copy(), instance.held(bought)
    dearest = instance.prices[np.isfinite(instance.prices)].max(initial=0) + instance.recall_fees.max()
    unserved = 2 * (dearest + instance.cost.max(initial=0)) + 1
    order = np.argsort(instance.slot % offers, kind="stable")
    entries_of = np.split(order, np.searchsorted(instance.slot[order] % offers, np.arange(1, offers)))
    for _ in range(_PASSES):
        before = held.copy()
        for offer, entries in enumerate(entries_of):
            if not go_on():
                break
            held[:, offer], one = False, slice(offer, offer + 1)
            gains = np.zeros(instance.days)
            if len(entries):
                nearest = np.minimum.reduceat(np.where(held.ravel()[instance.slot], costs, unserved), instance.starts)
                pairs = instance.pair[entries]
                saved = np.maximum(nearest[pairs] - costs[entries], 0) * instance.clients[pairs]
                gains += np.bincount(instance.slot[entries] // offers, saved, instance.days)
            bought[:, :, one] = cheapest_leases(instance, gains[:, None], one)[1]
            held[:, one] = instance.held(bought[:, :, one], one)
        if (held == before).all():
            break
    return Plan(bought)
