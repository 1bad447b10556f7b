"""A catalog in the solver's terms. Indices never change meaning, so that state outlives a change of catalog."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from leasestream.contract import limits
from leasestream.contract.catalog import Catalog, Closure
from leasestream.contract.errors import LeasestreamError
from leasestream.contract.money import minor_units
from leasestream.solver.board import Board, Closures, OfferTerms, Option

from .places import Places

DEFAULT_EXPECTED_CLIENTS = 100_000


class Legacy(NamedTuple):
    """What earlier catalogs left: the names behind the indices, and the offers on which a lease may be running."""

    sites: Sequence[tuple[str, float | None, float | None]] = ()  # id, lat, lon
    services: Sequence[str] = ()
    types: Sequence[tuple[str, int]] = ()  # name, days
    offers: Sequence[tuple[int, int, Closures, int]] = ()  # service, facility, closures, last day granted


class Terms:
    def __init__(self, catalog: Catalog, legacy: Legacy | None = None):
        self.catalog = catalog
        sites, services, types, offers = legacy or Legacy()
        points = {name: (lat, lon) for name, lat, lon in sites} | {f.id: (f.lat, f.lon) for f in catalog.facilities}
        self.facilities = list(points)
        self.points = list(points.values())
        self.services: list[str] = list(dict.fromkeys([*services, *sorted({s for _, s, _ in catalog.offers()})]))
        new_types = sorted(catalog.lease_types.items(), key=lambda entry: (entry[1], entry[0]))
        self.types: list[tuple[str, int]] = list(dict.fromkeys([*types, *new_types]))
        if len(points) > limits.FACILITIES_EVER:
            raise LeasestreamError(f"facilities: a market may have {limits.FACILITIES_EVER:,}, withdrawn ones included")
        self.facility_index = {name: index for index, name in enumerate(self.facilities)}
        self.service_index = {name: index for index, name in enumerate(self.services)}
        self.offers: list[dict[int, OfferTerms]] = [{} for _ in self.services]
        for service, facility, closures, granted_until in offers:
            self.offers[service][facility] = OfferTerms(0, (), closures, granted_until)
        self._add_offers()
        self.places = Places(catalog, self.facility_index, self.points, self.service_index)

    def _add_offers(self) -> None:
        catalog, decimals = self.catalog, self.catalog.decimals
        kinds = {name: (days, self.types.index((name, days))) for name, days in catalog.lease_types.items()}
        for facility, service, offer in catalog.offers():
            options = [Option(kinds[n][0], minor_units(p, decimals), kinds[n][1]) for n, p in offer.prices.items()]
            self.offers[self.service_index[service]][self.facility_index[facility.id]] = OfferTerms(
                minor_units(offer.dormant_fee, decimals),
                tuple(sorted(options)),
                _merged((*facility.closures, *offer.closures)),
                offer.leased_until.toordinal() if offer.leased_until else 0,
            )

    def legacy(self, withdrawn_only: bool = False) -> Legacy:
        offers = [
            (service, facility, terms.closures, terms.granted_until)
            for service, row in enumerate(self.offers)
            for facility, terms in row.items()
            if not (withdrawn_only and terms.options)
        ]
        sites = [(name, *point) for name, point in zip(self.facilities, self.points, strict=True)]
        return Legacy(sites, self.services, self.types, offers)

    def board(self) -> Board:
        catalog = self.catalog
        return Board(
            start=catalog.start.toordinal(),
            end=catalog.end.toordinal() if catalog.end else None,
            grid=catalog.alignment == "grid",
            seed=catalog.seed or 0,
            expected_clients=catalog.expected_clients or DEFAULT_EXPECTED_CLIENTS,
            facilities=len(self.facilities),
            type_days=[days for _, days in self.types],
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
