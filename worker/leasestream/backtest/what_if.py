"""A history run again without an offer, with more of one, or under another catalog.

Costs are those of the days compared: amortised, or the whole bill if the catalog has an end.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import NamedTuple

from leasestream.contract import limits
from leasestream.contract.catalog import Catalog, Closure, Offer
from leasestream.contract.catalog_review import FIXED_KEYS, differences
from leasestream.contract.errors import LeasestreamError, quoted, suggestion
from leasestream.contract.records import COST_KINDS
from leasestream.files.arrivals import Batch
from leasestream.views.past import Past
from leasestream.views.rows import AMORTISED, BILLED, Figure, Figures, Named
from leasestream.views.span import Json, Span

from .digest import digest
from .replay import Setting
from .side_by_side import OnStep, side_by_side

_WORK = 600_000  # events and offer-days, over all the replays of one kind that no one asked for by name
_FEWEST, _MOST = 2, 12
_FOR_EVER = (Closure.model_construct(first_day=date.min, last_day=date.max),)


@dataclass(frozen=True)
class Questions:
    """Offers are named FACILITY/SERVICE, or FACILITY for all that it has."""

    without: Sequence[str] = ()
    more: Sequence[str] = ()
    others: int | None = None  # replays of each kind that are chosen for the user; by default as many as are quick
    against: Catalog | None = None

    def check(self, setting: Setting) -> None:
        """Before any long work."""
        for name in self.without:
            _find(setting, name, "--without")
        for name in self.more:
            if not any(offer.capacity for offer in _find(setting, name, "--more").values()):
                raise LeasestreamError(f"--more: {quoted(name)} has no capacity, so one lease already serves everyone")
        if self.against:
            _quoted(setting, self.against).market()


class _Result(NamedTuple):
    totals: Figures
    by_facility: dict[str, int]


def _offers(setting: Setting) -> dict[Named, Offer]:
    catalogs = setting.catalog, *setting.changes.values()
    return {(site.id, service): offer for each in reversed(catalogs) for site, service, offer in each.offers()}


def _find(setting: Setting, name: str, flag: str) -> dict[Named, Offer]:
    offers = _offers(setting)
    if found := {each: offer for each, offer in offers.items() if name in (each[0], "/".join(each))}:
        return found
    hint = suggestion(name, map("/".join, offers))
    raise LeasestreamError(f"{flag}: {quoted(name)} is no FACILITY or FACILITY/SERVICE of the catalog{hint}")


def _closed(offer: Offer) -> Offer:
    """Not withdrawn, since arrivals may name its facility among their costs."""
    return offer.model_copy(update={"closures": _FOR_EVER})


def _larger(offer: Offer) -> Offer:
    units = offer.units or 1
    return offer.model_copy(update={"units": min(limits.UNITS, units + -(-units // 2))}) if offer.capacity else offer


def _changed(setting: Setting, offers: Sequence[Named], change: Callable[[Offer], Offer]) -> Setting:
    def edited(catalog: Catalog) -> Catalog:
        sites = [
            site.model_copy(
                update={"services": {s: change(o) if (site.id, s) in offers else o for s, o in site.services.items()}}
            )
            for site in catalog.facilities
        ]
        return catalog.model_copy(update={"facilities": tuple(sites)})

    return replace(setting, catalog=edited(setting.catalog), changes={d: edited(c) for d, c in setting.changes.items()})


def _quoted(setting: Setting, other: Catalog) -> Setting:
    """Only the terms differ: the calendar, the policy and the seed are the first catalog's."""
    own = setting.catalog
    if other.currency != own.currency:
        raise LeasestreamError(f"--against: is in {other.currency}, and --catalog in {own.currency}")
    last = setting.changes[max(setting.changes)] if setting.changes else own
    kept = {key: getattr(own, key) for key in (*FIXED_KEYS, "policy") if key != "alignment"} | {"end": last.end}
    return replace(setting, catalog=other.model_copy(update=kept), changes={})


def _result(past: Past) -> _Result:
    (by_offer,) = past.through(past.brief.last_day)
    if past.facts.catalog.end:
        by_offer[:, AMORTISED] = by_offer[:, BILLED]
    by_facility = {name: int(figures[AMORTISED].sum()) for name, figures in past.grouped(by_offer, 0).items()}
    return _Result(by_offer.sum(axis=0), by_facility)


def _replayed(setting: Setting, batches: Sequence[Batch], on_step: OnStep) -> _Result:
    on_step("replaying")
    return _result(digest(setting, batches))


