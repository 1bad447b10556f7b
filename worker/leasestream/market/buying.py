"""Carries out a policy's choices, and bills them. A choice that breaks a rule raises, which stops the market."""

from collections.abc import Iterable

import numpy as np

from leasestream.solver.board import UNLIMITED, Offer
from leasestream.solver.cover import Cover
from leasestream.solver.crowd import NOWHERE, Crowd, cover_costs, covers, leading
from leasestream.solver.holdings import Holdings, Purchase, Rest
from leasestream.solver.occupancy import Visit
from leasestream.solver.policy import Policy
from leasestream.solver.reach import Client, Ints, facility_of

from .books import Books


def offers_in(client: Client, cover: Cover) -> tuple[Offer, ...]:
    if len(client) == 1:
        return ((client[0][0], cover[0][0][1]),)
    return tuple([(need[0], link[1]) for link, bits in cover for bit, need in enumerate(client) if bits >> bit & 1])


class Buying:
    """For one open day."""

    def __init__(self, policy: Policy, holdings: Holdings, books: Books):
        self._policy, self._holdings, self._books, self._board = policy, holdings, books, holdings.board
        self._used: set[Offer] = set()

    def renew(self) -> None:
        """As the day opens, for those who stayed overnight."""
        board, holdings = self._board, self._holdings
        for offer, load in sorted(holdings.occupancy.load.items()):
            self._note_use([offer])
            needed = board.terms(offer).units_for(load)
            if needed > holdings.units(offer) and board.renewals(offer):
                self._buy(self._policy.renew(offer, needed - holdings.units(offer)))
                most = needed if offer in board.closed else max(needed, board.terms(offer).units)
                if not needed <= holdings.units(offer) <= most:
                    raise RuntimeError("the policy renewed too few units for those who stayed, or more than there are")

    def connect(self, client: Client) -> Cover:
        """Where no offer has a capacity."""
        if purchases := self._policy.serve(client):
            self._buy(purchases)
        cover = self._holdings.connect(client)
        if len(client) > 1 or (client[0][0], cover[0][0][1]) not in self._used:
            self._note_use(offers_in(client, cover))
        return cover

    def wave_through(self, crowd: Crowd) -> Ints:
        """`connect` for the first clients, as long as nothing is bought. Gives their `covers`."""
        held = crowd.nearest(self._holdings.live)
        count = leading(np.maximum(held[:2], crowd.offered).max(0) < NOWHERE)
        count = count and self._policy.wave_through(crowd[:count], held[:, :count])
        cover = covers(held[:, :count])
        self._holdings.spent += int(cover_costs(cover).sum())
        used = np.zeros((len(crowd.pairs), self._board.facilities), np.bool_)
        used[crowd.needs[:2, :count], facility_of(cover)] = True
        self._note_use((crowd.pairs[place][0], facility) for place, facility in np.argwhere(used).tolist())
        return cover

    def place(self, client: Client, visit: Visit) -> tuple[Cover, tuple[Offer, ...]]:
        purchases, cover = self._policy.place(client, visit)
        if purchases:
            self._buy(purchases)
        for offer in (offers := offers_in(client, cover)):
            if self._holdings.free(offer) < visit.size:
                raise RuntimeError("the policy placed a client where there is no free place")
        if not self._used.issuperset(offers):
            self._note_use(offers)
        return cover, offers

    def close(self) -> None:
        self._buy(self._policy.close_day())
        for rest in self._policy.rest() if self._board.has_dormancy else ():
            self._rest(rest)
        for service, facility, fee in self._holdings.dormant():
            self._holdings.spent += fee
            self._books.fee(service, facility, fee)

    def _note_use(self, offers: Iterable[Offer]) -> None:
        for offer in offers:
            if offer not in self._used:
                self._used.add(offer)
                self._holdings.occupancy.note_use(offer, self._board.day)

    def _buy(self, purchases: Iterable[Purchase]) -> None:
        board, holdings = self._board, self._holdings
        for purchase in purchases:
            offer = purchase[:2]
            terms, same = board.terms(offer), (board.day, purchase.option.type)
            if terms.capacity == UNLIMITED and any(lease[1:3] == same for lease in holdings.leases.get(offer, ())):
                continue  # `paper` rounds an edge up whatever is held, and this very lease was renewed today
            if purchase.reason == "renewal":
                allowed = purchase.option in board.renewals(offer)
            else:
                spare = 1 if terms.capacity == UNLIMITED else terms.units - holdings.units(offer)
                allowed = purchase.option in board.options[offer[0]].get(offer[1], ()) and purchase.units <= spare
            if not allowed or purchase.units < 1:
                raise RuntimeError("the policy chose a lease that is not on offer today")
            self._books.lease(purchase, board.last_day(purchase.option.type), holdings.buy(purchase))

    def _rest(self, rest: Rest) -> None:
        offered = self._board.buyable[rest.service][rest.facility] and self._board.terms(rest[:2]).dormancy
        if rest.option not in (offered or ()) or not 0 < rest.units <= self._holdings.idle(rest[:2]):
            raise RuntimeError("the policy chose a dormancy term that is not on offer today")
        self._holdings.rest(rest)
        self._books.rest(rest, self._board.last_day_of_rest(rest.option.type))
