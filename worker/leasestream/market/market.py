"""One market. The rules:

1. There is one open day. Decisions are made on it; a closed day never changes.
2. An arrival is rejected, dropped as a repeat, or served. Only a served one moves the calendar, and only on the
   event clock.
3. The policy chooses leases. The client then gets the cheapest cover among the leases held.
4. At the close of a day each offer that is neither leased nor closed owes its fee, and a statement ends the day.
5. The ledger depends on the catalogs, the seed and the order of arrivals, never on how they are batched.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from hashlib import blake2s
from zoneinfo import ZoneInfo

import msgspec

from leasestream.contract import limits
from leasestream.contract.catalog import Catalog
from leasestream.contract.decode import CheckedArrival
from leasestream.contract.errors import LeasestreamError, Rejected
from leasestream.contract.money import minor_units
from leasestream.contract.times import SECOND_US, day_at, day_start_us, day_text, localize
from leasestream.solver.holdings import Holdings, Purchase
from leasestream.solver.policy import Policy
from leasestream.solver.reach import NO_LINK
from leasestream.solver.registry import POLICIES

from .admission import check_date, check_reach, serviceable_on
from .books import Books, Record
from .schedule import Schedule
from .seen import SeenIds
from .terms import Terms

_encode = msgspec.msgpack.Encoder().encode


class Market:
    """`load` fills in what was saved, before the day is opened: see `saving`."""

    def __init__(
        self, schedule: Schedule, day: int, replay: bool = False, load: Callable[["Market"], None] = lambda _: None
    ):
        catalog = schedule.terms.catalog
        self.schedule = schedule
        self.name = catalog.market
        self.zone = ZoneInfo(catalog.timezone)
        self.follows_arrivals = replay or catalog.clock == "event"
        self.day = day  # the open day; once the market has ended, the day after its last
        self.repeats = 0
        self.board = schedule.terms.board()
        self.books = Books(schedule.terms, day)
        self.holdings = Holdings(self.board)
        self.seen = SeenIds()
        self.policy = POLICIES[catalog.policy](self.holdings)
        self.policy_rows: set[tuple[str, str]] = set()  # the names of those that are stored
        self.stale_rows: set[tuple[str, str]] = set()  # those of a policy that has been replaced
        self._policy_name: str | None = catalog.policy
        self._key_prefix = _encode(self.name)
        load(self)
        self._open_day()

    @classmethod
    def create(cls, catalog: Catalog, seed: int, replay: bool = False) -> "Market":
        """`seed` counts if the catalog has none. A replay follows the arrivals' dates, whatever the catalog's clock."""
        if catalog.seed is None:
            catalog = catalog.model_copy(update={"seed": seed})
        return cls(Schedule(Terms(catalog)), catalog.start.toordinal(), replay)

    def use_policy(self, policy: Policy) -> None:
        """For a replay, before its first arrival: this policy decides, whichever the catalogs name."""
        self.policy, self._policy_name = policy, None
        policy.open_day(self.board)

    @property
    def catalog(self) -> Catalog:
        return self.schedule.terms.catalog

    # The calendar

    def _adopt_terms(self) -> None:
        self.board = self.schedule.terms.board()
        if self._policy_name not in (None, self.catalog.policy):
            self._policy_name = self.catalog.policy
            self.policy = POLICIES[self.catalog.policy](self.holdings)
            self.stale_rows, self.policy_rows = self.stale_rows | self.policy_rows, set()

    def _open_day(self) -> None:
        self.ended = self.board.end is not None and self.day > self.board.end
        self.board.open_day(self.day)
        self.holdings.open_day(self.board)
        self.books.open_day(self.schedule.terms, self.day)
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
        digest = self._digest(arrival, instant)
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
            check_date(self.schedule, self.day, dated)
            if dated > self.day and self.follows_arrivals:
                self._move_on_for(arrival, dated)
        client = self.schedule.terms.places.client(arrival)
        for service, reach in client:
            if reach.first(self._serviceable[service]) == NO_LINK:
                check_reach(client, self.schedule.terms, self._serviceable.__getitem__)
        self.seen.add(key, digest, dated)
        if purchases := self.policy.serve(client):
            self._buy(purchases)
        self.books.assignment(arrival.id, key, dated, client, self.holdings.connect(client))

    def _digest(self, arrival: CheckedArrival, instant: int) -> bytes:
        """Equal for a repeat, however it is spelt."""
        place: object = arrival.place
        if type(place) is dict:
            decimals = self.catalog.decimals
            place = sorted([(name, minor_units(cost, decimals)) for name, cost in place.items()])
        services = arrival.services if len(arrival.services) == 1 else sorted(set(arrival.services))
        return blake2s(_encode((instant, services, place))).digest()[:8]

    def _move_on_for(self, arrival: CheckedArrival, dated: int) -> None:
        """Closes the days before the arrival's own, unless it could not be served then."""
        terms = self.schedule.terms_on(dated)
        client = terms.places.client(arrival)
        if terms is not self.schedule.terms:
            terms.places.release()
        check_reach(client, terms, partial(serviceable_on, dated, terms, self.holdings))
        self.close_through(dated - 1)

    def _buy(self, purchases: Iterable[Purchase]) -> None:
        for purchase in purchases:
            if purchase.option not in self.board.options[purchase.service].get(purchase.facility, ()):
                raise RuntimeError("the policy chose a lease that is not on offer today")
            self.holdings.buy(purchase)
            self.books.lease(purchase, self.board.last_day(purchase.option.type))

    def take_records(self) -> list[Record]:
        records, self.books.records = self.books.records, []
        return records
