"""Many clients of one day as arrays, so that those for whom nothing is bought can be dealt with together.

This is for speed alone: every answer is the one that the same clients would get one at a time. Each client needs one
service or two. One who needs one is written as needing it twice. Links are packed.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from .reach import (
    NO_LINK,
    Client,
    Ints,
    LinkRow,
    Reach,
    areas_of,
    cost_of,
    links_in,
    packed,
    rows_of,
)

NOWHERE = packed(*NO_LINK)
Pair = tuple[int, int]  # of services, the lower first


class Crowd(Struct):
    """The last axis of each array is the client."""

    links: Ints  # by facility; NOWHERE if it is out of reach
    pairs: list[Pair]  # each need, and each service in one
    needs: Ints  # places in `pairs`: of the first service alone, of the second alone, and of both
    offered: Ints  # the `nearest` that can be bought
    areas: Ints
    rows: list[LinkRow]

    @classmethod
    def of(cls, links: Ints, kinds: Sequence[Pair], kind_of: Ints, buyable: Sequence[bytearray]) -> "Crowd":
        """`links` is by client and facility. `kind_of` gives each client's place in `kinds`."""
        parts = [((first, first), (second, second), (first, second)) for first, second in kinds]
        pairs = sorted({pair for part in parts for pair in part})
        needs = np.array([list(map(pairs.index, part)) for part in parts]).T.take(kind_of, 1)
        ranked = np.sort(links)
        crowd = cls(links.T.copy(), pairs, needs, needs, areas_of(ranked), rows_of(ranked))
        crowd.offered = crowd.nearest(buyable)[:2]
        return crowd

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice) -> "Crowd":
        links, needs, offered = self.links[:, part], self.needs[:, part], self.offered[:, part]
        return Crowd(links, self.pairs, needs, offered, self.areas[part], self.rows[part])

    def services(self) -> list[tuple[int, int]]:
        """Each with its place in `pairs`."""
        return [(first, place) for place, (first, second) in enumerate(self.pairs) if first == second]

    def client(self, number: int) -> Client:
        reach = Reach(links_in(row := self.rows[number]), self.areas.item(number), row)
        return [(service, reach) for service in dict.fromkeys(self.pairs[self.needs.item(2, number)])]

    def nearest(self, marks: Sequence[bytearray]) -> Ints:
        """As `Reach.first`: the link to the nearest facility that is marked for the first service, the second, both."""
        table = np.empty((len(self.pairs), len(self)), np.int64)
        for row, (first, second) in zip(table, self.pairs, strict=True):
            marked = np.frombuffer(marks[first], np.bool_) & np.frombuffer(marks[second], np.bool_)
            np.minimum.reduce(self.links[marked], 0, out=row, initial=NOWHERE)
        return table[self.needs, np.arange(len(self))]

    def add_to_nearest(self, nearest: Ints, marks: Sequence[bytearray], facility: int, start: int) -> None:
        """Amends what `nearest` gave, from this client on, now that the facility has more marks."""
        marked = np.array([marks[first][facility] and marks[second][facility] for first, second in self.pairs], bool)
        rest = nearest[:, start:]
        np.minimum(rest, self.links[facility, start:], out=rest, where=marked.take(self.needs[:, start:]))


def covers(nearest: Ints) -> Ints:
    """As `cheapest_cover`, given the nearest leases: the link for the first service, and that for the second."""
    first, second, both = cost_of(nearest)
    return np.where((nearest[2] == nearest[0]) | (both < first + second), nearest[2], nearest[:2])


def cover_costs(cover: Ints) -> Ints:
    first, second = cost_of(cover)
    return np.asarray(first + second * (cover[0] != cover[1]))


def leading(marks: NDArray[np.bool_]) -> int:
    """How many come before the first that is not marked."""
    return len(marks) if marks.all() else int(marks.argmin())
