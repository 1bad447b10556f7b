"""What the decider does with a command from the journal. The answer is a table row, which the sender watches for."""

import json
import logging
import zlib
from collections.abc import Mapping

from leasestream.contract.catalog import Catalog
from leasestream.contract.catalog_review import read_catalog
from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.contract.times import DAY_US, day_at, day_text
from leasestream.market.market import Market
from leasestream.market.rows import pack, unpack
from leasestream.store.journal import CatalogPart, Close, Command, Reply, SetCatalog, reply_name

log = logging.getLogger(__name__)
_CHANGES_SHOWN = 300


class Requests:
    """The rows of one market in the table `requests`: replies, and catalogs whose last part is still to come."""

    def __init__(self, stored: Mapping[str, bytes]):
        self._rows = dict(stored)
        self.changes: dict[str, bytes | None] = {}

    def _set(self, name: str, value: Reply | bytes | None) -> None:
        self.changes[name] = None if value is None else pack(value)
        self._rows.pop(name, None)
        if stored := self.changes[name]:
            self._rows[name] = stored

    def carry_out(self, command: Command, market: Market | None, now_us: int) -> Market | None:
        """Gives the market, which may be new."""
        for name in [name for name in self._rows if int(name[:20]) < int(command.request[:20]) - DAY_US]:
            self._set(name, None)
        if isinstance(command, CatalogPart):
            self._set(f"{command.request}/{command.index}", command.data)
            return market
        reply: Reply = {}
        if isinstance(command, Close):
            if problem := _close_problem(command, market, now_us):
                reply = {"error": problem}
            elif market:
                market.close_through(command.through)
                reply = {"closed_through": day_text(market.day - 1), "ended": market.ended, "seq": market.books.seq}
        else:
            try:
                market, reply = _set_catalog(command, self._assemble(command), market)
            except LeasestreamError as error:
                reply = {"error": str(error)}
                log.warning("a catalog for market %s was refused: %s", quoted(command.market), error)
        self._set(reply_name(command.request), reply)
        return market

    def _assemble(self, command: SetCatalog) -> Catalog:
        names = [f"{command.request}/{index}" for index in range(command.parts)]
        if any(name not in self._rows for name in names):
            raise LeasestreamError("part of the catalog is missing from the journal: send it again")
        data = b"".join(unpack(self._rows[name]) for name in names)
        for name in names:
            self._set(name, None)
        return read_catalog(json.loads(zlib.decompress(data)))


def _close_problem(command: Close, market: Market | None, now_us: int) -> str | None:
    if market is None:
        return f"there is no market {quoted(command.market)}"
    if not market.follows_arrivals:
        return f"market {quoted(market.name)} is on the wall clock, which closes its days"
    if market.catalog.end is None and command.through > day_at(now_us, market.zone):
        return f"{day_text(command.through)} has not come yet, and the market has no end: a closed day never reopens"
    return None


def _set_catalog(command: SetCatalog, catalog: Catalog, market: Market | None) -> tuple[Market | None, Reply]:
    if market is None:
        reply: Reply = {"new": True, "first_day": str(catalog.start), "changes": [], "count": 0}
        return None if command.dry_run else Market.create(catalog, command.seed), reply
    if command.only_if_new:
        if market.schedule.review(catalog, max([market.day, *market.schedule.pending])):
            log.warning("market %s exists, and differs from its --catalog: use `catalog apply`", quoted(market.name))
        return market, {"new": False}
    first_day, changes = (market.review if command.dry_run else market.apply)(catalog, command.first_day)
    shown = [change[:1000] for change in changes[:_CHANGES_SHOWN]]
    return market, {"new": False, "first_day": day_text(first_day), "changes": shown, "count": len(changes)}
