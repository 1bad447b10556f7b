"""The text that `catalog init` writes: what the files say, and a marked guess for all that they leave out."""

import json
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import pairwise

from leasestream.contract import limits
from leasestream.contract.currencies import currencies_of
from leasestream.contract.errors import LeasestreamError
from leasestream.contract.json_text import Fields

from .demand import Demand
from .made_up import marked
from .sites import TERMS, Site, Sites, merge

_PRICE_IN_DAYS = {"day": 1, "week": 4, "month": 12}  # of the prices that are made up


@dataclass(frozen=True)
class MadeUp:
    value: object


def first_catalog(
    demand: Demand, sites: Sites, currency: str | None, timezone: str | None, site_count: int, service_made_up: bool
) -> str:
    """`sites` is completed with the guesses."""
    days = demand.span()
    mean_cost = _complete_sites(sites, demand, site_count)
    _complete_offers(sites, demand, mean_cost * demand.days.total() / len(demand.days) / len(demand.services))
    longest_gap = max((later - day for day, later in pairwise(days)), default=0)
    lines = [
        "# A first catalog, from `leasestream catalog init`. The files did not give the values marked as made up:",
        "# every command warns until each of them is changed, or its comment is deleted.",
        *_entry("The market's name, which events and the ledger carry.", "market", demand.market),
        *_entry("An ISO 4217 code.", "currency", currency or _currency(demand.signs | sites.signs)),
        *_entry(
            "The IANA zone whose calendar days are billed, such as Europe/Paris.", "timezone", timezone or MadeUp("UTC")
        ),
        *_entry(
            f"The first billed day. The history runs to {date.fromordinal(days[-1])}.",
            "start",
            date.fromordinal(days[0]),
        ),
        *_entry('Days follow the dates of the arrivals. For live use write "wall", and start today.', "clock", "event"),
    ]
    if longest_gap > limits.AHEAD_DAYS:
        note = f"How far one arrival may move the calendar. The history has a gap of {longest_gap} days."
        lines += _entry(note, "ahead_days", min(longest_gap, limits.LEASE_DAYS))
    if demand.places:
        lines += _entry(
            "The cost of each kilometre between a client and its facility.", "cost_per_km", MadeUp(Decimal(1))
        )
    lines += ["", '# The lengths on offer: a number of days, or a calendar term such as "3 months".', "[lease_types]"]
    lines += (_line(name, length) for name, length in sites.lease_types.items())
    lines += [
        "",
        "# The facilities, and what each offers. A price is for one lease of that type. An offer may also have a",
        "# dormant_fee, due for each day on which it is not leased, and a capacity and a number of units.",
    ]
    for name, site in sites.by_id.items():
        lines += _facility(name, site, service_made_up)
    return "\n".join(lines).strip() + "\n"


def _currency(signs: set[str]) -> object:
    possible = [code for sign in sorted(signs) for code in currencies_of(sign)]
    fitting = list(dict.fromkeys(code for code in possible if all(code in currencies_of(sign) for sign in signs)))
    if signs and not fitting:
        raise LeasestreamError(f"the amounts are in {' and '.join(sorted(signs))}: name the currency with --currency")
    return fitting[0] if len(fitting) == 1 else MadeUp(fitting[0] if fitting else "EUR")


def _complete_sites(sites: Sites, demand: Demand, count: int) -> float:
    """Gives a typical cost of connecting one client, which sets the scale of made-up prices."""
    if not sites.by_id:
        sites.by_id = {name: Site() for name in demand.facilities}
    if not demand.places:
        return demand.cost_sum / max(demand.cost_count, 1)
    points, mean_km = demand.central_places(len(sites.by_id) or count)
    sites.by_id = sites.by_id or {f"site-{number}": Site() for number in range(1, len(points) + 1)}
    unplaced = (site for site in sites.by_id.values() if not site.keys)
    for number, site in enumerate(unplaced):
        site.keys = dict(zip(("lat", "lon"), map(MadeUp, points[number % len(points)]), strict=True))
    return mean_km


def _complete_offers(sites: Sites, demand: Demand, daily_cost: float) -> None:
    """A made-up day costs a tenth of a day's connections: enough that it matters which sites are leased."""
    day_price = max(1, int(float(f"{daily_cost / 10:.2g}")))
    named = {_folded(service): service for service in sorted(sites.services(), key=lambda s: (s in demand.services, s))}
    asked = {_folded(service): service for service in reversed(dict(demand.services.most_common()))}
    unoffered = sorted(service for key, service in asked.items() if key not in named)
    spelling = asked | named
    prices_given = bool(sites.lease_types)
    for site in sites.by_id.values():
        common = site.offers.pop(None, None if site.offers else {})
        given, site.offers = site.offers, {}
        for written, offer in given.items():
            merge(site.offers.setdefault(spelling[_folded(written or "")], {}), offer)
        for service in unoffered if common is None else sorted(spelling.values()):
            site.offers[service] = (common or {}) | site.offers.get(service, {})
        for offer in site.offers.values():
            if not any(key.startswith("prices.") for key in offer):
                for name, days in ({"day": 1} if prices_given else _PRICE_IN_DAYS).items():
                    offer[f"prices.{name}"] = MadeUp(Decimal(day_price * days))
                    sites.lease_types.setdefault(name, MadeUp(TERMS[name]))


def never_asked_for(sites: Sites, demand: Demand) -> list[str]:
    asked = set(map(_folded, demand.services))
    return sorted(name for name in sites.services() if _folded(name) not in asked)


def _folded(service: str) -> str:
    return unicodedata.normalize("NFC", service).casefold()


def _facility(name: str, site: Site, service_made_up: bool) -> Iterator[str]:
    yield from ("", "[[facilities]]", _line("id", name), *_lines(site.keys))
    for service, offer in site.offers.items():
        yield f"[facilities.services.{_key(str(service))}]" + "  # the arrivals name no service" * service_made_up
        yield from _lines(offer)


def _entry(comment: str, key: str, value: object) -> list[str]:
    return ["", f"# {comment}", _line(key, value)]


def _lines(table: Fields) -> Iterator[str]:
    return (_line(key, value) for key, value in table.items())


def _line(key: str, value: object) -> str:
    if isinstance(value, MadeUp):
        return marked(_line(key, value.value), value.value)
    value = format(value, "f") if isinstance(value, Decimal) else value
    return f"{key} = {_string(value) if isinstance(value, str) else value}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _string(name)


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
