"""One market. The rules:

1. There is one open day. Decisions are made on it; a closed day never changes.
2. An event is rejected, dropped as a repeat, or taken. Only one that is taken moves the calendar, and only on the
   event clock.
3. The policy chooses leases. With capacities it also places the client; without, the client gets the cheapest cover
   among the leases held. At every moment each offer's load fits its places.
4. A client is never moved or turned out. As a day opens, leases are renewed for those who stayed overnight.
5. At the close each unit that is neither leased, resting nor closed owes its fee, and a statement ends the day.
6. The ledger depends on the catalogs, the seed and the order of events, never on how they are batched.
"""

from collections.abc import Callable, Sequence
from zoneinfo import ZoneInfo

from leasestream.contract import limits
from leasestream.contract.catalog import Catalog
from leasestream.contract.credit import Credit
from leasestream.contract.decode import OPEN_STAY, CheckedArrival, CheckedDeparture, Event, instant_us
from leasestream.contract.errors import LeasestreamError, Rejected
from leasestream.contract.records import Charge
from leasestream.contract.times import SECOND_US, day_at, day_start_us, day_text, localize
from leasestream.solver.cover import Cover
from leasestream.solver.holdings import Holdings
from leasestream.solver.occupancy import Visit
from leasestream.solver.policy import Policy
from leasestream.solver.reach import NO_LINK, Client
from leasestream.solver.registry import policy_class

from .admission import check_date, check_room, check_term
from .books import Books, Record
from .buying import Buying, offers_in
from .credits import Credits
from .crowds import serve_crowds
from .identity import Identity
from .schedule import Schedule
from .seen import SeenIds
from .stays import Stay, Stays
from .terms import Terms
from .usage import Usage

