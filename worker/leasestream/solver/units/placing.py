"""What every policy by the unit does with a client: weigh the offers that have room, and lease what is lacking."""

import math
from abc import abstractmethod
from collections.abc import Sequence

from leasestream.contract.records import Reason

from ..board import Offer, Option
from ..cover import Cover
from ..holdings import Purchase
from ..occupancy import Visit
from ..policy import Policy
from ..reach import NO_LINK, Client, Link, Reach

_WEIGHED = 12  # of a client's offers that have room: the nearest so many, and the nearest with free places


class ByUnit(Policy):
    """A unit is leased only when a client lacks a place. So a policy is two answers: `burdens` and `lease`."""

    reason: Reason

    @abstractmethod
    def burdens(self, service: int, shorts: dict[Link, int], visit: Visit) -> dict[Link, float]:
        """What the policy takes this visit to cost at each offer, less the connection.

        `shorts` has the links to those that have room, nearest first, each with the units that it would need now.
        """

    @abstractmethod
    def lease(self, offer: Offer, units: int, visit: Visit | None) -> Sequence[Purchase]:
        """So many more units from `board.renewals`, for this visit or else for those who stayed overnight."""

    def purchase(self, offer: Offer, option: Option, units: int, visit: Visit | None) -> Purchase:
        return Purchase(*offer, option, self.reason if visit else "renewal", units=units)

    def placing(self, offer: Offer, link: Link, reach: Reach, visit: Visit) -> None:
        """The client will go to this offer. Nothing has been leased for it yet."""

    def serve(self, client: Client) -> Sequence[Purchase]:
        return self.place(client, Visit(1, self.board.day, False))[0]

    def renew(self, offer: Offer, units: int) -> Sequence[Purchase]:
        return self.lease(offer, units, None)

    def place(self, client: Client, visit: Visit) -> tuple[Sequence[Purchase], Cover]:
        if len(client) == 1:  # the usual case, written out for speed
            service, reach = client[0]
            lacking, least = self._shorts(service, reach, visit.size), (math.inf, NO_LINK)
            for link, burden in self.burdens(service, lacking, visit).items():
                if link[0] + burden <= least[0]:
                    least = min(least, (link[0] + burden, link))
            offer = service, (link := least[1])[1]
            self.placing(offer, link, reach, visit)
            return self.lease(offer, lacking[link], visit) if lacking[link] else (), [(link, 1)]
        shorts = [self._shorts(service, reach, visit.size) for service, reach in client]
        links = _cheapest_links([self.burdens(need[0], each, visit) for need, each in zip(client, shorts, strict=True)])
        purchases: list[Purchase] = []
        cover: dict[Link, int] = {}
        for position, link in enumerate(links):
            cover[link] = cover.get(link, 0) | 1 << position
            service, reach = client[position]
            self.placing((service, link[1]), link, reach, visit)
            if short := shorts[position][link]:
                purchases += self.lease((service, link[1]), short, visit)
        return purchases, sorted(cover.items())

    def _shorts(self, service: int, reach: Reach, size: int) -> dict[Link, int]:
        """The offers that have room, each with the units to lease before a client of this size fits."""
        loads, places = self.holdings.occupancy.load, self.holdings.places
        offers, buyable = self.board.offers[service], self.board.buyable[service]
        shorts: dict[Link, int] = {}
        for link in reach.through(NO_LINK):
            offer = service, link[1]
            lacking = loads.get(offer, 0) + size - (leased := places.get(offer, 0))
            if lacking <= 0:
                shorts[link] = 0
            elif buyable[link[1]] and len(shorts) < _WEIGHED:
                terms = offers[link[1]]
                if leased + lacking <= terms.units * terms.capacity:
                    shorts[link] = -(-lacking // terms.capacity)
            if len(shorts) >= _WEIGHED and not all(shorts.values()):
                break
        return shorts


def _cheapest_links(burdens: list[dict[Link, float]]) -> list[Link]:
    """One for each service. A connection is paid once, so each link is also tried as a hub for several."""
    alone = [min([(link[0] + burden, link) for link, burden in each.items()]) for each in burdens]
    best = [link for _, link in alone]
    if len(set(best)) == 1:
        return best

    def cost(links: list[Link]) -> float:
        return sum(link[0] for link in set(links)) + sum(each[link] for each, link in zip(burdens, links, strict=True))

    def through(hub: Link) -> list[Link]:
        pairs = zip(burdens, alone, strict=True)
        return [hub if each.get(hub, total + 1) <= total else link for each, (total, link) in pairs]

    return min([best, *map(through, sorted({link for each in burdens for link in each}))], key=cost)
