"""Groups of clients and their links, as flat arrays with one entry for each link."""

from collections.abc import Sequence

import numpy as np

from ..reach import LinkRow, spread_out
from .kinds import Floats


class Groups:
    """Each row is one group's packed links, nearest first."""

    def __init__(self, rows: Sequence[LinkRow], facilities: int):
        costs, self.facility, lengths = spread_out(rows)
        self.cost = costs.astype(np.float64)
        self.group = np.arange(len(rows)).repeat(lengths)
        self._starts = lengths.cumsum() - lengths
        self._facilities = facilities
        self.nearest = self.facility[self._starts]  # by group

    def least(self, values: Floats) -> Floats:
        """By group, of a value for each link."""
        return np.minimum.reduceat(values, self._starts)

    def cheapest(self, prices: Floats, at_most: float) -> Floats:
        """By group: the least sum of a connection and its facility's price, which counts as `at_most` if dearer."""
        return self.least(self.cost + np.minimum(prices, at_most)[self.facility])

    def by_facility(self, values: Floats) -> Floats:
        """The sums of a value for each link."""
        return np.bincount(self.facility, values, self._facilities).astype(np.float64, copy=False)
