"""A market to and from its stored rows."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from msgspec import Struct, convert

from leasestream.contract import limits
from leasestream.solver.board import Offer, Option, named_offer
from leasestream.solver.holdings import read_leases
from leasestream.solver.policy import Rows

from .books import SavedBooks
from .market import Market
from .rows import POLICY_TABLES, TABLES, StoredRow, pack, unpack
from .schedule import Schedule


class _Header(Struct):
    """Format 1 has only the first three."""

    day: int
    repeats: int
    books: SavedBooks
    present: int = 0
    timed_out: int = 0
    format_1_until: int | None = None
    oldest_day: int = 0


def take_rows(market: Market) -> Iterator[StoredRow]:
    """The rows that changed since the last call."""
    holdings, stays = market.holdings, market.stays
    days = market.seen.format_1_until, market.oldest_day
    header = _Header(market.day, market.repeats, market.books.save(), stays.present, stays.timed_out, *days)
    yield "markets", "header", pack(header)
    rows: dict[tuple[str, str], object] = dict.fromkeys(sorted(market.stale_rows))
    market.stale_rows = set()
    for table, name, value in market.policy.take_rows():
        if value is not None:
            market.policy_rows.add((table, name))
            rows[table, name] = value
        elif (table, name) in market.policy_rows:
            market.policy_rows.remove((table, name))
            rows[table, name] = None
    for offer in holdings.take_changes():
        rows["leases", _name(offer)] = holdings.leases.get(offer)
        rows["rests", _name(offer)] = holdings.rests.get(offer)
    for offer, use in holdings.occupancy.take_changes():
        rows["use", _name(offer)] = use
    for (table, name), value in rows.items():
        yield table, name, None if value is None else pack(value)
    for table, changes in (
        ("catalogs", market.schedule.take_rows()),
        ("days", market.books.take_days()),
        ("stays", stays.take_rows()),
        ("credits", market.credits.take_rows()),
        ("usage", market.usage.take_rows()),
    ):
        for name, value in changes:
            yield table, name, None if value is None else pack(value)
    for name, block in market.seen.take_rows():
        yield "seen", name, block


def _name(offer: Offer) -> str:
    return "{}/{}".format(*offer)


def restore(stored: Mapping[str, Mapping[str, bytes]], schedule: Schedule | None = None) -> Market:
    """From rows by table and name. A reader that will decide nothing may leave tables out, and bring the schedule."""
    tables = (table for table in TABLES if table != "seen")
    rows = {table: {name: unpack(value) for name, value in stored.get(table, {}).items()} for table in tables}
    header = convert(rows["markets"]["header"], _Header)
    schedule = schedule or Schedule.load(rows["catalogs"])
    market = Market(schedule, header.day, load=lambda market: _load(market, header, rows, stored.get("seen", {})))
    if header.format_1_until is None:
        _from_format_1(market)
    return market


def _load(market: Market, header: _Header, rows: Rows, seen: Mapping[str, bytes]) -> None:
    holdings = market.holdings
    market.repeats, market.oldest_day = header.repeats, header.oldest_day
    market.books.load(header.books, convert(rows["days"], dict[str, list[str]]))
    market.seen.load(seen, header.oldest_day or header.day - limits.LATE_DAYS)
    market.seen.format_1_until = header.format_1_until or 0
    holdings.leases = {named_offer(name): read_leases(row) for name, row in rows["leases"].items()}
    holdings.rests = {named_offer(name): convert(row, list[int]) for name, row in rows["rests"].items()}
    market.stays.load(rows["stays"])
    market.stays.present, market.stays.timed_out = header.present, header.timed_out
    holdings.occupancy.restore({named_offer(name): row for name, row in rows["use"].items()})
    market.credits.load(rows["credits"])
    market.usage.load(rows["usage"], header.day)
    market.policy_rows = {(table, name) for table in POLICY_TABLES for name in rows[table]}
    market.policy.load(rows)


def _from_format_1(market: Market) -> None:
    """It kept neither which offers had served someone today, nor the prices of one that was withdrawn."""
    market.seen.format_1_until = market.day + limits.LATE_DAYS + 1
    for (service, facility), leases in market.holdings.leases.items():
        if market.books.today_counts[-1]:
            market.holdings.occupancy.note_use((service, facility), market.day)
        if not (terms := market.board.offers[service][facility]).prices:
            paid = (Option(market.board.type_days[leases[0].type], leases[0].price, leases[0].type),)
            market.board.offers[service][facility] = replace(terms, prices=paid)
            market.schedule.amend(service, facility, replace(terms, prices=paid))
