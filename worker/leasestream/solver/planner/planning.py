"""The planner's reasoning for one service, at the moment that one client arrives."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from msgspec import Struct

from ..holdings import Holdings, Purchase
from ..reach import NO_LINK, Link, Reach, row_of
from .cells import Companion
from .demand import Demand
from .forecast import PATHS
from .groups import Groups
from .kinds import Floats
from .length import Benefit, Quote, chance_of_any, quote
from .prices import Prices, saved_by_lease
from .siting import Siting, without

SURPRISE_GOES_ON = 0.6  # requests still to come today, for each one so far beyond the forecast
SHARING = 0.8  # the power of an even split of a short lease; under 1, since no one knows that others will come
_TRIALS = 4


class Target(Struct, array_like=True):
    """Chosen once a day: the sites worth a lease of several days, and the quoted price of each that was looked at."""

    sites: list[int]
    prices: dict[int, float]


class Planning:
    """The groups are the demand's cells, and last the client who is here. `live` and `prices` are by service."""

    def __init__(
        self,
        holdings: Holdings,
        service: int,
        demand: Demand,
        reach: Reach,
        companion: Companion | None,
        live: list[bytearray],
        prices: Sequence[Prices],
    ):
        self._holdings, self._board, self._service = holdings, holdings.board, service
        self._demand, self._outlook, self._prices = demand, demand.forecast.outlook, prices[service]
        self._held = np.frombuffer(live[service], np.bool_)
        self._recalls = self._prices.recalls(holdings)
        self._entry = self._prices.entry + self._recalls
        self._quotes: dict[tuple[int, Benefit], Quote] = {}

        buyable, cells = self._board.buyable[service], demand.sampled_cells()
        here = row_of(link for link in reach.through(NO_LINK) if buyable[link[1]] or live[service][link[1]])
        self._groups = groups = Groups([*(cell.links for cell in cells), here], self._board.facilities)
        companions = [*(cell.companion for cell in cells), companion]
        for other in sorted({each.service for each in companions if each}):
            # At a site that lacks the other service, a client pays for a second connection or for a lease of it.
            detours = np.array([each.detour if each and each.service == other else 0 for each in companions])
            leases = np.where(np.frombuffer(live[other], np.bool_), 0, prices[other].entry)
            groups.cost += np.minimum(detours[groups.group], leases[groups.facility])
        self._shares = np.append(demand.shares(), 0)

    # The coming weeks

    def _noise(self, share: Floats) -> Floats:
        """Of the daily count in a part of the market. The smaller the part, the more that bursts show."""
        local = self._demand.clumping * np.maximum(1 / np.maximum(share, 1e-3) - 1, 0)
        return (1 + self._outlook.noise) * (1 + local) - 1

    @cached_property
    def _shared_entry(self) -> Floats:
        """A client's part of the shortest lease, if that is bought on each day that someone nearest to it comes."""
        shares = np.bincount(self._groups.nearest, self._shares, len(self._held)).astype(np.float64)
        clients = shares * self._outlook.level + 1e-9
        return self._entry * (chance_of_any(clients, self._noise(shares)) / clients) ** SHARING

    @cached_property
    def _usual_day(self) -> Siting:
        board, lasting = self._board, self._held.copy()
        for facility in np.flatnonzero(lasting).tolist():
            offer = self._service, facility
            last_day = max(self._holdings.last_day(offer), board.terms(offer).granted_until)
            lasting[facility] = last_day > board.day
        fallback = self._groups.cheapest(self._shared_entry, self._prices.unserved)
        rates = self._prices.rates(self._outlook)
        return Siting(self._groups, self._shares * self._outlook.level, fallback, lasting, rates)

    def _benefit(self, site: int, target: list[int]) -> Benefit:
        entry = self._shared_entry.copy()
        entry[site] = self._entry[site]  # its own short leases are for `quote` to weigh
        day = replace(self._usual_day, fallback=self._groups.cheapest(entry, self._prices.unserved))
        links = self._groups.facility == site
        saved, clients = day.saved(without(target, site))[links], day.link_clients[links]
        saving = float((saved * clients).sum())
        # So many clients who all saved the same would give the same mean and variance.
        alike = saving**2 / float((saved**2 * clients).sum()) if saving > 1e-9 else 0.0
        return Benefit(saving, alike, float(self._noise(np.array(alike / self._outlook.level))))

    def _quote(self, site: int, benefit: Benefit) -> Quote:
        if (site, benefit) not in self._quotes:
            self._quotes[site, benefit] = quote(self._board, (self._service, site), benefit, self._outlook)
        return self._quotes[site, benefit]

    def target(self) -> Target:
        """Sites are chosen by daily rates, and then quoted from the weakest up. One that does not pay today goes."""
        day = self._usual_day
        sites = day.solve(_TRIALS)
        prices: dict[int, float] = {}
        if not sites:
            return Target(sites, prices)
        today = self._rest_of_today(self._entry)
        strengths = {s: day.savings(without(sites, s)).item(s) / max(day.prices.item(s), 1) for s in sites}
        for site in sorted(sites, key=strengths.__getitem__):
            if not self._held[site]:
                option, price = self._quote(site, self._benefit(site, sites))
                prices[site] = max(0.0, price + float(self._recalls[site]))
                if self._board.span(option) == 1 or prices[site] > today.savings(without(sites, site))[site]:
                    sites = without(sites, site)
        return Target(sites, prices)

    # Today

    @cached_property
    def _still_to_come(self) -> Floats:
        """By group. Clients come where they usually do, and as far as they clump, where today's have come."""
        outlook, clumping = self._outlook, self._demand.clumping
        seen = np.array([*(cell.today for cell in self._demand.cells.values()), 1.0])
        where = self._shares * (1 - clumping) + seen * clumping
        clients: Floats = where * (outlook.still_to_come(int(seen.sum())) / (where.sum() or 1))
        expected = self._shares * outlook.today
        surprise = np.maximum(seen - expected - np.sqrt(expected * (1 + expected * outlook.noise_today)), 0)
        clients[:-1] += SURPRISE_GOES_ON * surprise[:-1]
        clients[-1] += 1
        return clients

    def _rest_of_today(self, prices: Floats) -> Siting:
        """A later client can have a lease of its own. The one who is here must be served by the plan."""
        fallback = self._groups.cheapest(self._entry, self._prices.unserved)
        fallback[-1] += self._prices.unserved
        return Siting(self._groups, self._still_to_come, fallback, self._held, prices)

    def plan(self, target: Target) -> tuple[list[int], dict[int, float]]:
        """The sites to lease on first use, and the savings that others may miss before the plan is made again."""
        prices = self._entry.copy()
        prices[list(target.prices)] = list(target.prices.values())
        today = self._rest_of_today(prices)
        sites = today.solve()
        left_out = today.savings(sites)
        watched = [*np.flatnonzero((left_out > 0) & np.isfinite(prices)).tolist(), *target.prices]
        return sites, dict(zip(watched, (left_out + prices)[watched].tolist(), strict=True))

    def purchase(self, link: Link, held: Link, target: Target, plan: list[int]) -> Purchase:
        """Of the best lease at the end of this link, for a client whose nearest so far is `held`."""
        board, (cost, site) = self._board, link
        benefit, terms = self._benefit(site, target.sites), board.terms((self._service, site))
        option = self._quote(site, benefit).option
        if held == NO_LINK:
            return Purchase(self._service, site, option, "no_lease_in_reach")
        today = self._rest_of_today(self._entry)
        others = (self._groups.facility == site) & (self._groups.group < len(self._shares) - 1)
        saving = held[0] - cost + (today.saved(without(plan, site)) * today.link_clients)[others].sum()
        middle = self._outlook.paths(board.span(option))[1:, PATHS // 2]  # a young forecast's mean can be wild
        saving += middle.sum() * benefit.saving / self._outlook.level
        saving += saved_by_lease(terms) * board.usable_days(terms, option) - option.price - self._recalls[site]
        return Purchase(self._service, site, option, "forecast", min(max(0, round(saving)), 2**62))
