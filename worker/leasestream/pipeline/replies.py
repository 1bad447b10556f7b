"""What the decider does with a command from the journal. The answer is a table row, which the sender watches for."""

import json
import logging
import zlib
from collections.abc import Mapping

from pydantic import TypeAdapter

from leasestream.contract.catalog import Catalog
from leasestream.contract.catalog_review import read_catalog
from leasestream.contract.credit import Credit
from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.contract.records import Charge
from leasestream.contract.times import DAY_US, day_at, day_text
from leasestream.market.market import Market
from leasestream.market.rows import pack, unpack
from leasestream.market.warm_start import warm_start
from leasestream.store.journal import (
    CatalogPart,
    Close,
    Command,
    Forget,
    GiveCredit,
    Reply,
    SetCatalog,
    history_events,
    reply_name,
)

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

    def _prune(self, command: Command) -> None:
        for name in [name for name in self._rows if int(name[:20]) < int(command.request[:20]) - DAY_US]:
            self._set(name, None)

    def refuse(self, command: Command, error: LeasestreamError) -> None:
        self._prune(command)
        if not isinstance(command, CatalogPart):
            self._set(reply_name(command.request), {"error": str(error)})

    def carry_out(self, command: Command, market: Market | None, now_us: int) -> Market | None:
        """Gives the market, which may be new."""
        self._prune(command)
        if isinstance(command, CatalogPart):
            self._set(f"{command.request}/{command.index}", command.data)
            return market
        try:
            if isinstance(command, SetCatalog):
                catalog, history = self._assemble(command)
                market, reply = _set_catalog(command, catalog, history, market)
            elif market is None or isinstance(command, Forget):
                raise LeasestreamError(f"there is no market {quoted(command.market)}")
            else:
                reply = _close(command, market, now_us) if isinstance(command, Close) else _credit(command, market)
        except LeasestreamError as error:
            reply = {"error": str(error)}
            if isinstance(command, SetCatalog):  # a worker's own --catalog has no one waiting for the answer
                log.warning("a catalog for market %s was refused: %s", quoted(command.market), error)
        self._set(reply_name(command.request), reply)
        return market

    def _assemble(self, command: SetCatalog) -> tuple[Catalog, bytes]:
        """The catalog, and any history that came with it."""
        names = [f"{command.request}/{index}" for index in range(command.parts + command.history_parts)]
        if any(name not in self._rows for name in names):
            raise LeasestreamError("part of the catalog is missing from the journal: send it again")
        pieces = [unpack(self._rows[name]) for name in names]
        for name in names:
            self._set(name, None)
        catalog = read_catalog(json.loads(zlib.decompress(b"".join(pieces[: command.parts]))))
        return catalog, b"".join(pieces[command.parts :])


def _close(command: Close, market: Market, now_us: int) -> Reply:
    if not market.follows_arrivals:
        raise LeasestreamError(f"market {quoted(market.name)} is on the wall clock, which closes its days")
    if market.catalog.end is None and command.through > day_at(now_us, market.zone):
        day = day_text(command.through)
        raise LeasestreamError(f"{day} has not come yet, and the market has no end: a closed day never reopens")
    market.close_through(command.through)
    return {"closed_through": day_text(market.day - 1), "ended": market.ended, "seq": market.books.seq}


def _credit(command: GiveCredit, market: Market) -> Reply:
    charge = TypeAdapter[Charge](Charge).validate_json(command.charge)
    return {"record": market.credit(Credit.model_validate_json(command.credit), charge)}


def _set_catalog(
    command: SetCatalog, catalog: Catalog, history: bytes, market: Market | None
) -> tuple[Market | None, Reply]:
    if market is None:
        reply: Reply = {"new": True, "first_day": str(catalog.start), "changes": [], "count": 0}
        market = Market.create(catalog, command.seed)
        if history:
            reply["learnt"] = warm_start(market, history_events(history))
        return None if command.dry_run else market, reply
    if command.only_if_new:
        if market.schedule.review(catalog, max([market.day, *market.schedule.pending])):
            log.warning("market %s exists, and differs from its --catalog: use `catalog apply`", quoted(market.name))
        return market, {"new": False}
    if history:
        raise LeasestreamError(f"market {quoted(market.name)} exists, and only a new one can be given a --history")
    first_day, changes = (market.review if command.dry_run else market.apply)(catalog, command.first_day)
    shown = [change[:1000] for change in changes[:_CHANGES_SHOWN]]
    return market, {"new": False, "first_day": day_text(first_day), "changes": shown, "count": len(changes)}
