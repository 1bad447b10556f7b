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
    capacities = instance.capacity.max(axis=0)
    for offers, peaks in instance.peaks():
        if np.isfinite(capacities[offers]).all():
            lacking = np.maximum(peaks - instance.granted[:, offers] @ capacities[offers], 0).sum()
            total += lacking and lacking * (rates[offers] / capacities[offers]).min()
    return total
