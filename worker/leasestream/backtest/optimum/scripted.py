"""Follows a plan through the real market. Where the plan falls short of a rule, it does as `greedy` would."""

from collections import Counter, defaultdict, deque
from collections.abc import Sequence

import numpy as np

from leasestream.contract.records import Reason
from leasestream.solver.board import UNLIMITED, Board, Offer
from leasestream.solver.cover import Cover
from leasestream.solver.holdings import Holdings, Purchase, Rest
from leasestream.solver.occupancy import Visit
from leasestream.solver.policy import cheapest_path
from leasestream.solver.reach import NO_LINK, Client, Link
from leasestream.solver.units import GreedyByUnit

from .instance import Instance, Plan
from .recorder import wants


class Scripted(GreedyByUnit):
    """Not online. A day's leases are bought with its first client, or else at the close."""

    reason: Reason = "optimum"

    def __init__(self, holdings: Holdings, instance: Instance, plan: Plan):
        super().__init__(holdings)
        self._instance, self._bought = instance, plan.bought
        self._groups: dict[int, deque[int]] = defaultdict(deque)  # by what a policy sees of a client
        self._placed: dict[int, Counter[Offer]] = defaultdict(Counter)  # by group
        for look, group in instance.looks:
            self._groups[look].append(group)
        if plan.placed is not None and instance.looks:
            for entry in np.flatnonzero(plan.placed > 0).tolist():
                offer = instance.offers[instance.slot[entry] % len(instance.offers)]
                self._placed[int(instance.group[instance.pair[entry]])][offer] = int(plan.placed[entry])

    def open_day(self, board: Board) -> None:
        super().open_day(board)
        self._leased = False
        self._due: dict[Offer, Counter[int]] = defaultdict(Counter)  # today's units, by kind
        for bought in self._bought[board.day - board.start :][:1]:
            for kind, offer in np.argwhere(bought).tolist():
                self._due[self._instance.offers[offer]][kind] = int(bought[kind, offer])

    def _take(self, offer: Offer, units: int, reason: Reason) -> list[Purchase]:
        """Up to so many of the units that are due, the longest first."""
        purchases, due = [], self._due[offer]
        for option in reversed(self.board.renewals(offer)):
            if taken := min(units, due[option.type]):
                purchases.append(Purchase(*offer, option, reason, units=taken))
                due[option.type] -= taken
                units -= taken
        return purchases

    def lease(self, offer: Offer, units: int, visit: Visit | None) -> list[Purchase]:
        reason = self.reason if visit else "renewal"
        within_limit = max(0, min(units, self.board.terms(offer).units - self.holdings.units(offer)))
        purchases = self._take(offer, within_limit, reason) + self._take(offer, units - within_limit, reason)
        if lacking := units - sum(purchase.units for purchase in purchases):
            purchases += super().lease(offer, lacking, visit)
        return purchases

    def close_day(self) -> list[Purchase]:
        return self._with_those_due(())

    def _with_those_due(self, chosen: Sequence[Purchase]) -> list[Purchase]:
        purchases = list(chosen)
        for offer in [offer for offer in self._due if self.board.buyable[offer[0]][offer[1]]]:
            terms = self.board.terms(offer)
            held = self.holdings.units(offer) + sum(each.units for each in chosen if each[:2] == offer)
            spare = len(terms.prices) if terms.capacity == UNLIMITED else terms.units - held
            purchases += self._take(offer, max(0, spare), self.reason)
        return purchases

    def rest(self) -> list[Rest]:
        rests, types = [], self._instance.types
        for offer, due in self._due.items():
            idle = self.holdings.idle(offer) * self.board.buyable[offer[0]][offer[1]]
            for option in self.board.terms(offer).dormancy:
                if units := min(idle, due[types + option.type]):
                    rests.append(Rest(*offer, option, units))
                    idle -= units
        return rests

    def serve(self, client: Client) -> list[Purchase]:
        purchases = [] if self._leased else self.close_day()
        self._leased = True
        for service, reach in client:
            live = self.holdings.live[service]
            if reach.first(live) == NO_LINK:
                links = reach.through(NO_LINK)
                if not {purchase[:2] for purchase in purchases} & {(service, facility) for _, facility in links}:
                    facility = cheapest_path(self.board, live, service, reach)[1][1]
                    purchases += self.lease((service, facility), 1, Visit(1, self.board.day, False))
        return purchases

    def place(self, client: Client, visit: Visit) -> tuple[Sequence[Purchase], Cover]:
        purchases, cover = self._follow(client, visit)
        purchases, self._leased = purchases if self._leased else self._with_those_due(purchases), True
        return purchases, cover

    def _follow(self, client: Client, visit: Visit) -> tuple[Sequence[Purchase], Cover]:
        groups, holdings = self._groups.get(hash((self.board.day, wants(client), visit))), self.holdings
        placed = self._placed[groups.popleft()] if groups else Counter()
        choices = [
            {
                link
                for link in reach.through(NO_LINK)
                if placed[offer := (service, link[1])]
                and holdings.room(offer, self.board.terms(offer), self.board.day) >= visit.size
            }
            for service, reach in client
        ]
        if not all(choices):
            return super().place(client, visit)
        sharers = Counter(link for links in choices for link in links)
        purchases: list[Purchase] = []
        cover: dict[Link, int] = {}
        for position, ((service, _), links) in enumerate(zip(client, choices, strict=True)):
            link = min(links, key=lambda link: (-sharers[link], link))
            cover[link] = cover.get(link, 0) | 1 << position
            placed[offer := (service, link[1])] -= 1
            if (lacking := visit.size - holdings.free(offer)) > 0:
                purchases += self.lease(offer, self.board.terms(offer).units_for(lacking), visit)
        return purchases, sorted(cover.items())
