"""`guarded` with capacities: follow the planner while its bets stay within a multiple of paying as one goes.

*Paying as one goes* is imagined for the same clients at the same facilities: whenever an offer lacks places, it buys
the offer's cheapest lease. A *bet* is any other lease, or a dormancy term with its recall fee. The guard holds

    price of all bets  <=  (FACTOR - 1) * (leases, connections and dormant fees of paying as one goes)

and buys the cheapest lease in place of a bet that would break this. docs/capacities.md says what follows from it.
"""

from collections.abc import Iterator, Sequence

from msgspec import convert

from ..board import Board, Offer, named_offer
from ..cover import Cover
from ..holdings import Holdings, Purchase, Rest, read_leases
from ..occupancy import Visit
from ..policy import Row, Rows, price_of
from ..reach import Client, Link, Reach
from .planner import PlannerByUnit

FACTOR = 10  # a year's commitment costs as much as months on demand, so a lower one would hold up a new market


class GuardedByUnit(PlannerByUnit):
    def __init__(self, holdings: Holdings):
        super().__init__(holdings)
        self.shadow = Holdings(self.board)  # of paying as one goes
        self.bets = 0
        self.overrides = 0

    def open_day(self, board: Board) -> None:
        super().open_day(board)
        self.shadow.open_day(board)
        for offer, load in sorted(self.holdings.occupancy.load.items()):  # buys nothing when it is repeated
            self._imagine(offer, load)

    def _imagine(self, offer: Offer, load: int) -> None:
        if load > self.shadow.places.get(offer, 0) and (options := self.board.renewals(offer)):
            short = self.board.terms(offer).units_for(load) - self.shadow.units(offer)
            if short > 0:
                self.shadow.buy(Purchase(*offer, min(options, key=price_of), "renewal", units=short))

    def _affordable(self, price: int, units: int) -> int:
        """How many of these units may be bet on. They are counted as bought."""
        allowed = min(units, ((FACTOR - 1) * self.shadow.spent - self.bets) // price) if price else units
        self.bets += allowed * price
        self.overrides += allowed < units
        return allowed

    def place(self, client: Client, visit: Visit) -> tuple[Sequence[Purchase], Cover]:
        purchases, cover = super().place(client, visit)
        for (cost, _), _ in cover:
            self.shadow.spent += cost
        return purchases, cover

    def placing(self, offer: Offer, link: Link, reach: Reach, visit: Visit) -> None:
        super().placing(offer, link, reach, visit)
        self._imagine(offer, self.holdings.occupancy.load.get(offer, 0) + visit.size)

    def lease(self, offer: Offer, units: int, visit: Visit | None) -> list[Purchase]:
        cheapest, purchases = min(self.board.renewals(offer), key=price_of), []
        for wish in super().lease(offer, units, visit):
            allowed = wish.units if wish.option == cheapest else self._affordable(wish.option.price, wish.units)
            if allowed:
                purchases.append(wish._replace(units=allowed))
                units -= allowed
        if units:
            purchases.append(Purchase(*offer, cheapest, "guard" if visit else "renewal", units=units))
        return purchases

    def close_day(self) -> list[Purchase]:
        """A lease that costs less than the fees that it replaces is no bet."""
        self.shadow.spent += sum(fee for _, _, fee in self.shadow.dormant())
        return super().close_day()

    def rest(self) -> list[Rest]:
        return [
            wish._replace(units=units)
            for wish in super().rest()
            if (units := self._affordable(wish.option.price + self.board.terms(wish[:2]).recall_fee, wish.units))
        ]

    def figures(self) -> dict[str, int]:
        return {"overrides": self.overrides, "pay_as_you_go": self.shadow.spent}

    def take_rows(self) -> Iterator[Row]:
        yield "planner", "bets", [str(total) for total in (self.bets, self.shadow.spent, self.overrides)]
        for offer in self.shadow.take_changes():
            yield "planner", "imagined/{}/{}".format(*offer), self.shadow.leases.get(offer)
        yield from super().take_rows()

    def load(self, rows: Rows) -> None:
        super().load(rows)
        for name, row in rows["planner"].items():
            if name == "bets":
                self.bets, self.shadow.spent, self.overrides = map(int, convert(row, list[str]))
            elif name.startswith("imagined/"):
                self.shadow.leases[named_offer(name)] = read_leases(row)
