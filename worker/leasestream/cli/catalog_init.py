"""What `leasestream catalog init` does."""

import re
import shlex
import tomllib
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from leasestream.contract.catalog_review import read_catalog, warnings, zone_warning
from leasestream.contract.errors import LeasestreamError, quoted, suggestion
from leasestream.files.demand import Demand
from leasestream.files.first_catalog import first_catalog, never_asked_for
from leasestream.files.made_up import made_up_warning
from leasestream.files.sites import Sites, read_sites
from leasestream.files.writing import writer

from .reading import Reading
from .terminal import say, warn

_SERVICE = "service"  # for a file that names none


def write_first_catalog(
    reading: Reading,
    arrivals: Path,
    sites_file: Path | None,
    out: Path,
    market: str | None,
    currency: str | None,
    timezone: str | None,
    site_count: int,
) -> None:
    if out.is_file():
        raise LeasestreamError(f"{out}: exists, and would be overwritten; name another file with --out")
    if timezone and timezone not in available_timezones():
        raise LeasestreamError(
            f"--timezone: {quoted(timezone)} is not an IANA zone{suggestion(timezone, available_timezones())}"
        )
    given = reading.conventions
    sites = read_sites(sites_file, replace(given, sheet=None), warn) if sites_file else Sites()
    offered = sites.services()
    fallback = min(offered) if len(offered) == 1 else _SERVICE
    reading.conventions = replace(given, last_resort_service=fallback, known_services=frozenset(offered))
    zone, stem = ZoneInfo(timezone or "UTC"), re.sub(r"\..*", "", arrivals.name).strip("- ") or "market"
    demand = Demand(reading.batches(arrivals, None, market or stem, replay=False, zone=zone), zone, market)
    reading.report()
    if not demand.days:
        raise LeasestreamError(f"{arrivals}: has no arrivals" + f" of the market {quoted(market)}" * bool(market))
    if others := demand.other_markets:
        warn(f"the catalog is for {quoted(demand.market)}; --market chooses another, such as {quoted(min(others))}")
    if unasked := never_asked_for(sites, demand):
        warn(f"{sites_file}: no arrival asks for {', '.join(map(quoted, unasked[:20]))}; check the spelling")
    needs_service = reading.file is not None and reading.file.took_last_resort
    text = first_catalog(
        demand, sites, currency and currency.upper(), timezone, site_count, needs_service and not offered
    )
    try:
        catalog = read_catalog(tomllib.loads(text))
    except LeasestreamError as error:
        raise LeasestreamError(f"these files and options give no valid catalog: {error}") from None
    with writer(out) as write:
        write(text.encode())
    for warning in filter(None, (*warnings(catalog), zone_warning(catalog.timezone), made_up_warning(text))):
        warn(warning)
    if str(out) != "-":
        reading.conventions = replace(given, service=fallback if needs_service else given.service)
        reading.sort |= not demand.in_order
        command = [
            "compare",
            "--catalog",
            str(out),
            "--arrivals",
            str(arrivals),
            *reading.flags(),
            "--html",
            "report.html",
        ]
        say(f"wrote {out}: {len(catalog.facilities):,} facilities, for {demand.days.total():,} arrivals. Next:")
        say(f"  leasestream {shlex.join(command)}")
