"""A recorded history as arrays."""

from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leasestream.solver.board import UNLIMITED, Offer
from leasestream.solver.reach import packed

from .recorder import Recorder, TooLarge

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


class Plan(NamedTuple):
    bought: Ints  # units, by day, kind and offer
    placed: Ints | None = None  # clients, by entry; without capacities the market places them


def _columns(table: "array[int]", width: int) -> Ints:
    return np.frombuffer(table, np.int64).reshape(-1, width).T


def ranges(firsts: Ints, lengths: Ints) -> Ints:
    """first, first + 1... for each of them in turn."""
    numbers: Ints = np.arange(lengths.sum()) + np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths)
    return numbers


class Instance:
    """Clients with the same demand, size and moments form a *group*. A *pair* is a group and one of its services; an
    *entry* is a pair and an offer that could serve it; a *trip* is a group and a facility, and is paid once however
    many entries use it. A *kind* is a lease type or, from `types` on, a dormancy term.

    With `pro_rata`, what outlives the last day costs only the share of its days until then.
    """

    def __init__(self, record: Recorder, largest: int, pro_rata: bool = False):
        self.offers, self.days, self.types = list(record.offers), len(record.ends), len(record.ends[-1])
        self._numbers = record.offers
        self._read_clients(record, largest)
        self._read_offers(record, pro_rata)

    def _read_clients(self, record: Recorder, largest: int) -> None:
        moments = np.frombuffer(record.moments, np.int64)
        self.moment_day: Ints = moments[moments < self.days]
        groups, group_of, counts = np.unique(
            _columns(record.clients, 4), axis=1, return_inverse=True, return_counts=True
        )
        self.looks = [(look, int(group_of[row])) for look, row in record.looks]
        self._stayers = [int(group_of[row]) for row in record.stayers]
        demand_of, links = _columns(record.needs, 2)
        first_need = np.searchsorted(demand_of, groups[0])
        services = np.searchsorted(demand_of, groups[0], "right") - first_need
        need = ranges(first_need, services)
        if links[need].sum() > largest:
            raise TooLarge

        self.group: Ints = np.repeat(np.arange(len(counts)), services)  # by pair, as are the next five
        self.clients: Floats = counts[self.group].astype(np.float64)
        self.size: Ints = groups[1, self.group]
        self.first: Ints = groups[2, self.group]  # moments
        self.last: Ints = np.minimum(groups[3, self.group], len(self.moment_day) - 1)
        self.starts: Ints = np.cumsum(links[need]) - links[need]
        self.has_stays = bool((self.moment_day[self.last] > self.moment_day[self.first]).any())

        offer, cost, facility = _columns(record.links, 3)[:, ranges((np.cumsum(links) - links)[need], links[need])]
        self.pair: Ints = np.repeat(np.arange(len(need)), links[need])  # by entry, as are the next two
        self.slot: Ints = self.moment_day[self.first][self.pair] * len(self.offers) + offer  # in a days-by-offers array
        self.cost: Floats = cost.astype(np.float64)
        several = np.flatnonzero((services > 1)[self.group][self.pair])
        trips = packed(self.group[self.pair[several]], facility[several])
        _, trip, sharers = np.unique(trips, return_inverse=True, return_counts=True)
        self.shared: Ints = several[sharers[trip] > 1]  # the entries whose trip has others
        self.shared_trip: Ints = np.unique(trip[sharers[trip] > 1], return_inverse=True)[1]

    def _read_offers(self, record: Recorder, pro_rata: bool) -> None:
        day, offer, *columns = _columns(record.slots, 8)
        slots = np.zeros((6, self.days, len(self.offers)))
        slots[:, day, offer] = columns
        self.fees: Floats = slots[0]  # by day and offer, as are the next five; 0 where it is closed
        self.capacity: Floats = np.where(slots[1] == UNLIMITED, np.inf, slots[1])  # 0 until it is first listed
        self.units: Floats = slots[2]
        self.granted: Floats = slots[3]
        self.for_sale: Flags = slots[4] > 0
        self.recall_fees: Floats = slots[5]
        self.by_unit: Flags = np.sum((self.capacity > 0) & (self.capacity < np.inf), axis=0) > 0  # by offer, any day

        day, kind, offer, price, is_term = _columns(record.prices, 5)
        kinds = self.types * (1 + bool(is_term.any()))
        self.prices: Floats = np.full((self.days, kinds, len(self.offers)), np.inf)
        self.prices[day, kind + is_term * self.types, offer] = price
        np.copyto(self.prices, np.inf, where=~(self.for_sale | self.has_stays)[:, None])  # only renewals are sold there
        np.copyto(self.prices[:, self.types :], np.inf, where=(self.granted >= self.units)[:, None])
        ends = np.array([row + [(n + 1, n + 1)] * (self.types - len(row)) for n, row in enumerate(record.ends)])
        ends, today = np.hstack([ends[:, :, 0], ends[:, :, 1]])[:, :kinds], np.arange(self.days)[:, None]
        self.ends: Ints = np.minimum(ends, self.days)  # by day and kind: the first day not covered
        if pro_rata:
            self.prices *= ((self.ends - today) / (ends - today))[:, :, None]

    def placed(self, placements: Sequence[tuple[Offer, ...]]) -> Floats:
        """By entry: the clients that a replay put there. It must have served the same ones as the recorded replay."""
        count = len(self.offers)
        went = zip(self._stayers, placements, strict=True)
        taken = [group * count + self._numbers[offer] for group, offers in went for offer in offers]
        keys = self.group[self.pair] * count + self.slot % count
        order = np.argsort(keys)
        return np.bincount(order[keys[order].searchsorted(taken)], minlength=len(keys)).astype(np.float64)

    def peaks(self) -> Iterator[tuple[Flags, Floats]]:
        """For each service that is asked for: its offers, and by day the most places that are taken at once."""
        services, steps = np.array([service for service, _ in self.offers]), len(self.moment_day) + 1
        wanted = services[self.slot[self.starts] % len(services)]  # by pair
        openings = np.searchsorted(self.moment_day, np.arange(self.days))
        for service in np.unique(wanted):
            places = self.size * self.clients * (wanted == service)
            changes = np.bincount(self.first, places, steps) - np.bincount(self.last + 1, places, steps)
            yield services == service, np.maximum.reduceat(changes.cumsum(dtype=np.float64)[:-1], openings)

    def term_days(self) -> int:
        """Of all the dormancy terms on offer. The exact program has a column for each, since a term may stop on any."""
        spans = self.ends[:, self.types :] - np.arange(self.days)[:, None]
        return int((np.isfinite(self.prices[:, self.types :]).sum(axis=2) * spans).sum())

    def held(self, bought: Ints, offers: slice = slice(None)) -> Flags:
        """By day and offer. `bought` is for these offers alone."""
        day, kind, offer = np.nonzero(bought[:, : self.types])
        steps = np.zeros((self.days + 1, bought.shape[2]), np.int64)
        np.add.at(steps, (day, offer), 1)
        np.add.at(steps, (self.ends[day, kind], offer), -1)
        held: Flags = steps.cumsum(axis=0)[:-1] + self.granted[:, offers] > 0
        return held

    def shares(self) -> Floats:
        """By entry: its cost, with each trip's split evenly among the entries that could use it."""
        costs = self.cost.copy()
        costs[self.shared] /= np.bincount(self.shared_trip)[self.shared_trip]
        return costs
