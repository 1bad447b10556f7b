"""Improves a plan one offer at a time: each gets its best leases, given those of all the others."""

from collections.abc import Callable

import numpy as np

from .instance import Floats, Instance, Plan, cheapest_leases

_PASSES = 4


def descend(instance: Instance, plan: Plan, costs: Floats, go_on: Callable[[], bool]) -> Plan | None:
    """`costs` splits each trip among its entries. Gives None if time runs out with some client unserved."""
    offers = len(instance.offers)
    by_offer: dict[int, Plan] = {offer: [] for offer in range(offers)}
    for purchase in plan:
        by_offer[purchase[2]].append(purchase)
    held = instance.held(plan)
    unserved = 2 * (instance.prices[np.isfinite(instance.prices)].max(initial=0) + instance.cost.max(initial=0)) + 1
    order = np.argsort(instance.slot % offers, kind="stable")
    entries_of = np.split(order, np.searchsorted(instance.slot[order] % offers, np.arange(1, offers)))
    for _ in range(_PASSES):
        before = held.copy()
        for offer, entries in enumerate(entries_of):
            if not go_on():
                break
            held[:, offer] = False
            gains = np.zeros(instance.days)
            if len(entries):
                nearest = np.minimum.reduceat(np.where(held.ravel()[instance.slot], costs, unserved), instance.starts)
                pairs = instance.pair[entries]
                saved = np.maximum(nearest[pairs] - costs[entries], 0) * instance.clients[pairs]
                gains += np.bincount(instance.slot[entries] // offers, saved, instance.days)
            idle = (instance.fees[:, offer] + gains) * ~instance.granted[:, offer]
            leases = cheapest_leases(instance.prices[:, :, offer : offer + 1], instance.ends, idle[:, None])[1]
            by_offer[offer] = [(day, kind, offer) for day, kind, _ in leases]
            held[:, offer] = instance.held(by_offer[offer])[:, offer]
        if (held == before).all():
            break
    if len(instance.slot) and not np.maximum.reduceat(held.ravel()[instance.slot], instance.starts).all():
        return None
    return [purchase for leases in by_offer.values() for purchase in leases]
