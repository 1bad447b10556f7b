"""A catalog in the solver's terms. Indices never change meaning, so that state outlives a change of catalog."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from leasestream.contract import limits
from leasestream.contract.catalog import Catalog, Closure, Facility, Offer
from leasestream.contract.errors import LeasestreamError
from leasestream.contract.lengths import Length, read_length
from leasestream.contract.money import minor_units
from leasestream.solver.board import UNLIMITED, Board, Closures, OfferTerms, Option

from .places import Places, Site

DEFAULT_EXPECTED_CLIENTS = 100_000


class LeaseType(NamedTuple):
    name: str
    days: int
    months: int = 0


class _Withdrawn(NamedTuple):
    """An offer as it is kept for the leases and clients that outlast it. Format 1 has the first four fields."""

    service: int
    facility: int
    closures: Closures
    granted_until: int
    granted: tuple[tuple[int, int], ...] = ()
    prices: tuple[Option, ...] = ()
    capacity: int = UNLIMITED
    recall_fee: int = 0


class Legacy(NamedTuple):
    """What earlier catalogs left: the names behind the indices, and their offers."""

    sites: Sequence[Site] = ()
    services: Sequence[str] = ()
    types: Sequence[LeaseType] = ()
    offers: Sequence[_Withdrawn] = ()


class Terms:
    def __init__(self, catalog: Catalog, legacy: Legacy | None = None):
        self.catalog = catalog
        old_sites, services, types, offers = legacy or Legacy()
        sites = {site.name: site for site in (*old_sites, *map(self._site, catalog.facilities))}
        if len(sites) > limits.FACILITIES_EVER:
            raise LeasestreamError(f"facilities: a market may have {limits.FACILITIES_EVER:,}, withdrawn ones included")
        self.sites, self.facilities = list(sites.values()), list(sites)
        self.services = list(dict.fromkeys([*services, *sorted({s for _, s, _ in catalog.offers()})]))
        named = [LeaseType(name, *read_length(length)) for name, length in catalog.lease_types.items()]
        self.types = list(dict.fromkeys([*types, *sorted(named, key=lambda kind: (kind.days, kind.name))]))
        self._kinds = {kind.name: (kind.days, self.types.index(kind)) for kind in named}
        self.facility_index = {name: index for index, name in enumerate(self.facilities)}
        self.service_index = {name: index for index, name in enumerate(self.services)}
        self.offers: list[dict[int, OfferTerms]] = [{} for _ in self.services]
        for old in offers:
            granted = old.granted or ((old.granted_until, 1),) * bool(old.granted_until)
            self.offers[old.service][old.facility] = OfferTerms(
                0, old.prices, old.closures, granted, old.capacity, units=0, recall_fee=old.recall_fee
            )
        for facility, service, offer in catalog.offers():
            self.offers[self.service_index[service]][self.facility_index[facility.id]] = self._offer(facility, offer)
        self.places = Places(catalog, self.sites, self.services)

    def _minor(self, amount: Decimal) -> int:
        return minor_units(amount, self.catalog.decimals)

    def _site(self, facility: Facility) -> Site:
        flat_cost = None if facility.flat_cost is None else self._minor(facility.flat_cost)
        return Site(facility.id, facility.lat, facility.lon, flat_cost)

    def _options(self, prices: Mapping[str, Decimal]) -> tuple[Option, ...]:
        kinds = self._kinds
        return tuple(sorted([Option(kinds[n][0], self._minor(price), kinds[n][1]) for n, price in prices.items()]))

    def _offer(self, facility: Facility, offer: Offer) -> OfferTerms:
        return OfferTerms(
            self._minor(offer.dormant_fee),
            self._options(offer.prices),
            _merged((*facility.closures, *offer.closures)),
            tuple((until.toordinal(), units) for until, units in offer.held()),
            offer.capacity or UNLIMITED,
            offer.units or 1,
            self._options(offer.dormancy) if offer.dormancy else (),
            self._minor(offer.recall_fee) if offer.recall_fee else 0,
        )

    def legacy(self, withdrawn_only: bool = False) -> Legacy:
        offers = [
            _Withdrawn(service, facility, t.closures, t.granted_until, t.granted, t.prices, t.capacity, t.recall_fee)
            for service, row in enumerate(self.offers)
            for facility, t in row.items()
            if not (withdrawn_only and t.units)
        ]
        return Legacy(self.sites, self.services, self.types, offers)

    def board(self) -> Board:
        catalog = self.catalog
        return Board(
            start=catalog.start.toordinal(),
            end=catalog.end.toordinal() if catalog.end else None,
            grid=catalog.alignment == "grid",
            seed=catalog.seed or 0,
            expected_clients=catalog.expected_clients or DEFAULT_EXPECTED_CLIENTS,
            facilities=len(self.facilities),
            lengths=[Length(kind.days, kind.months) for kind in self.types],
            offers=[dict(sorted(row.items())) for row in self.offers],
        )


def _merged(closures: Iterable[Closure]) -> Closures:
    merged: list[tuple[int, int]] = []
    for first, last in sorted((c.first_day.toordinal(), c.last_day.toordinal()) for c in closures):
        if merged and first <= merged[-1][1] + 1:
            merged[-1] = merged[-1][0], max(last, merged[-1][1])
        else:
            merged.append((first, last))
    return tuple(merged)
