"""What is on offer on the open day. Services, facilities and lease types are indices; money is in minor units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from leasestream.contract.lengths import Length

Offer = tuple[int, int]  # service, facility
Closures = tuple[tuple[int, int], ...]  # first and last days, not overlapping
UNLIMITED = 1 << 62  # the places in a unit of an offer that has no capacity


def named_offer(name: str) -> Offer:
    """From the name of its stored row, which ends in `service/facility`."""
    *_, service, facility = name.split("/")
    return int(service), int(facility)


class Option(NamedTuple):
    """One lease type of one offer, for one unit. The days of a calendar term vary: ask the board for its span."""

    days: int
    price: int
    type: int


@dataclass(frozen=True)
class OfferTerms:
    """An offer with no capacity is one unit of UNLIMITED places. A withdrawn one has no units, and keeps its prices."""

    fee: int
    prices: tuple[Option, ...]  # shortest first
    closures: Closures = ()
    granted: tuple[tuple[int, int], ...] = ()  # last day and units of the leases that the user brought along
    capacity: int = UNLIMITED
    units: int = 1
    dormancy: tuple[Option, ...] = ()  # terms of rest, shortest first
    recall_fee: int = 0

    @property
    def options(self) -> tuple[Option, ...]:
        return self.prices if self.units else ()

    @property
    def granted_until(self) -> int:
        return max(self.granted)[0] if self.granted else 0

    def is_closed(self, day: int) -> bool:
        return any(first <= day <= last for first, last in self.closures)

    def open_days(self, first_day: int, days: int) -> int:
        """Of so many days in a row, those that fall in no closure."""
        end = first_day + days
        return days - sum(max(0, min(end, last + 1) - max(first_day, first)) for first, last in self.closures)

    def units_for(self, load: int) -> int:
        return -(-load // self.capacity)


@dataclass
class Board:
    start: int
    end: int | None
    grid: bool
    seed: int
    expected_clients: int
    facilities: int
    lengths: Sequence[Length]  # by lease type
    offers: list[dict[int, OfferTerms]]  # by service, then facility

    day: int = 0
    options: list[dict[int, tuple[Option, ...]]] = field(init=False)  # what can be bought today
    buyable: list[bytearray] = field(init=False)
    closed: set[Offer] = field(init=False)

    def __post_init__(self) -> None:
        self.options = [{f: terms.prices for f, terms in row.items() if terms.units} for row in self.offers]
        self.buyable = [bytearray(self.facilities) for _ in self.offers]
        for marks, row in zip(self.buyable, self.options, strict=True):
            for facility in row:
                marks[facility] = 1
        self.closed = set()
        self.type_days = [length.days for length in self.lengths]
        self._last_days: list[int] = []
        self._with_closures = [(s, f, terms) for s, f, terms in self.each_offer() if terms.closures]
        self.has_closures = bool(self._with_closures)
        self.has_capacities = any(terms.capacity != UNLIMITED for _, _, terms in self.each_offer())
        self.has_dormancy = any(terms.dormancy for _, _, terms in self.each_offer())

    def each_offer(self) -> Iterator[tuple[int, int, OfferTerms]]:
        return ((service, *entry) for service, row in enumerate(self.offers) for entry in row.items())

    def terms(self, offer: Offer) -> OfferTerms:
        return self.offers[offer[0]][offer[1]]

    def open_day(self, day: int) -> None:
        self.day = day
        self._last_days = [length.last_day(day, self.start if self.grid else day) for length in self.lengths]
        self.closed = set()
        if self.end is not None and day > self.end:
            return
        for service, facility, terms in self._with_closures:
            if terms.is_closed(day):
                self.closed.add((service, facility))
                self.options[service].pop(facility, None)
            elif terms.units:
                self.options[service][facility] = self._unspoilt(terms)
            self.buyable[service][facility] = facility in self.options[service]

    def _unspoilt(self, terms: OfferTerms) -> tuple[Option, ...]:
        """Leaves out a lease that a closure makes dearer per usable day than a shorter one: no policy may buy it."""
        kept: list[Option] = []
        best_rate = float("inf")
        for option in terms.prices:
            usable = self.usable_days(terms, option)
            if usable == self.span(option) or option.price / usable < best_rate:
                kept.append(option)
                best_rate = min(best_rate, option.price / usable)
        return tuple(kept)

    def renewals(self, offer: Offer) -> tuple[Option, ...]:
        """What can be bought for clients who stayed overnight, even if the offer is closed or withdrawn."""
        return self.options[offer[0]].get(offer[1]) or self.terms(offer).prices

    def last_day(self, kind: int) -> int:
        """Of a lease of this type bought today."""
        return self._last_days[kind]

    def last_day_of_rest(self, kind: int) -> int:
        """Of a dormancy term bought today. It runs its whole length, whatever the alignment."""
        return self.lengths[kind].last_day(self.day, self.day)

    def span(self, option: Option) -> int:
        """The billed days that it would cover."""
        last = self._last_days[option.type]
        return (last if self.end is None else min(last, self.end)) - self.day + 1

    def usable_days(self, terms: OfferTerms, option: Option) -> int:
        return terms.open_days(self.day, self.span(option))

    def tile(self, kind: int, day: int) -> int:
        """Each lease type tiles the calendar from the start. This numbers the tile that holds the day."""
        return self.lengths[kind].tile(day, self.start)
