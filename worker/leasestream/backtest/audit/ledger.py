"""Walks a ledger record by record, beside the events of its market."""

from collections import Counter
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal

from pydantic import TypeAdapter, ValidationError

from leasestream.contract.decode import CheckedArrival, Event
from leasestream.contract.errors import quoted
from leasestream.contract.fields import cause, key_path
from leasestream.contract.records import COST_KINDS, Assignment, Charge, LeasePurchase, LedgerRecord, Statement

from ..replay import Setting
from .credits import Credits
from .facts import Facts, Mismatch, Offer, need
from .stays import Stays
from .units import Units
from .unserved import Unserved

_KINDS = dict(zip(("lease_purchase", "dormant_fee", "assignment"), COST_KINDS, strict=True))


class Audit:
    def __init__(self, setting: Setting, events: Iterable[Event]):
        self.served: dict[int, date] = {}  # by position among the events
        self.day = setting.catalog.start
        self.records = 0
        self.totals: dict[str, Decimal] = dict.fromkeys(COST_KINDS, Decimal(0))  # less credits
        self.credited = Decimal(0)
        self._facts = Facts(setting)
        self._events = [event for event in events if event.market == setting.catalog.market]
        self._arrivals = {n: event for n, event in enumerate(self._events) if isinstance(event, CheckedArrival)}
        self._positions: dict[str, list[int]] = {}
        for position, arrival in self._arrivals.items():
            self._positions.setdefault(arrival.id, []).append(position)
        self._position = -1  # of the arrival served last
        self._units, self._stays, self._credits = Units(self._facts), Stays(self._facts, self._events), Credits()
        self._open_day()

    def _open_day(self) -> None:
        self._terms, self._oldest = self._facts.on(self.day), self._facts.oldest(self.day)
        self._units.open_day(self.day)
        self._renewing = True
        self._used = set(self._stays.most)  # the offers that may have had a client today
        self._served_at: set[Offer] = set()
        self._amounts = dict.fromkeys(COST_KINDS, Decimal(0))
        self._counts: Counter[str] = Counter()

    def check(self, ledger: Iterable[object]) -> None:
        """Raises `Mismatch` at the first fault. The last day may be open."""
        parse = TypeAdapter[LedgerRecord](LedgerRecord).validate_python
        ids: set[str] = set()
        for self.records, fields in enumerate(ledger, 1):
            try:
                self._fill_amounts(fields)
                record = parse(fields)
                need(isinstance(fields, dict) and isinstance(fields.get("amount", ""), str), "amount is not a string")
                need(record.id not in ids, "its id is used twice")
                ids.add(record.id)
                self._check_record(record)
            except ValidationError as errors:
                error = errors.errors()[0]
                raise Mismatch(f"record {self.records}: {key_path(error['loc'][1:])} {cause(error)}") from None
            except Mismatch as fault:
                raise Mismatch(f"record {self.records}: {fault}") from None
        need(not self._units.closing, f"the ledger stops in the middle of closing {self.day}")
        self._stays.pass_to(len(self._events), self.day)
        unserved = Unserved(self._facts, self._events, self.served, self._stays.by_position, self._units)
        unserved.check(self._positions, self.day)

    def _fill_amounts(self, fields: object) -> None:
        """The first release's CSV gave only the sum of several connections. That sum is still checked."""
        match fields:
            case {"arrival_id": str(name), "connections": [_, _, *_] as links} if name in self._positions:
                copies = self._positions[name]
                arrival = self._arrivals[next((n for n in copies if n > self._position), copies[-1])]
                for link in links:
                    match link:
                        case {"amount": None, "facility": str(facility), "services": [str(service), *_]}:
                            is_known = (facility, service) in self._terms.offers
                            costs = self._terms.connecting_costs(arrival, (facility, service)) if is_known else []
                            link["amount"] = costs[0] if costs else 0

    def _check_record(self, record: LedgerRecord) -> None:
        catalog = self._terms.catalog
        need(record.seq == self.records, f"seq is {record.seq}")
        need((record.market, record.currency) == (catalog.market, catalog.currency), "wrong market or currency")
        need(record.day == self.day, f"day is {record.day}, and the open day is {self.day}")
        need(not catalog.end or self.day <= catalog.end, "it is after the market's end")
        if isinstance(record, LeasePurchase) and record.reason == "renewal" and not record.credits:
            need(self._renewing, "a renewal comes before the day's other records")
        elif self._renewing:
            self._end_renewals()
        if isinstance(record, Statement):
            self._statement(record)
            return
        if record.credits:
            self._credit(record, record.credits)
        else:
            self._charge(record)
        kind = _KINDS[record.type]
        self._amounts[kind] += record.amount
        self.totals[kind] += record.amount
        self._counts[kind] += 1

    def _charge(self, record: Charge) -> None:
        if isinstance(record, Assignment):
            self._assignment(record)
        elif isinstance(record, LeasePurchase):
            self._units.lease(record, self._stays.most[record.facility, record.service])
        else:
            self._units.fee(record)
        self._credits.charge(record)

    def _end_renewals(self) -> None:
        self._renewing = False
        for offer, most in self._stays.most.items():
            if most > (places := self._terms.offers[offer].places(self._units.held(offer))):
                load = self._stays.least(offer, self._position, self._facts.midnight(self.day))
                need(load <= places, f"{offer} began the day with a load of {load}, and {places} places under lease")

    def _credit(self, record: Charge, charge_id: str) -> None:
        in_full = self._credits.credit(record, charge_id)
        self.credited -= record.amount
        if not isinstance(record, LeasePurchase):
            return
        offer = record.facility, record.service
        lease, listing = self._units.running(offer, charge_id), self._terms.offers[offer]
        if not (in_full and lease):
            need(not record.ends_lease, "only a running lease that is credited in full can end")
            return
        places, uncounted = listing.places(self._units.held(offer, without=lease)), not listing.terms.capacity
        if record.ends_lease:
            load = self._stays.least(offer, self._position, self._facts.midnight(self.day + timedelta(1)))
            need(max(load, uncounted and offer in self._served_at) <= places, "it ends a lease that a client needs")
            self._units.end(offer, lease)
        else:
            load = max(self._stays.most[offer], uncounted and offer in self._used)
            need(load > places, "the lease is credited in full and no client needs it, so it should end")

    def _assignment(self, record: Assignment) -> None:
        need(record.arrival_id in self._positions, f"there is no arrival {quoted(record.arrival_id)}")
        need(not self._units.closing, "it comes after the day's dormant fees")
        copies, faults = self._positions[record.arrival_id], []
        offers = [(link.facility, service) for link in record.connections for service in link.services]
        for position in sorted(copies, key=lambda position: position < self._position):  # the next in the file first
            arrival = self._arrivals[position]
            try:
                need(not self._is_remembered(arrival, copies), f"arrival {quoted(arrival.id)} is served twice")
                self._serves(record, arrival)
                self._fits(arrival, position, offers)
            except Mismatch as fault:
                faults.append(fault)
                continue
            self.served[position], self._position = self.day, position
            self._stays.pass_to(position, self.day)
            self._used.update(offers)
            self._served_at.update(offers)
            if arrival.stay_days != 1 or any(self._terms.offers[offer].terms.capacity for offer in offers):
                self._stays.enter(position, arrival, offers, self.day, {self._events[n].source for n in copies})
            return
        raise faults[0]

    def _is_remembered(self, arrival: CheckedArrival, copies: list[int]) -> bool:
        twins = (self._events[n] for n in copies if n in self.served and self._events[n].source == arrival.source)
        return any(self._facts.date_of(twin) >= self._oldest for twin in twins)

    def _serves(self, record: Assignment, arrival: CheckedArrival) -> None:
        dated, links, terms = self._facts.date_of(arrival), record.connections, self._terms
        earliest = dated - timedelta(self._facts.wall_clock)  # a producer's clock may be a little ahead
        need(earliest <= self.day and dated >= self._oldest, f"the arrival is dated {dated}")
        need(record.late == (dated < self.day), f"late is wrong for an arrival dated {dated}")
        need(not terms.refuses_place(arrival), "the arrival's location or costs should have been rejected")
        provided, asked = [s for link in links for s in link.services], set(map(terms.service, arrival.services))
        need(set(provided) == asked and len(provided) == len(asked), "the services are not those asked for")
        need(len({link.facility for link in links}) == len(links), "one facility is connected twice")
        for link in links:
            need(link.services, f"{quoted(link.facility)} provides nothing")
            for service in link.services:
                offer = link.facility, service
                need(offer in terms.offers and self._units.places(offer), f"{offer} is not leased for new clients")
                need(not terms.offers[offer].is_closed(self.day), f"{offer} is closed")
                costs = terms.connecting_costs(arrival, offer)
                if link.amount not in costs:
                    truth = f"costs {costs[0]}" if costs else "is out of the client's reach"
                    raise Mismatch(f"the connection to {offer} is billed {link.amount}, and {truth}")
        need(record.amount == sum(link.amount for link in links), "the connections do not add up to the amount")

    def _fits(self, arrival: CheckedArrival, position: int, offers: list[Offer]) -> None:
        for offer in offers:
            if self._stays.most[offer] + arrival.size > (places := self._units.places(offer)):
                now = max(self._facts.instant_of(arrival), self._facts.midnight(self.day))
                load = self._stays.least(offer, position, now) + arrival.size
                need(load <= places, f"it brings the load of {offer} to {load}, with {places} places under lease")

    def _statement(self, record: Statement) -> None:
        self._units.close_day()
        for kind in COST_KINDS:
            need(getattr(record.totals, kind) == self._amounts[kind], f"totals.{kind} should be {self._amounts[kind]}")
            need(getattr(record.counts, kind) == self._counts[kind], f"counts.{kind} should be {self._counts[kind]}")
        self._stays.close_day(self.day)
        self.day += timedelta(1)
        self._open_day()