def _chosen(figures: dict[Named, list[int]], count: int) -> tuple[list[Named], list[Named]]:
    """To drop, the dearest for each request, but never a service's only offer. To enlarge, those most often full."""
    sites: dict[str, int] = {}
    for _, service in figures:
        sites[service] = sites.get(service, 0) + 1
    rates = {
        offer: (each[Figure.LEASE_SHARES] + each[Figure.FEE_SHARES]) / (1 + each[Figure.REQUESTS])
        for offer, each in figures.items()
        if sites[offer[1]] > 1
    }
    dearest = sorted((offer for offer, rate in rates.items() if rate > 0), key=lambda offer: -rates[offer])
    fullest = sorted((o for o, each in figures.items() if each[Figure.FULL]), key=lambda o: -figures[o][Figure.FULL])
    return dearest[:count], fullest[:count]


def what_if(setting: Setting, batches: Sequence[Batch], past: Past, questions: Questions, on_step: OnStep) -> Json:
    """`past` is the history as it was."""
    span, own, terms = Span(past.brief.start, past.brief.last_day), _result(past), _offers(setting)
    figures = dict(zip(past.offers, past.by_offer(span).tolist(), strict=True))
    size = sum(len(events) for _, events in batches) + len(figures) * span.days
    count = max(_FEWEST, min(_MOST, _WORK // max(1, size))) if questions.others is None else questions.others
    dearest, fullest = _chosen(figures, count)
    cases = {
        (kind, offers): _changed(setting, offers, change)
        for kind, change, names, chosen in (
            ("without", _closed, questions.without, dearest),
            ("more", _larger, questions.more, fullest),
        )
        for offers in (*(tuple(_find(setting, name, kind)) for name in names), *((offer,) for offer in chosen))
    }
    settings = [*cases.values(), *([_quoted(setting, questions.against)] if questions.against else [])]
    jobs = {f"what if {n + 1}": partial(_replayed, each, batches) for n, each in enumerate(settings)}
    done = side_by_side(jobs, on_step) if jobs else {}
    results = [done[name] for name in jobs]

    def row(offers: tuple[Named, ...], result: _Result) -> Json:
        known = [figures[offer] for offer in offers if offer in figures]
        return {
            "facility": offers[0][0],
            "service": ", ".join(service for _, service in offers),
            "requests": sum(each[Figure.REQUESTS] for each in known),
            "days_full": max((each[Figure.FULL] for each in known), default=0),
            "units": sum(terms[offer].units or 1 for offer in offers),
            "more_units": sum(_larger(terms[offer]).units or 1 for offer in offers),
            **_difference(past, own, result),
        }

    ranked = sorted(
        zip(cases, results, strict=False),
        key=lambda each: (-each[1].totals[Figure.ARRIVALS], each[1].totals[AMORTISED].sum()),
    )
    answer: Json = {k: [row(o, result) for (kind, o), result in ranked if kind == k] for k in ("without", "more")}
    return answer | {"quote": questions.against and _side_by_side(past, own, results[-1], setting, settings[-1])}


def _difference(past: Past, own: _Result, other: _Result) -> Json:
    return {
        "cost": past.money(other.totals[AMORTISED].sum()),
        "saving": past.money((own.totals - other.totals)[AMORTISED].sum()),
        "unserved": int((own.totals - other.totals)[Figure.ARRIVALS]),
    }


def _side_by_side(past: Past, own: _Result, other: _Result, setting: Setting, quote: Setting) -> Json:
    def row(name: str, this: int, that: int) -> Json:
        return {"name": name, "this": past.money(this), "other": past.money(that), "saving": past.money(this - that)}

    this, that = ([*(kinds := each.totals[AMORTISED].tolist()), sum(kinds)] for each in (own, other))
    names = own.by_facility | other.by_facility
    pairs = [(name, own.by_facility.get(name, 0), other.by_facility.get(name, 0)) for name in names]
    comparable = quote.catalog.model_copy(update={key: getattr(setting.catalog, key) for key in (*FIXED_KEYS, "end")})
    return {
        **_difference(past, own, other),
        "by_kind": list(map(row, (*COST_KINDS, "total"), this, that)),
        "by_facility": [row(*each) for each in sorted(pairs, key=lambda each: -abs(each[1] - each[2]))],
        "served": [int(each.totals[Figure.ARRIVALS]) for each in (own, other)],
        "billed": [past.money(each.totals[BILLED].sum()) for each in (own, other)],
        "differences": differences(setting.catalog, comparable),
    }
