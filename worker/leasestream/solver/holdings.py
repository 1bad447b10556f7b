"""The leases and dormancy terms that one buyer holds, and what that buyer has spent."""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

from msgspec import convert

from leasestream.contract.records import Reason

from .board import UNLIMITED, Board, Offer, OfferTerms, Option
from .cover import Cover, cheapest_cover
from .occupancy import Occupancy
from .reach import NO_LINK, Client

_T = TypeVar("_T")


class Purchase(NamedTuple):
    service: int
    facility: int
    option: Option
    reason: Reason
    expected_saving: int | None = None
    units: int = 1

    @property
    def price(self) -> int:
        return self.option.price * self.units


class Rest(NamedTuple):
    """A dormancy term to buy, in place of today's fee."""

    service: int
    facility: int
    option: Option
    units: int = 1


class Lease(NamedTuple):
    """Units bought on one day on the same terms are kept as one lease, so that many clients do not make a long list."""

    last_day: int
    first_day: int
    type: int
    price: int  # of one unit
    units: int = 1
    beyond_limit: bool = False  # renewed for those who are there, past the offer's units: it takes no one new


def read_leases(row: object) -> list[Lease]:
    """Format 1 stored one lease for each offer, and not a list."""
    return convert([row] if isinstance(row, list) and isinstance(row[0], int) else row, list[Lease])