_NO_CONTENT = bytes(4)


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
        self.oldest_day = 0  # that an arrival may be dated. It never moves back, since the ids before it are forgotten
        self.repeats = 0
        self.board = schedule.terms.board()
        self.holdings = Holdings(self.board)
        self.books = Books(schedule.terms, day)
        self.seen = SeenIds()
        self.stays = Stays(self.holdings.occupancy)
        self.credits = Credits()
        self.usage = Usage()
        self.policy = policy_class(catalog.policy, self.board)(self.holdings)
        self.policy_rows: set[tuple[str, str]] = set()  # the names of those that are stored
        self.stale_rows: set[tuple[str, str]] = set()  # those of a policy that has been replaced
        self._policy_is_fixed = False
        self._identity = Identity(self.name, catalog.currency)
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
        self.policy, self._policy_is_fixed = policy, True
        self._open_day()

    @property
    def catalog(self) -> Catalog:
        return self.schedule.terms.catalog

    def take_records(self) -> list[Record]:
        records, self.books.records = self.books.records, []
        return records

    # The calendar

    def _turn_to_today(self) -> None:
        if self.schedule.turn_to(self.day):
            self.board = self.holdings.board = self.schedule.terms.board()
            wanted = policy_class(self.catalog.policy, self.board)
            if not self._policy_is_fixed and type(self.policy) is not wanted:
                self.policy = wanted(self.holdings)
                self.stale_rows, self.policy_rows = self.stale_rows | self.policy_rows, set()
        self._open_day()

    def _open_day(self) -> None:
        """A restored market repeats this, so it buys nothing."""
        self.ended = self.board.end is not None and self.day > self.board.end
        self.board.open_day(self.day)
        self.holdings.open_day(self.board)
        self.books.open_day(self.schedule.terms, self.day)
        self.usage.open_day(self.schedule.terms)
        self.oldest_day = max(self.oldest_day, self.day - self.catalog.days_late)
        self.seen.forget_before(self.oldest_day)
        self.stays.forget_before(self.oldest_day)
        self.policy.open_day(self.board)
        self.hours = day_start_us(self.day, self.zone), day_start_us(self.day + 1, self.zone)
        self.buying = Buying(self.policy, self.holdings, self.books)

    def close_through(self, last_day: int) -> None:
        while self.day <= last_day and not self.ended:
            self.buying.close()
            self.books.statement()
            self.stays.close_day(self.day)
            self.usage.close_day(self.day, self.schedule.terms, self.holdings.occupancy.load)
            self.day += 1
            self._turn_to_today()
            if not self.ended:
                self.buying.renew()

    def is_due(self, now_us: int) -> bool:
        """Whether the real clock has passed the open day of a wall-clock market."""
        return now_us >= self.hours[1] and not self.follows_arrivals and not self.ended

    def tick(self, now_us: int) -> None:
        if self.is_due(now_us):
            self.close_through(day_at(now_us, self.zone) - 1)

    # Commands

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
            if first_day == self.day:
                self._turn_to_today()
        return first_day, changes

    def credit(self, credit: Credit, charge: Charge) -> bytes:
        """`charge` is the record that the credit names, as the ledger has it. Gives the credit's own record."""
        return self.credits.give(credit, charge, self.schedule.terms, self.books, self.holdings)

    # Events

    def serve(self, events: Sequence[Event], now_us: int) -> list[tuple[int, Rejected]]:
        """`now_us` is the real time at which they were received. Gives the positions of those rejected."""
        rejected = []
        horizon = now_us + limits.FUTURE_MINUTES * 60 * SECOND_US
        step, identity = self.schedule.terms.places.chunk, self._identity
        for offset in range(0, len(events), step):
            chunk = list(events[offset : offset + step])
            keys, digests = identity.plain_keys(chunk), identity.usual_digests(chunk)
            departures = {
                position: identity.departure_key(event, instant_us(event, self.zone))
                for position, event in enumerate(chunk)
                if type(event) is CheckedDeparture
            }
            self.seen.prepare([*keys, *departures.values(), *[identity.source_key(e) for e in chunk if e.source]])
            for alone in serve_crowds(self, chunk, keys, digests, horizon):
                self.schedule.terms.places.prepare(chunk[alone.start : alone.stop])
                for position in alone:
                    try:
                        if type(event := chunk[position]) is CheckedArrival:
                            self._arrive(event, keys[position], digests[position], horizon)
                        else:
                            self._depart(event, keys[position], departures[position], horizon)
                    except Rejected as why:
                        rejected.append((offset + position, Rejected(why.code, why.message, event.id, self.name)))
            self.schedule.terms.places.release()
            self.usage.count_located()
        return rejected

    def _day_of(self, instant: int, horizon: int) -> int:
        if instant > horizon:
            raise Rejected("in_future", f"time: is more than {limits.FUTURE_MINUTES} minutes ahead of the real clock")
        return self.day if self.hours[0] <= instant < self.hours[1] else day_at(instant, self.zone)

    def _arrive(self, arrival: CheckedArrival, plain_key: bytes, digest: bytes | None, horizon: int) -> None:
        instant = arrival.time_us if arrival.has_offset else localize(arrival.time_us, self.zone)
        key = self._identity.source_key(arrival) if arrival.source else plain_key
        digest, known = digest or self._identity.digest(arrival, instant), self.seen.digest_of(key)
        if known or arrival.source:
            if self._is_repeat(arrival, instant, digest, known, self.seen.digest_of(plain_key)):
                self.repeats += 1
                return
            if known:
                raise Rejected("id_conflict", "id: was already used for an arrival with other content")
        dated = self.day
        if not self.hours[0] <= instant < self.hours[1] or instant > horizon or self.ended:
            check_date(self.schedule, self.oldest_day, self.day, dated := self._day_of(instant, horizon))
        there = self.stays.present and self.stays.find(plain_key, arrival.source)
        if there and there.source == arrival.source:
            raise Rejected("id_conflict", "id: is that of a client who is still present")
        if dated > self.day and self.follows_arrivals:
            self._move_on_for(arrival, dated)
        client = self.schedule.terms.places.client(arrival)
        if self.board.has_capacities or arrival.stay_days != 1:
            cover = self._admit(arrival, plain_key, dated, client)
        else:
            cover = self._connect(client)
        self.seen.add(key, digest, dated)
        if type(arrival.place) is tuple:
            self.usage.located.append((arrival.place, cover[0][0][1]))
        self.books.assignment(arrival.id, key, dated, client, cover)

    def _is_repeat(
        self, arrival: CheckedArrival, instant: int, digest: bytes, known: bytes | None, plain: bytes | None
    ) -> bool:
        """Format 1 had wider digests. It knew no sources, sizes or stays, so it stored the bare id and content."""
        if digest in (known, plain):
            return True
        wide = [each for each in (known, plain) if each and len(each) > len(digest)]
        if wide and self._identity.wide_digest(arrival, instant) in wide:
            return True
        from_format_1 = wide and self.oldest_day + limits.LATE_DAYS <= self.seen.format_1_until
        return bool(from_format_1) and plain == self._identity.wide_digest(arrival, instant, bare=True)

    def _move_on_for(self, arrival: CheckedArrival, dated: int) -> None:
        """Closes the days before the arrival's own, unless it could not be served then."""
        terms = self.schedule.terms_on(dated)
        client = terms.places.client(arrival)
        if terms is not self.schedule.terms:
            terms.places.release()
        check_room(client, arrival.size, terms, self.holdings, dated)
        self.close_through(dated - 1)

    def _connect(self, client: Client) -> Cover:
        for service, reach in client:
            buyable = self.board.buyable[service]
            if not (reach.links and buyable[reach.links[0][1]]) and reach.first(buyable) == NO_LINK:
                check_room(client, 1, self.schedule.terms, self.holdings, self.day)
        return self.buying.connect(client)

    def _admit(self, arrival: CheckedArrival, plain_key: bytes, dated: int, client: Client) -> Cover:
        """For a client who takes places, or stays."""
        is_open = arrival.stay_days == OPEN_STAY
        days = (self.catalog.max_stay_days or limits.OPEN_STAY_DAYS) if is_open else arrival.stay_days
        visit = Visit(arrival.size, max(self.day, dated + days - 1), is_open)
        if self.board.has_capacities:
            check_room(client, visit.size, self.schedule.terms, self.holdings, self.day)
            cover, offers = self.buying.place(client, visit)
        else:
            offers = offers_in(client, cover := self._connect(client))
        self.usage.occupy(offers, visit.size, self.holdings.occupancy.load)
        self.stays.enter(plain_key, Stay(arrival.source, dated, visit, offers))
        return cover

    def _depart(self, departure: CheckedDeparture, plain_key: bytes, key: bytes, horizon: int) -> None:
        if self.seen.digest_of(key):
            self.repeats += 1
            return
        dated = self._day_of(instant_us(departure, self.zone), horizon)
        stay = self.stays.find(plain_key, departure.source)
        if stay and dated < stay.dated:
            raise Rejected("invalid_field", f"time: {day_text(dated)} is before the arrival, {day_text(stay.dated)}")
        if dated != self.day or self.ended:
            try:
                check_term(self.schedule, self.day, dated)
            except Rejected:
                return  # the client stayed to the market's end, which is no one's mistake
            if dated > self.day or not stay:  # news of a client who is present is welcome however late it is
                check_date(self.schedule, self.oldest_day, self.day, dated)
            if dated > self.day and self.follows_arrivals:
                self.close_through(dated - 1)
                stay = self.stays.find(plain_key, departure.source)
        self.seen.add(key, _NO_CONTENT, max(dated, self.day))
        if stay:
            self.stays.leave(plain_key, stay)
        elif not self.seen.digest_of(self._identity.source_key(departure) if departure.source else plain_key):
            self.stays.expect(plain_key, dated)
