"""Facility location by local search: greedy addition, then drops and swaps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .groups import Groups
from .kinds import Floats


@dataclass
class Siting:
    """Which sites to add to those held. A site whose price is infinite is never added."""

    groups: Groups
    clients: Floats  # by group
    fallback: Floats  # by group: what a client costs if no site is better
    held: NDArray[np.bool_]
    prices: Floats  # by facility

    def __post_init__(self) -> None:
        groups = self.groups
        self.link_clients = self.clients[groups.group]
        self._without = np.minimum(
            self.fallback, groups.least(np.where(self.held[groups.facility], groups.cost, np.inf))
        )

    def _costs(self, sites: list[int]) -> Floats:
        """Of one client of each group."""
        if not sites:
            return self._without
        barred = np.full(len(self.held), np.inf)
        barred[sites] = 0
        return np.minimum(self._without, self.groups.least(self.groups.cost + barred[self.groups.facility]))

    def saved(self, sites: list[int]) -> Floats:
        """What each link would save one client, if its facility were added to these."""
        return np.maximum(self._costs(sites)[self.groups.group] - self.groups.cost, 0)

    def savings(self, sites: list[int]) -> Floats:
        """What each facility would save all clients, if it were added to these."""
        return self.groups.by_facility(self.saved(sites) * self.link_clients)

    def solve(self, trials: int = 0) -> list[int]:
        """So many sites are also tried replaced by several: one in the middle may be worse than two either side."""
        sites = self._filled([])
        if len(sites) > 1:
            sites = self._settled(sites)
        for site in sites[:trials]:
            if site in sites:
                trial = self._filled(without(sites, site), barred=site)
                if set(trial) - set(sites) and self._total(trial) < self._total(sites):
                    sites = self._settled(trial)
        return sites

    def _total(self, sites: list[int]) -> float:
        return float((self._costs(sites) * self.clients).sum() + self.prices[sites].sum())

    def _filled(self, sites: list[int], barred: int | None = None) -> list[int]:
        while self._add(sites, barred):
            pass
        return sites

    def _settled(self, sites: list[int]) -> list[int]:
        """Each site is chosen again, given all the others: it may be dropped or moved."""
        for site in list(sites):
            sites.remove(site)
            self._add(sites)
        return self._filled(sites)

    def _add(self, sites: list[int], barred: int | None = None) -> bool:
        savings = self.savings(sites)
        margins = np.where(savings > 0, savings - self.prices, 0)
        if barred is not None:
            margins[barred] = 0
        best = int(margins.argmax())
        if margins[best] > 0:
            sites.append(best)
        return bool(margins[best] > 0)


def without(sites: list[int], site: int) -> list[int]:
    return [other for other in sites if other != site]