class Holdings:
    def __init__(self, board: Board):
        self.board = board
        self.leases: dict[Offer, list[Lease]] = {}  # those that are running
        self.rests: dict[Offer, list[int]] = {}  # the last day of each resting unit's term, soonest first
        self.changed: set[Offer] = set()
        self.live: list[bytearray] = []  # by service: the facilities that can serve today
        self.places: dict[Offer, int] = {}  # under lease and open to new clients; kept only if there are capacities
        self.occupancy = Occupancy()
        self.spent = 0

    def open_day(self, board: Board) -> None:
        self.board, day = board, board.day
        for offer in [offer for offer, leases in self.leases.items() if min(leases).last_day < day]:
            self._keep(self.leases, offer, [lease for lease in self.leases[offer] if lease.last_day >= day])
        for offer in [offer for offer, last_days in self.rests.items() if last_days[0] < day]:
            self._keep(self.rests, offer, [last_day for last_day in self.rests[offer] if last_day >= day])
        self.live, self.places = [bytearray(board.facilities) for _ in board.offers], {}
        for service, facility, terms in board.each_offer():
            if terms.granted or (service, facility) in self.leases:
                self._count((service, facility), terms)

    def _keep(self, held: dict[Offer, list[_T]], offer: Offer, entries: list[_T]) -> None:
        held[offer] = entries
        if not entries:
            del held[offer]
        self.changed.add(offer)

    def _count(self, offer: Offer, terms: OfferTerms) -> None:
        units = 0 if offer in self.board.closed else self._open_units(offer, terms, self.board.day)
        self.live[offer[0]][offer[1]] = units > 0
        if self.board.has_capacities:
            self.places[offer] = units * terms.capacity

    # What is held

    def _units(self, offer: Offer, terms: OfferTerms, day: int, beyond_limit: bool = True) -> int:
        units = sum([units for last_day, units in terms.granted if last_day >= day]) if terms.granted else 0
        for lease in self.leases.get(offer, ()):
            if lease.last_day >= day and (beyond_limit or not lease.beyond_limit):
                units += lease.units
        return min(units, 1) if terms.capacity == UNLIMITED else units

    def _open_units(self, offer: Offer, terms: OfferTerms, day: int) -> int:
        units = self._units(offer, terms, day)
        return units if units <= terms.units else max(terms.units, self._units(offer, terms, day, beyond_limit=False))

    def units(self, offer: Offer) -> int:
        """Under lease today. Leases on an offer with no capacity count as one."""
        return self._units(offer, self.board.terms(offer), self.board.day)

    def running(self, offer: Offer) -> list[tuple[int, float, int]]:
        """Last day, length in days and units of each lease. One that the user brought along counts as the longest."""
        board = self.board
        granted = [(last, math.inf, units) for last, units in board.terms(offer).granted if last >= board.day]
        return granted + [
            (each.last_day, board.type_days[each.type], each.units) for each in self.leases.get(offer, ())
        ]

    def last_day(self, offer: Offer) -> int:
        """Of the leases bought, or 0."""
        return max(self.leases[offer]).last_day if offer in self.leases else 0

    def free(self, offer: Offer) -> int:
        """The leased places that a new client could have. Negative where those who are there overfill them."""
        return self.places.get(offer, 0) - self.occupancy.load.get(offer, 0)

    def room(self, offer: Offer, terms: OfferTerms, day: int) -> int:
        """The places that would be free on that day, today or later, if every unit were leased."""
        if terms.is_closed(day):
            return 0
        units = max(terms.units, self._units(offer, terms, day, beyond_limit=False))
        return units * terms.capacity - self.occupancy.load_on(offer, day)

    def idle(self, offer: Offer) -> int:
        """The units that are neither leased nor resting."""
        return max(0, self.board.terms(offer).units - self.units(offer) - len(self.rests.get(offer, ())))

    def recalls(self, offer: Offer, units: int = 1) -> int:
        """How many resting units a lease of so many would call back. Idle ones are taken first."""
        return min(len(self.rests[offer]), max(0, units - self.idle(offer))) if offer in self.rests else 0

    def recall_cost(self, offer: Offer, units: int = 1) -> int:
        return self.recalls(offer, units) * self.board.terms(offer).recall_fee

    def dormant(self) -> Iterator[tuple[int, int, int]]:
        """Service, facility and amount of each fee that would be due if the day closed now."""
        by_unit = self.board.has_capacities or self.rests
        for service, row in enumerate(self.board.options):
            live, offers = self.live[service], self.board.offers[service]
            for facility in sorted(row):
                fee = offers[facility].fee
                if fee and (idle := self.idle((service, facility)) if by_unit else not live[facility]):
                    yield service, facility, fee * idle

    # Changes

    def buy(self, purchase: Purchase) -> int:
        """Gives the recall fees, which come on top of its price."""
        board, offer, option, units = self.board, purchase[:2], purchase.option, purchase.units
        terms, recalls = board.terms(offer), self.recalls(offer, units)
        if recalls:
            self._keep(self.rests, offer, self.rests[offer][recalls:])
        beyond_limit = purchase.reason == "renewal" and self.units(offer) + units > terms.units
        lease = Lease(board.last_day(option.type), board.day, option.type, option.price, units, beyond_limit)
        leases = list(self.leases.get(offer, ()))
        for place, alike in enumerate(leases if terms.capacity != UNLIMITED else ()):
            if alike[:4] == lease[:4] and alike.beyond_limit == beyond_limit:
                leases[place] = Lease(*lease[:4], alike.units + units, beyond_limit)
                break
        else:
            leases.append(lease)
        self._keep(self.leases, offer, leases)
        self._count(offer, terms)
        self.spent += purchase.price + recalls * terms.recall_fee
        return recalls * terms.recall_fee

    def end(self, offer: Offer, lease: Lease, units: int) -> None:
        leases = list(self.leases[offer])
        place = leases.index(lease)
        leases[place : place + 1] = [lease._replace(units=lease.units - units)] * (lease.units > units)
        self._keep(self.leases, offer, leases)
        self._count(offer, self.board.terms(offer))

    def rest(self, rest: Rest) -> None:
        last_days = [self.board.last_day_of_rest(rest.option.type)] * rest.units
        self._keep(self.rests, rest[:2], sorted([*self.rests.get(rest[:2], ()), *last_days]))
        self.spent += rest.option.price * rest.units

    def connect(self, client: Client) -> Cover:
        """Pays for the cheapest links that serve the client, and gives each with a bit for each service it gets."""
        if len(client) == 1:
            service, reach = client[0]
            live, link = self.live[service], reach.links[0]
            if not live[link[1]] and (link := reach.first(live)) == NO_LINK:
                raise RuntimeError("the policy left a client with no lease in reach")
            self.spent += link[0]
            return [(link, 1)]
        cover = cheapest_cover(client, self.live)
        for (cost, _), _ in cover:
            self.spent += cost
        return cover

    def take_changes(self) -> list[Offer]:
        changed, self.changed = sorted(self.changed), set()
        return changed
