"""The units of each offer that the ledger has leased or laid to rest, and what each such record should cost."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal

from leasestream.contract.errors import quoted
from leasestream.contract.records import DormantFee, LeasePurchase

from .facts import Facts, Listing, Offer, need


@dataclass
class Lease:
    record: LeasePurchase
    last_day: date  # brought forward if a credit ends it
    only_for_stayers: bool  # renewed past the offer's limit, so it makes no room for anyone new


class Units:
    def __init__(self, facts: Facts):
        self._facts = facts
        self._bought: dict[Offer, list[Lease]] = defaultdict(list)  # ever
        self._running: dict[Offer, list[Lease]] = {}
        self._resting: dict[Offer, list[date]] = {}  # each unit's last day of rest, soonest first
        self.open_day(facts.start)

    def open_day(self, day: date) -> None:
        self._day, self._terms = day, self._facts.on(day)
        self.closing: set[Offer] = set()  # those with a fee or a term today
        self._charged: set[Offer] = set()
        self._running = {o: [each for each in leases if each.last_day >= day] for o, leases in self._running.items()}
        self._resting = {offer: [last for last in days if last >= day] for offer, days in self._resting.items()}
        self._places: dict[Offer, float] = {}

    def _count(self, offer: Offer, day: date, leases: list[Lease]) -> int:
        terms = self._facts.on(day).offers[offer].terms
        units = sum(units for until, units in terms.held() if until >= day)
        units += sum(lease.record.units or 1 for lease in leases if lease.last_day >= day)
        return units if terms.capacity else min(units, 1)

    def held(self, offer: Offer, without: Lease | None = None) -> int:
        return self._count(offer, self._day, [each for each in self._running.get(offer, ()) if each is not without])

    def _idle(self, offer: Offer) -> int:
        return max(0, self._terms.offers[offer].units - self.held(offer) - len(self._resting.get(offer, ())))

    def _most_open(self, offer: Offer, day: date, leases: list[Lease]) -> int:
        """The offer's units, or more if leases that were bought before it shrank are still running."""
        regular = [lease for lease in leases if not lease.only_for_stayers]
        return max(self._facts.on(day).offers[offer].units, self._count(offer, day, regular))

    def places(self, offer: Offer) -> float:
        """Under lease today, and open to new clients."""
        if offer not in self._places:
            units = min(self.held(offer), self._most_open(offer, self._day, self._running.get(offer, [])))
            self._places[offer] = self._terms.offers[offer].places(units)
        return self._places[offer]

    def most_places(self, offer: Offer, day: date, open_day: date) -> float:
        """What new clients could have on that day with every unit leased, as it looked on the open day."""
        known = [lease for lease in self._bought[offer] if lease.record.day <= open_day]
        return self._facts.on(day).offers[offer].places(self._most_open(offer, day, known))

    def _units_of(self, record: LeasePurchase | DormantFee, offer: Offer, renewal: bool = False) -> tuple[Listing, int]:
        need(offer in self._terms.offers, f"{offer} is not on offer")
        listing = self._terms.offers[offer]
        need(listing.units or renewal, f"{offer} is not on offer")
        need(not listing.is_closed(self._day) or renewal, f"{offer} is closed")
        need(offer not in self._charged, f"{offer} already paid today's dormant fee")
        by_unit = listing.terms.capacity is not None
        need(by_unit == (record.units is not None), "units must be given if, and only if, the offer has a capacity")
        return listing, record.units or 1

    def lease(self, record: LeasePurchase, overnight_load: int) -> None:
        offer, renewal = (record.facility, record.service), record.reason == "renewal"
        listing, units = self._units_of(record, offer, renewal)
        terms, held, running = listing.terms, self.held(offer), self._running.setdefault(offer, [])
        need(offer not in self.closing, f"{offer} was laid to rest today")
        need(record.lease_type in terms.prices, f"{offer} has no price for {quoted(record.lease_type)}")
        recalled = min(len(self._resting.get(offer, ())), max(0, units - self._idle(offer)))
        recall_fee = recalled * (terms.recall_fee or Decimal(0))
        need((record.recall_fee or 0) == recall_fee, f"recall_fee should be {recall_fee}, for {recalled} resting units")
        price = units * terms.prices[record.lease_type] + recall_fee
        need(record.amount == price, f"amount is {record.amount}, and the catalog's price is {price}")
        origin = self._facts.start if self._terms.catalog.alignment == "grid" else self._day
        last = listing.last_day(record.lease_type, self._day, origin)
        dates = record.first_day, record.last_day
        need(dates == (self._day, last), f"the lease should run {self._day} to {last}")
        past_limit = held + units > listing.units
        if renewal:
            need(listing.places(held) < overnight_load, f"no one who stayed at {offer} lacks a place")
            if past_limit or listing.is_closed(self._day):
                need(listing.places(held + units - 1) < overnight_load, "more is renewed than those who stayed need")
        elif terms.capacity:
            need(not past_limit, f"{held + units} units of {offer} are under lease, and it has {listing.units}")
        else:
            today = (each.record.lease_type for each in running if each.record.day == self._day)
            need(record.lease_type not in today, "the same lease is bought twice")
        running.append(lease := Lease(record, last, renewal and past_limit))
        self._bought[offer].append(lease)
        del self._resting.get(offer, [])[:recalled]
        self._places.pop(offer, None)

    def running(self, offer: Offer, record_id: str) -> Lease | None:
        return next((lease for lease in self._running.get(offer, ()) if lease.record.id == record_id), None)

    def end(self, offer: Offer, lease: Lease) -> None:
        lease.last_day = self._day - timedelta(1)
        self._running[offer].remove(lease)
        self._places.pop(offer, None)

    def fee(self, record: DormantFee) -> None:
        offer = record.facility, record.service
        listing, units = self._units_of(record, offer)
        idle, dates = self._idle(offer), (record.first_day, record.last_day)
        need(idle, f"{offer} is leased or resting, and owes no dormant fee")
        self.closing.add(offer)
        if record.term is None:
            fee = listing.terms.dormant_fee * idle
            need(units == idle, f"units is {units}, and {idle} are neither leased nor resting")
            need(fee and record.amount == fee, f"amount is {record.amount}, and the catalog's fee is {fee}")
            need(dates == (None, None), "it has the dates of a term, and names none")
            self._charged.add(offer)
            return
        prices = listing.terms.dormancy or {}
        need(record.term in prices, f"{offer} has no dormancy term {quoted(record.term)}")
        price, last = units * prices[record.term], listing.last_day(record.term, self._day, self._day)
        need(units <= idle, f"{units} units are laid to rest, and {idle} are neither leased nor resting")
        need(record.amount == price, f"amount is {record.amount}, and the catalog's price is {price}")
        need(dates == (self._day, last), f"the term should run {self._day} to {last}")
        self._resting[offer] = sorted(self._resting.get(offer, []) + [last] * units)

    def close_day(self) -> None:
        for offer, listing in self._terms.offers.items():
            if listing.terms.dormant_fee and offer not in self._charged and self._idle(offer):
                need(listing.is_closed(self._day), f"the dormant fee of {offer} is missing")
