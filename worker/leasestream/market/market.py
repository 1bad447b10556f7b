"""One market. The rules:

1. There is one open day. Decisions are made on it; a closed day never changes.
2. An arrival is rejected, dropped as a repeat, or served. Only a served one moves the calendar, and only on the
   event clock.
3. The policy chooses leases. The client then gets the cheapest cover among the leases held.
4. At the close of a day each offer that is neither leased nor closed owes its fee, and a statement ends the day.
5. The ledger depends on the catalogs, the seed and the order of arrivals, never on how they are batched.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from hashlib import blake2s
from typing import Any
from zoneinfo import ZoneInfo

import msgspec

from leasestream.contract import limits
from leasestream.contract.catalog import Catalog
from leasestream.contract.decode import CheckedArrival
from leasestream.contract.errors import LeasestreamError, Rejected, quoted
from leasestream.contract.money import minor_units
from leasestream.contract.times import SECOND_US, day_at, day_start_us, day_text, localize
from leasestream.solver.holdings import Holdings, Lease, Purchase
from leasestream.solver.policy import Policy
from leasestream.solver.reach import NO_LINK, Client
from leasestream.solver.registry import POLICIES

from .books import Books, Record
from .rows import StoredRow, pack, unpack
from .schedule import Schedule
from .seen import SeenIds
from .terms import Terms

_encode = msgspec.msgpack.Encoder().encode


class Market:
    def __init__(self, schedule: Schedule, day: int, replay: bool = False):
        catalog = schedule.terms.catalog
        self.schedule = schedule
        self.name = catalog.market
        self.zone = ZoneInfo(catalog.timezone)
        self.follows_arrivals = replay or catalog.clock == "event"
        self.day = day  # the open day; once the market has ended, the day after its last
        self.repeats = 0
        self.books = Books()
        self.holdings = Holdings()
        self.seen = SeenIds()
        self.policy = POLICIES[catalog.policy](self.holdings)
        self._policy_name: str | None = catalog.policy
        self._policy_rows: set[tuple[str, str]] = set()
        self._stale_rows: set[tuple[str, str]] = set()
        self._key_prefix = _encode(self.name)

    @classmethod
    def create(cls, catalog: Catalog, seed: int, replay: bool = False) -> "Market":
        """`seed` counts if the catalog has none. A replay follows the arrivals' dates, whatever the catalog's clock."""
        if catalog.seed is None:
            catalog = catalog.model_copy(update={"seed": seed})
        market = cls(Schedule(Terms(catalog)), catalog.start.toordinal(), replay)
        market._adopt_terms()
        market._open_day()
        return market

    def use_policy(self, policy: Policy) -> None:
        """For a replay, before its first arrival: this policy decides, whichever the catalogs name."""
        self.policy, self._policy_name = policy, None
        policy.open_day(self.board)

    @property
    def catalog(self) -> Catalog:
        return self.schedule.terms.catalog

    # The calendar

    def _adopt_terms(self) -> None:
        self.board = self.schedule.terms.board(self.catalog.seed or 0)
        self.books.adopt(self.schedule.terms)
        if self._policy_name not in (None, self.catalog.policy):
            self._policy_name = self.catalog.policy
            self.policy = POLICIES[self.catalog.policy](self.holdings)
            self._stale_rows, self._policy_rows = self._stale_rows | self._policy_rows, set()

    def _open_day(self) -> None:
        self.ended = self.board.end is not None and self.day > self.board.end
        self.board.open_day(self.day)
        self.holdings.open_day(self.board)
        self.books.open_day(self.day)
        self.seen.forget_before(self.day - limits.BEHIND_DAYS)
        self.policy.open_day(self.board)
        self._hours = day_start_us(self.day, self.zone), day_start_us(self.day + 1, self.zone)
        self._serviceable = [
            bytearray((int.from_bytes(buyable) | int.from_bytes(live)).to_bytes(len(live)))
            for buyable, live in zip(self.board.buyable, self.holdings.live, strict=True)
        ]

    def close_through(self, last_day: int) -> None:
        while self.day <= last_day and not self.ended:
            self._buy(self.policy.close_day())
            for service, facility, fee in self.holdings.dormant():
                self.holdings.spent += fee
                self.books.fee(service, facility, fee)
            self.books.statement()
            self.day += 1
            if self.schedule.turn_to(self.day):
                self._adopt_terms()
            self._open_day()

    def is_due(self, now_us: int) -> bool:
        """Whether the real clock has passed the open day of a wall-clock market."""
        return now_us >= self._hours[1] and not self.follows_arrivals and not self.ended

    def tick(self, now_us: int) -> None:
        if self.is_due(now_us):
            self.close_through(day_at(now_us, self.zone) - 1)

    def review(self, catalog: Catalog, first_day: int | None) -> tuple[int, list[str]]:
        """The day from which a new catalog would hold, by default the next, and what would change."""
        first_day = self.day + 1 if first_day is None else first_day
        changes = self.schedule.review(catalog, first_day)
        if changes and self.ended:
            raise LeasestreamError(f"the market ended on {self.catalog.end}")
        earliest = self.day + 1 if self.books.seq or self.day > self.board.start else self.day
        if changes and first_day < earliest:
            raise LeasestreamError(f"billed days never change: the earliest day for a change is {day_text(earliest)}")
        return first_day, changes

    def apply(self, catalog: Catalog, first_day: int | None) -> tuple[int, list[str]]:
        first_day, changes = self.review(catalog, first_day)
        if changes:
            self.schedule.add(catalog, first_day)
            if self.schedule.turn_to(self.day):
                self._adopt_terms()
                self._open_day()
        return first_day, changes

    # Arrivals

    def serve(self, arrivals: Sequence[CheckedArrival], now_us: int) -> list[tuple[int, Rejected]]:
        """`now_us` is the real time at which they were received. Gives the positions of those rejected."""
        rejected = []
        horizon = now_us + limits.FUTURE_MINUTES * 60 * SECOND_US
        step, prefix = self.schedule.terms.places.chunk, self._key_prefix
        for offset in range(0, len(arrivals), step):
            chunk = arrivals[offset : offset + step]
            keys = [blake2s(prefix + arrival.id.encode()).digest()[:16] for arrival in chunk]
            self.seen.prepare(keys)
            self.schedule.terms.places.prepare(chunk)
            for position, arrival in enumerate(chunk):
                try:
                    self._serve(arrival, keys[position], horizon)
                except Rejected as refusal:
                    rejected.append((offset + position, Rejected(refusal.code, refusal.message, arrival.id, self.name)))
            self.schedule.terms.places.release()
        return rejected

    def _serve(self, arrival: CheckedArrival, key: bytes, horizon: int) -> None:
        instant = arrival.time_us if arrival.has_offset else localize(arrival.time_us, self.zone)
        place: Any = arrival.place
        if type(place) is dict:
            decimals = self.catalog.decimals
            place = sorted([(name, minor_units(cost, decimals)) for name, cost in place.items()])
        services = arrival.services if len(arrival.services) == 1 else sorted(set(arrival.services))
        digest = blake2s(_encode((instant, services, place))).digest()[:8]
        if known := self.seen.digest_of(key):
            if known != digest:
                raise Rejected("id_conflict", "id: was already used for an arrival with other content")
            self.repeats += 1
            return
        if instant > horizon:
            raise Rejected("in_future", f"time: is more than {limits.FUTURE_MINUTES} minutes ahead of the real clock")
        dated = self.day
        if not self._hours[0] <= instant < self._hours[1] or self.ended:
            dated = day_at(instant, self.zone)
            self._check_date(dated)
            if dated > self.day and self.follows_arrivals:
                terms = self.schedule.terms_on(dated)
                client = terms.places.client(arrival)
                if terms is not self.schedule.terms:
                    terms.places.release()
                _check_reach(client, terms, {s: self._serviceable_on(dated, terms, s) for s, _ in client})
                self.close_through(dated - 1)
        client = self.schedule.terms.places.client(arrival)
        for service, reach in client:
            if reach.first(self._serviceable[service]) == NO_LINK:
                _check_reach(client, self.schedule.terms, dict(enumerate(self._serviceable)))
        self.seen.add(key, digest, dated)
        if purchases := self.policy.serve(client):
            self._buy(purchases)
        self.books.assignment(arrival.id, key, dated, client, self.holdings.connect(client))

    def _check_date(self, dated: int) -> None:
        if self.ended:
            raise Rejected("market_ended", f"market: ended on {self.catalog.end}")
        when, today = f"time: {day_text(dated)} is", f"the open day, {day_text(self.day)}"
        if dated < self.board.start:
            raise Rejected("outside_term", f"{when} before the market's start, {self.catalog.start}")
        if dated < self.day - limits.BEHIND_DAYS:
            raise Rejected("too_old", f"{when} more than {limits.BEHIND_DAYS} days before {today}")
        for day in sorted({dated, *(first_day - 1 for first_day in self.schedule.pending if first_day <= dated)}):
            end = self.schedule.terms_on(day).catalog.end
            if end and day > end.toordinal():
                raise Rejected("outside_term", f"{when} after the market's end, {end}")
        if dated > self.day + limits.AHEAD_DAYS:
            raise Rejected("too_far_ahead", f"{when} more than {limits.AHEAD_DAYS} days after {today}")

    def _serviceable_on(self, day: int, terms: Terms, service: int) -> bytearray:
        marks = bytearray(len(terms.facilities))
        for facility, offer in terms.offers[service].items():
            lease = self.holdings.leases.get((service, facility))
            if offer.options or max(offer.granted_until, lease.last_day if lease else 0) >= day:
                marks[facility] = not any(first <= day <= last for first, last in offer.closures)
        return marks

    def _buy(self, purchases: Iterable[Purchase]) -> None:
        for purchase in purchases:
            if purchase.option not in self.board.options[purchase.service].get(purchase.facility, ()):
                raise RuntimeError("the policy chose a lease that is not on offer today")
            self.holdings.buy(purchase)
            self.books.lease(purchase, self.board.last_day(purchase.option.days))

    # Output and state

    def take_records(self) -> list[Record]:
        records, self.books.records = self.books.records, []
        return records

    def take_rows(self) -> Iterator[StoredRow]:
        """The rows that changed since the last call."""
        header = {"day": self.day, "repeats": self.repeats, "books": self.books.save()}
        yield "markets", "header", pack(header)
        rows: dict[tuple[str, str], Any] = dict.fromkeys(sorted(self._stale_rows))
        self._stale_rows = set()
        for table, name, value in self.policy.take_rows():
            if value is not None:
                self._policy_rows.add((table, name))
                rows[table, name] = value
            elif (table, name) in self._policy_rows:
                self._policy_rows.remove((table, name))
                rows[table, name] = None
        rows |= {("catalogs", name): value for name, value in self.schedule.take_rows()}
        rows |= {("leases", f"{s}/{f}"): lease for s, f, lease in self.holdings.take_changes()}
        rows |= {("seen", name): value for name, value in self.seen.take_rows()}
        rows |= {("days", name): value for name, value in self.books.take_days()}
        for (table, name), value in rows.items():
            yield table, name, None if value is None else pack(value)

    @classmethod
    def restore(cls, stored: Mapping[str, Mapping[str, bytes]], replay: bool = False) -> "Market":
        """From rows by table and name."""
        rows = {table: {name: unpack(value) for name, value in named.items()} for table, named in stored.items()}
        header = rows["markets"]["header"]
        market = cls(Schedule.load(rows["catalogs"]), header["day"], replay)
        market.repeats = header["repeats"]
        market.books.load(header["books"], rows.get("days", {}))
        market.seen.load(rows.get("seen", {}))
        for name, lease in rows.get("leases", {}).items():
            service, facility = map(int, name.split("/"))
            market.holdings.leases[service, facility] = Lease(*lease)
        for table in ("edge_values", "planner"):
            for name, value in rows.get(table, {}).items():
                market._policy_rows.add((table, name))
                market.policy.load(table, name, value)
        market._adopt_terms()
        market._open_day()
        return market


def _check_reach(client: Client, terms: Terms, serviceable: Mapping[int, bytearray]) -> None:
    for service, reach in client:
        if reach.first(serviceable[service]) == NO_LINK:
            raise Rejected(
                "unreachable", f"services: no open facility in reach offers {quoted(terms.services[service])}"
            )
