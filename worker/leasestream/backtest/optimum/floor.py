"""A lower bound for markets with capacities that takes no time, for when the linear program takes too long."""

import numpy as np

from .instance import Instance


def floor_of(instance: Instance) -> float:
    """Each client is connected to its nearest offer, and each day's peak is leased at its service's best rate."""
    if not len(instance.cost):
        return 0
    total = float(np.minimum.reduceat(instance.shares(), instance.starts) @ instance.clients)
    spans = (instance.ends - np.arange(instance.days)[:, None])[:, : instance.types, None]
    rates = (instance.prices[:, : instance.types] / spans).min(axis=(0, 1))  # by offer, for a unit and a day
    capacities, services = instance.capacity.max(axis=0), np.array([service for service, _ in instance.offers])
    wanted = services[instance.slot[instance.starts] % len(services)]  # by pair
    openings = np.searchsorted(instance.moment_day, np.arange(instance.days))
    for service in np.unique(wanted):
        offers = (services == service) & (capacities > 0)
        if np.isfinite(capacities[offers]).all():
            peaks = np.maximum.reduceat(instance.load(wanted == service), openings)
            lacking = np.maximum(peaks - instance.granted[:, offers] @ capacities[offers], 0).sum()
            total += lacking and lacking * (rates[offers] / capacities[offers]).min()
    return total
