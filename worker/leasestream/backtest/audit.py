"""Recomputes every charge in a ledger from the catalogs and the arrivals. It shares no code with the market."""

from collections import Counter
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal

from pydantic import TypeAdapter, ValidationError

from leasestream.contract import limits
from leasestream.contract.decode import CheckedArrival
from leasestream.contract.errors import quoted
from leasestream.contract.fields import cause, key_path
from leasestream.contract.records import COST_KINDS, Assignment, DormantFee, LeasePurchase, LedgerRecord, Statement

from .audit_facts import Facts, Offer
from .replay import Setting


class Mismatch(Exception):
    """The ledger is wrong."""


def _need(holds: object, problem: str) -> None:
    if not holds:
        raise Mismatch(problem)


class Audit:
    def __init__(self, setting: Setting, arrivals: Iterable[CheckedArrival]):
        self.facts = Facts(setting)
        self.arrivals = [arrival for arrival in arrivals if arrival.market == setting.catalog.market]
        self.positions: dict[str, list[int]] = {}
        for position, arrival in enumerate(self.arrivals):
            self.positions.setdefault(arrival.id, []).append(position)
        self.served: dict[int, date] = {}  # by position
        self.day = setting.catalog.start
        self.records = 0
        self.totals: dict[str, Decimal] = dict.fromkeys(COST_KINDS, Decimal(0))
        self._until: dict[Offer, date] = {}
        self._open_day()

    def _open_day(self) -> None:
        self._terms = self.facts.on(self.day)
        self._charged: set[Offer] = set()
        self._bought: set[tuple[Offer, str]] = set()
        self._amounts = dict.fromkeys(COST_KINDS, Decimal(0))
        self._counts: Counter[str] = Counter()

    def check(self, ledger: Iterable[object]) -> None:
        """Raises `Mismatch` at the first fault. The last day may be open."""
        parse = TypeAdapter[LedgerRecord](LedgerRecord).validate_python
        ids: set[str] = set()
        for self.records, fields in enumerate(ledger, 1):
            try:
                record = parse(fields)
                _need(isinstance(fields, dict) and isinstance(fields.get("amount", ""), str), "amount is not a string")
                _need(record.id not in ids, "its id is used twice")
                ids.add(record.id)
                self._check_record(record)
            except ValidationError as errors:
                error = errors.errors()[0]
                raise Mismatch(f"record {self.records}: {key_path(error['loc'][1:])} {cause(error)}") from None
            except Mismatch as fault:
                raise Mismatch(f"record {self.records}: {fault}") from None
        _need(not self._charged, f"the ledger stops in the middle of closing {self.day}")
        self._check_unserved()

    def _check_record(self, record: LedgerRecord) -> None:
        catalog = self._terms.catalog
        _need(record.seq == self.records, f"seq is {record.seq}")
        _need((record.market, record.currency) == (catalog.market, catalog.currency), "wrong market or currency")
        _need(record.day == self.day, f"day is {record.day}, and the open day is {self.day}")
        _need(not catalog.end or self.day <= catalog.end, "it is after the market's end")
        if isinstance(record, Statement):
            self._statement(record)
            return
        if isinstance(record, Assignment):
            kind = self._assignment(record)
        else:
            offer = record.facility, record.service
            _need(offer in self._terms.offers, f"{offer} is not on offer")
            _need(not self._terms.is_closed(offer, self.day), f"{offer} is closed")
            _need(offer not in self._charged, f"{offer} already paid today's dormant fee")
            kind = self._fee(record, offer) if isinstance(record, DormantFee) else self._lease(record, offer)
        self._amounts[kind] += record.amount
        self.totals[kind] += record.amount
        self._counts[kind] += 1

    def _is_held(self, offer: Offer) -> bool:
        return max(self._until.get(offer, date.min), self._terms.granted.get(offer, date.min)) >= self.day

    def _lease(self, record: LeasePurchase, offer: Offer) -> str:
        catalog = self._terms.catalog
        price = self._terms.offers[offer].prices.get(record.lease_type)
        _need(record.amount == price, f"amount is {record.amount}, and the catalog's price is {price}")
        days = int(catalog.lease_types[record.lease_type])
        last = self.day + timedelta(days - 1 - ((self.day - catalog.start).days % days) * (catalog.alignment == "grid"))
        _need((record.first_day, record.last_day) == (self.day, last), f"the lease should run {self.day} to {last}")
        _need((offer, record.lease_type) not in self._bought, "the same lease is bought twice")
        self._bought.add((offer, record.lease_type))
        self._until[offer] = max(last, self._until.get(offer, last))
        return "leases"

    def _fee(self, record: DormantFee, offer: Offer) -> str:
        fee = self._terms.offers[offer].dormant_fee
        _need(not self._is_held(offer), f"{offer} is leased, and owes no dormant fee")
        _need(fee and record.amount == fee, f"amount is {record.amount}, and the catalog's fee is {fee}")
        self._charged.add(offer)
        return "dormant_fees"

    def _assignment(self, record: Assignment) -> str:
        _need(record.arrival_id in self.positions, f"there is no arrival {quoted(record.arrival_id)}")
        positions = self.positions[record.arrival_id]
        _need(not self._is_remembered(positions, self.day), f"arrival {quoted(record.arrival_id)} is served twice")
        faults = []
        previous = next(reversed(self.served), -1)
        for position in sorted(positions, key=lambda position: position < previous):  # of copies, the next in the file
            try:
                self._serves(record, self.arrivals[position])
            except Mismatch as fault:
                faults.append(fault)
            else:
                self.served[position] = self.day
                return "connections"
        raise faults[0]

    def _is_remembered(self, positions: list[int], day: date) -> bool:
        dates = (self.facts.date_of(self.arrivals[position]) for position in positions if position in self.served)
        return any((day - dated).days <= limits.BEHIND_DAYS for dated in dates)

    def _serves(self, record: Assignment, arrival: CheckedArrival) -> None:
        dated, links = self.facts.date_of(arrival), record.connections
        earliest = dated - timedelta(self._terms.catalog.clock == "wall")  # a producer's clock may be a little ahead
        _need(earliest <= self.day <= dated + timedelta(limits.BEHIND_DAYS), f"the arrival is dated {dated}")
        _need(record.late == (dated < self.day), f"late is wrong for an arrival dated {dated}")
        provided = sorted(service for link in links for service in link.services)
        _need(provided == sorted(set(arrival.services)), "the services are not those asked for")
        _need(len({link.facility for link in links}) == len(links), "one facility is connected twice")
        for link in links:
            _need(link.services, f"{quoted(link.facility)} provides nothing")
            for service in link.services:
                offer = link.facility, service
                _need(self._is_held(offer), f"{offer} is not leased")
                _need(not self._terms.is_closed(offer, self.day), f"{offer} is closed")
                costs = self._terms.connecting_costs(arrival, offer)
                if link.amount not in costs:
                    truth = f"costs {costs[0]}" if costs else "is out of the client's reach"
                    raise Mismatch(f"the connection to {offer} is billed {link.amount}, and {truth}")
        _need(record.amount == sum(link.amount for link in links), "the connections do not add up to the amount")

    def _statement(self, record: Statement) -> None:
        for offer, terms in self._terms.offers.items():
            if terms.dormant_fee and offer not in self._charged and not self._is_held(offer):
                _need(self._terms.is_closed(offer, self.day), f"the dormant fee of {offer} is missing")
        for kind in COST_KINDS:
            _need(getattr(record.totals, kind) == self._amounts[kind], f"totals.{kind} should be {self._amounts[kind]}")
            _need(getattr(record.counts, kind) == self._counts[kind], f"counts.{kind} should be {self._counts[kind]}")
        self.day += timedelta(1)
        self._open_day()

    def _check_unserved(self) -> None:
        """Each arrival that is not in the ledger must be one that the rules reject, at its place in the file."""
        wall = self._terms.catalog.clock == "wall"
        latest, day = [], self.day if wall else date.min
        for position in reversed(range(len(self.arrivals))):
            if position in self.served:
                moved_calendar = not wall and self.served[position] == self.facts.date_of(self.arrivals[position])
                day = date.min if moved_calendar else self.served[position]
            latest.append(day)
        day = self.facts.start
        for position, arrival in enumerate(self.arrivals):
            if position in self.served:
                day = max(day, self.served[position])
            elif not self._is_remembered(self.positions[arrival.id], self.facts.date_of(arrival)):
                _need(
                    self.facts.could_be_rejected(arrival, day, max(day, latest[-1 - position])),
                    f"arrival {quoted(arrival.id)} was never served",
                )
