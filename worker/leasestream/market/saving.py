"""A market to and from its stored rows."""

from collections.abc import Iterator, Mapping

from msgspec import Struct, convert

from leasestream.solver.board import named_offer
from leasestream.solver.holdings import Lease

from .books import SavedBooks
from .market import Market
from .rows import POLICY_TABLES, TABLES, StoredRow, pack, unpack
from .schedule import Schedule


class _Header(Struct):
    day: int
    repeats: int
    books: SavedBooks


def take_rows(market: Market) -> Iterator[StoredRow]:
    """The rows that changed since the last call."""
    yield "markets", "header", pack(_Header(market.day, market.repeats, market.books.save()))
    rows: dict[tuple[str, str], object] = dict.fromkeys(sorted(market.stale_rows))
    market.stale_rows = set()
    for table, name, value in market.policy.take_rows():
        if value is not None:
            market.policy_rows.add((table, name))
            rows[table, name] = value
        elif (table, name) in market.policy_rows:
            market.policy_rows.remove((table, name))
            rows[table, name] = None
    rows |= {("catalogs", name): value for name, value in market.schedule.take_rows()}
    rows |= {("leases", f"{s}/{f}"): lease for s, f, lease in market.holdings.take_changes()}
    rows |= {("seen", name): value for name, value in market.seen.take_rows()}
    rows |= {("days", name): value for name, value in market.books.take_days()}
    for (table, name), value in rows.items():
        yield table, name, None if value is None else pack(value)


def restore(stored: Mapping[str, Mapping[str, bytes]]) -> Market:
    """From rows by table and name. A reader that will decide nothing may leave tables out."""
    rows = {table: {name: unpack(value) for name, value in stored.get(table, {}).items()} for table in TABLES}
    header = convert(rows["markets"]["header"], _Header)

    def load(market: Market) -> None:
        market.repeats = header.repeats
        market.books.load(header.books, convert(rows["days"], dict[str, list[str]]))
        market.seen.load(convert(rows["seen"], dict[str, bytes]))
        market.holdings.leases = {named_offer(name): convert(row, Lease) for name, row in rows["leases"].items()}
        market.policy_rows = {(table, name) for table in POLICY_TABLES for name in rows[table]}
        market.policy.load(rows)

    return Market(Schedule.load(rows["catalogs"]), header.day, load=load)
