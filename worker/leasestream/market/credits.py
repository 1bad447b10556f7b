"""Credits: a mistake on any day is put right on the open day. The rules:

1. The credits of a charge never add up to more than it.
2. A credit's own id counts once: a repeat gets the first answer, and changes nothing.
3. A lease credited in full ends, unless a client needs it.

The sender brings the charge from the ledger, so the market keeps only a row for each credit and each charge credited.
"""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from hashlib import blake2b
from typing import NamedTuple

from msgspec import convert

from leasestream.contract.credit import Credit
from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.contract.money import amount_text, minor_units
from leasestream.contract.records import Charge, LeasePurchase
from leasestream.solver.board import UNLIMITED
from leasestream.solver.holdings import Holdings

from .books import Books
from .terms import Terms


class _Given(NamedTuple):
    charge: str  # its id
    asked: int | None
    record: bytes


class Credits:
    def __init__(self) -> None:
        self._given: dict[str, _Given] = {}  # by a hash of the credit's id, which is users' text
        self._totals: dict[str, int] = {}  # by charge
        self._unsaved: dict[str, object] = {}

    def give(self, credit: Credit, charge: Charge, terms: Terms, books: Books, holdings: Holdings) -> bytes:
        """Gives the credit's ledger record. Raises, with nothing changed, if the rules refuse it."""
        catalog, name = terms.catalog, blake2b(credit.id.encode(), digest_size=16).hexdigest()
        asked = None if credit.amount is None else _exact(credit.amount, catalog.decimals, catalog.currency)
        if given := self._given.get(name):
            if (given.charge, given.asked) != (charge.id, asked):
                raise LeasestreamError(f"the id {quoted(credit.id)} was used for another credit, of {given.charge}")
            return given.record
        if catalog.end and books.day > catalog.end.toordinal():
            raise LeasestreamError(f"the market ended on {catalog.end}, so it has no open day to take a credit")
        if charge.market != catalog.market or charge.seq > books.seq:
            raise LeasestreamError(f"market {quoted(catalog.market)} has no record {charge.id}")
        if charge.credits:
            raise LeasestreamError(f"{charge.id} is itself a credit, of {charge.credits}")
        before = self._totals.get(charge.id, 0)
        left = minor_units(charge.amount, catalog.decimals) - before
        if not 0 < (amount := left if asked is None else asked) <= left:
            have = f"{amount_text(left, catalog.decimals)} {catalog.currency} left to credit"
            raise LeasestreamError(f"{charge.id} has {have}" + f", not {credit.amount}" * (asked is not None))
        ends = amount == left and isinstance(charge, LeasePurchase) and _end_unless_needed(charge, terms, holdings)
        books.credit(credit, charge, before, amount, ends)
        self._given[name] = self._unsaved[f"id/{name}"] = _Given(charge.id, asked, books.records[-1][2])
        self._totals[charge.id] = self._unsaved[f"of/{charge.id}"] = before + amount
        return self._given[name].record

    def take_rows(self) -> Iterator[tuple[str, object]]:
        unsaved, self._unsaved = self._unsaved, {}
        return iter(unsaved.items())

    def load(self, rows: Mapping[str, object]) -> None:
        self._given = {name[3:]: convert(row, _Given) for name, row in rows.items() if name.startswith("id/")}
        self._totals = {name[3:]: convert(row, int) for name, row in rows.items() if name.startswith("of/")}


def _exact(amount: Decimal, decimals: int, currency: str) -> int:
    if amount != round(amount, decimals):
        raise LeasestreamError(f"the amount {amount} has more decimals than {currency}, which has {decimals}")
    return minor_units(amount, decimals)


def _end_unless_needed(charge: LeasePurchase, terms: Terms, holdings: Holdings) -> bool:
    """An offer with no capacity counts no places, so anyone that it has served today still needs it."""
    offer = terms.service_index[charge.service], terms.facility_index[charge.facility]
    wanted = charge.first_day.toordinal(), charge.last_day.toordinal(), charge.lease_type
    leases, units = holdings.leases.get(offer, []), charge.units or 1
    for lease in leases:
        if (lease.first_day, lease.last_day, terms.types[lease.type].name) == wanted and lease.units >= units:
            offered, today = holdings.board.terms(offer), holdings.board.day
            if offered.capacity == UNLIMITED:
                needed = holdings.occupancy.used_on(offer, today) and len(leases) == 1 and offered.granted_until < today
            else:
                needed = holdings.units(offer) - units < offered.units_for(holdings.occupancy.load.get(offer, 0))
            if not needed:
                holdings.end(offer, lease, units)
            return not needed
    return False
