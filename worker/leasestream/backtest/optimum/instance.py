"""A history as arrays. It is recorded from a replay, so it honours every rule that the market does."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from leasestream.contract.errors import LeasestreamError
from leasestream.solver.board import Board
from leasestream.solver.holdings import Holdings, Purchase
from leasestream.solver.planner import Planner
from leasestream.solver.reach import NO_LINK, Client, Link, packed

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Plan = list[tuple[int, int, int]]  # day, lease type and offer of each purchase
_Entry = tuple[int, int, int]  # offer, cost, facility
LARGEST = 30_000_000  # entries, or lease choices


class Recorder(Planner):
    """Serves as the planner does, which gives a first plan, and notes each day's board and clients."""

    def __init__(self, holdings: Holdings):
        super().__init__(holdings)
        self.offers: dict[tuple[int, int], int] = {}
        self.prices: list[tuple[int, int, int, int]] = []  # day, lease type, offer, price
        self.fees: list[tuple[int, int, int]] = []
        self.granted: list[tuple[int, int]] = []
        self.ends: list[list[int]] = []  # by day and lease type: the first day not covered
        self.groups: list[tuple[int, int, list[list[_Entry]]]] = []  # day, clients, and entries by service
        self.bought: Plan = []
        self._clients: Counter[tuple[tuple[int, tuple[Link, ...]], ...]] = Counter()
        self._size = 0

    def _offer(self, service: int, facility: int) -> int:
        return self.offers.setdefault((service, facility), len(self.offers))

    def _note(self, purchases: list[Purchase]) -> list[Purchase]:
        self.bought += [(len(self.ends), p.option.type, self._offer(p.service, p.facility)) for p in purchases]
        return purchases

    def serve(self, client: Client) -> list[Purchase]:
        self._clients[tuple((service, tuple(reach.through(NO_LINK))) for service, reach in client)] += 1
        return self._note(super().serve(client))

    def close_day(self) -> list[Purchase]:
        purchases = self._note(super().close_day())
        board, day = self.board, len(self.ends)
        for service, facility, terms in board.each_offer():
            offer = self._offer(service, facility)
            self.prices += [(day, kind, offer, price) for _, price, kind in board.options[service].get(facility, ())]
            if terms.granted_until >= board.day:
                self.granted.append((day, offer))
            elif board.buyable[service][facility]:
                self.fees.append((day, offer, terms.fee))
        for client, count in self._clients.items():
            self.groups.append((day, count, [self._usable(board, *need) for need in client]))
            self._size += sum(map(len, self.groups[-1][2]))
        self._clients.clear()
        self.ends.append([board.last_day(kind) - board.start + 1 for kind in range(len(board.type_days))])
        if max(self._size, len(self.prices)) > LARGEST:
            raise LeasestreamError("this history is too large for the offline optimum: use a shorter stretch of it")
        return purchases

    def _usable(self, board: Board, service: int, links: Sequence[Link]) -> list[_Entry]:
        return [
            (self.offers[service, facility], cost, facility)
            for cost, facility in links
            if facility in board.offers[service] and (service, facility) not in board.closed
        ]


class Instance:
    """Equal clients of one day form a group. A *pair* is a group and one of its services; an *entry* is a pair and an
    offer that could serve it; a *trip* is a group and a facility, and is paid once however many entries use it."""

    def __init__(self, record: Recorder):
        self.offers = list(record.offers)
        self.days, types, offers = len(record.ends), max(map(len, record.ends), default=1), len(record.offers)
        self.ends = np.minimum([row + [0] * (types - len(row)) for row in record.ends], self.days).reshape(-1, types)
        self.prices = np.full((self.days, types, offers), np.inf)
        for day, kind, offer, price in record.prices:
            self.prices[day, kind, offer] = price
        self.fees = np.zeros((self.days, offers))
        for day, offer, fee in record.fees:
            self.fees[day, offer] = fee
        self.granted = np.zeros((self.days, offers), bool)
        for day, offer in record.granted:
            self.granted[day, offer] = True

        pairs = [(g, day, count, usable) for g, (day, count, needs) in enumerate(record.groups) for usable in needs]
        lengths = np.array([len(usable) for *_, usable in pairs], np.int64)
        group, day_of, clients = np.array([pair[:3] for pair in pairs], np.int64).reshape(-1, 3).T
        entries = chain.from_iterable(chain.from_iterable(usable for *_, usable in pairs))
        offer_of, costs, facilities = np.fromiter(entries, np.int64).reshape(-1, 3).T
        self.clients: Floats = clients.astype(np.float64)  # by pair
        self.starts: Ints = np.cumsum(lengths) - lengths
        self.pair: Ints = np.repeat(np.arange(len(pairs)), lengths)  # by entry, as are the next three
        self.slot: Ints = day_of[self.pair] * offers + offer_of  # index into a flat days-by-offers array
        self.cost: Floats = costs.astype(np.float64)
        trips = packed(group[self.pair], facilities)
        _, self.trip, sharers = np.unique(trips, return_inverse=True, return_counts=True)
        self.shared: Ints = np.flatnonzero(sharers[self.trip] > 1)  # the entries whose trip has others
        self.shared_trip: Ints = np.unique(self.trip[self.shared], return_inverse=True)[1]

    def held(self, plan: Plan) -> NDArray[np.bool_]:
        held = self.granted.copy()
        for day, kind, offer in plan:
            held[day : self.ends[day, kind], offer] = True
        return held


def cheapest_leases(prices: Floats, ends: Ints, idle: Floats) -> tuple[float, Plan]:
    """For each offer on its own, the best leases when a day without one costs `idle`: a shortest path over days."""
    days, types, offers = prices.shape
    cost = np.zeros(offers)
    covered = np.full((days, offers), np.inf)  # the least cost so far with a lease that covers this day
    source = np.zeros((days, offers), np.int32)
    leased = np.zeros((days, offers), bool)
    for day, row in enumerate(ends.tolist()):
        offered = cost + prices[day]
        for kind, end in enumerate(row):
            better = offered[kind] < covered[day:end]
            np.copyto(covered[day:end], offered[kind], where=better)
            np.copyto(source[day:end], day * types + kind, where=better)
        cost = cost + idle[day]
        leased[day] = covered[day] < cost
        cost = np.minimum(cost, covered[day])
    plan = []
    last_leased = np.maximum.accumulate(np.where(leased, np.arange(days)[:, None], -1))
    for offer in np.flatnonzero(leased.any(axis=0)).tolist():
        day = int(last_leased[-1, offer])
        while day >= 0:
            first, kind = divmod(int(source[day, offer]), types)
            plan.append((first, kind, offer))
            day = int(last_leased[first - 1, offer]) if first else -1
    return float(cost.sum()), plan
