"""`guarded`: follow `planner` for as long as the bill stays within FACTOR times that of `competitive`.

`competitive` runs on imagined leases. The guard holds, after every arrival and every close:

    real bill + price of competitive's live leases that we do not hold
              + recall fees of our resting offers  <=  FACTOR * competitive's bill

A step of the planner is taken only if it keeps this true. Copying `competitive` always does.
Renewals for clients who stay are forced on any policy, and are left out of both bills.
"""

from collections.abc import Iterable, Iterator, Sequence

from msgspec import convert

from .board import Board, Offer, named_offer
from .crowd import Crowd, cover_costs, covers
from .holdings import Holdings, Purchase, Rest, read_leases
from .paper.competitive import Competitive
from .planner import Planner
from .policy import Policy, Row, Rows, cheapest_path
from .reach import NO_LINK, Client, Ints, cost_of

FACTOR = 5


class Guarded(Policy):
    takes_crowds = True

    def __init__(self, holdings: Holdings):
        super().__init__(holdings)
        holdings.spent = 0
        self.planner = Planner(holdings)
        self.shadow = Holdings(self.board)
        self.competitive = Competitive(self.shadow)
        self.overrides = 0
        self.copies_cost = 0
        self._shadow_prices = 0  # of all its live leases: a quick upper bound on `reserve`

    def open_day(self, board: Board) -> None:
        super().open_day(board)
        self.shadow.open_day(board)
        for service, facility in self.holdings.leases:
            if not board.buyable[service][facility]:  # withdrawn, so competitive could not follow a client there
                self.shadow.live[service][facility] |= self.holdings.live[service][facility]
        self.planner.open_day(board)
        self.competitive.open_day(board)
        self._shadow_prices = sum(lease.price for leases in self.shadow.leases.values() for lease in leases)

    def reserve(self) -> int:
        """What copying all of competitive's live leases could cost."""
        return self._recall_fees() + sum(
            max(leases).price
            for offer, leases in self.shadow.leases.items()
            if self.holdings.last_day(offer) < max(leases).last_day
        )

    def _recall_fees(self) -> int:
        return sum(self.board.terms(offer).recall_fee for offer in self.holdings.rests)

    def _affordable(self, cost: int) -> bool:
        room = FACTOR * self.shadow.spent - self.holdings.spent - cost
        return (room >= self._shadow_prices and not self.holdings.rests) or room >= self.reserve()

    def _imagine(self, purchases: Iterable[Purchase]) -> None:
        for purchase in purchases:
            self.shadow.buy(purchase)
            self._shadow_prices += purchase.option.price

    def serve(self, client: Client) -> Sequence[Purchase]:
        if len(client) == 1:
            service, reach = client[0]
            cost, nearest = reach.links[0]
            if self.shadow.live[service][nearest] and self.holdings.live[service][nearest]:
                self.shadow.spent += cost  # the usual case: neither buys, and both bills rise by the same
                self.planner.note(service, reach)
                return ()
        if imagined := self.competitive.serve(client):
            self._imagine(imagined)
        cover = self.shadow.connect(client)
        proposal = self.planner.serve(client)
        if self._affordable(self.planner.quote):
            return proposal
        copies = []
        for position, (service, reach) in enumerate(client):
            facility = next(facility for (_, facility), services in cover if services >> position & 1)
            live = self.holdings.live[service]
            if copy := self._copy(service, facility):
                copies.append(copy)
            elif reach.first(live) == NO_LINK:  # that lease has left the catalog since competitive imagined it
                _, (_, nearest), option = cheapest_path(self.board, live, service, reach)
                copies += [Purchase(service, nearest, option, "guard")] if option else []
        return self._override(proposal, copies)

    def wave_through(self, crowd: Crowd, held: Ints) -> int:
        """Only as far as the guard would hold even if competitive's bill stood still."""
        room = FACTOR * self.shadow.spent - self.holdings.spent - self._shadow_prices - self._recall_fees()
        count = int(cost_of(held[:2]).sum(0).cumsum().searchsorted(max(-1, min(room, 2**62)), "right"))
        if count := count and self.planner.wave_through(crowd[:count], held[:, :count]):
            self._imagine_crowd(crowd[:count])
        return count

    def _imagine_crowd(self, crowd: Crowd) -> None:
        held = crowd.nearest(self.shadow.live)
        waiting = self.competitive.not_near_enough(crowd, held)
        while waiting:
            if imagined := self.competitive.serve(crowd.client(number := waiting.pop(0))):
                self._imagine(imagined)
                for purchase in imagined:
                    crowd.add_to_nearest(held, self.shadow.live, purchase.facility, number)
                waiting = [later for later in self.competitive.not_near_enough(crowd, held) if later > number]
        self.shadow.spent += int(cover_costs(covers(held)).sum())

    def close_day(self) -> Sequence[Purchase]:
        self._imagine(self.competitive.close_day())
        self.shadow.spent += sum(fee for _, _, fee in self.shadow.dormant())
        proposal = self.planner.close_day()
        fees = {(service, facility): fee for service, facility, fee in self.holdings.dormant()}
        extra = sum(option.price - fees[service, facility] for service, facility, option, *_ in proposal)
        if self._affordable(sum(fees.values()) + extra):
            return proposal
        return self._override(proposal, [copy for offer in fees if (copy := self._copy(*offer))])

    def rest(self) -> Sequence[Rest]:
        rests, cost = [], sum(fee for _, _, fee in self.holdings.dormant())
        for rest in self.planner.rest():
            terms = self.board.terms(rest[:2])
            if self._affordable(cost + (extra := rest.option.price + terms.recall_fee - terms.fee)):
                rests.append(rest)
                cost += extra
        return rests

    def renew(self, offer: Offer, units: int) -> Sequence[Purchase]:
        purchases = self.planner.renew(offer, units)
        self.holdings.spent -= sum(purchase.price for purchase in purchases)
        return purchases

    def learn_day(self, clients: Sequence[Client]) -> None:
        self.planner.learn_day(clients)

    def _copy(self, service: int, facility: int) -> Purchase | None:
        lease = max(self.shadow.leases.get((service, facility), ()), default=None)
        if lease is not None and not self.holdings.live[service][facility]:
            for option in self.board.options[service].get(facility, ()):
                if option.type == lease.type:
                    return Purchase(service, facility, option, "guard")
        return None

    def _override(self, proposal: Sequence[Purchase], copies: list[Purchase]) -> Sequence[Purchase]:
        if [purchase[:3] for purchase in proposal] == [purchase[:3] for purchase in copies]:
            return proposal
        self.overrides += 1
        self.copies_cost += sum(purchase.option.price for purchase in copies)
        return copies

    def edge_values(self) -> dict[Offer, list[float]]:
        return self.competitive.edge_values()

    def figures(self) -> dict[str, int]:
        planner = self.holdings.spent - self.copies_cost
        return {"overrides": self.overrides, "planner": planner, "competitive": self.shadow.spent}

    def take_rows(self) -> Iterator[Row]:
        # As text: a running total may outgrow the 64 bits of a stored integer.
        totals = self.holdings.spent, self.shadow.spent, self.overrides, self.copies_cost
        yield "planner", "guard", list(map(str, totals))
        for offer in self.shadow.take_changes():
            yield "planner", "imagined/{}/{}".format(*offer), self.shadow.leases.get(offer)
        yield from self.competitive.take_rows()
        yield from self.planner.take_rows()

    def load(self, rows: Rows) -> None:
        self.competitive.load(rows)
        self.planner.load(rows)
        for name, row in rows["planner"].items():
            if name == "guard":
                totals = map(int, convert(row, list[str]))
                self.holdings.spent, self.shadow.spent, self.overrides, self.copies_cost = totals
            elif name.startswith("imagined/"):
                self.shadow.leases[named_offer(name)] = read_leases(row)
