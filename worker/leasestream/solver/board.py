"""What is on offer on the open day. Services, facilities and lease types are indices; money is in minor units."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

Offer = tuple[int, int]  # service, facility
Closures = tuple[tuple[int, int], ...]  # first and last days, not overlapping


def named_offer(name: str) -> Offer:
    """From the name of its stored row, which ends in `service/facility`."""
    *_, service, facility = name.split("/")
    return int(service), int(facility)


class Option(NamedTuple):
    """One lease type of one offer."""

    days: int
    price: int
    type: int


@dataclass(frozen=True)
class OfferTerms:
    fee: int
    options: tuple[Option, ...]  # shortest first; none if the offer is withdrawn
    closures: Closures = ()
    granted_until: int = 0  # last day of a lease that the user brought along


@dataclass
class Board:
    start: int
    end: int | None
    grid: bool
    seed: int
    expected_clients: int
    facilities: int
    type_days: list[int]
    offers: list[dict[int, OfferTerms]]  # by service, then facility

    day: int = 0
    options: list[dict[int, tuple[Option, ...]]] = field(init=False)  # what can be bought today
    buyable: list[bytearray] = field(init=False)
    closed: set[Offer] = field(init=False)

    def __post_init__(self) -> None:
        self.options = [{f: terms.options for f, terms in row.items() if terms.options} for row in self.offers]
        self.buyable = [bytearray(self.facilities) for _ in self.offers]
        for marks, row in zip(self.buyable, self.options, strict=True):
            for facility in row:
                marks[facility] = 1
        self.closed = set()
        self._with_closures = [(s, f, terms) for s, f, terms in self.each_offer() if terms.closures]
        self.has_closures = bool(self._with_closures)

    def each_offer(self) -> Iterator[tuple[int, int, OfferTerms]]:
        return ((service, *entry) for service, row in enumerate(self.offers) for entry in row.items())

    def open_day(self, day: int) -> None:
        self.day = day
        self.closed = set()
        if self.end is not None and day > self.end:
            return
        for service, facility, terms in self._with_closures:
            if any(first <= day <= last for first, last in terms.closures):
                self.closed.add((service, facility))
                self.options[service].pop(facility, None)
            elif terms.options:
                self.options[service][facility] = self._unspoilt(terms)
            self.buyable[service][facility] = facility in self.options[service]

    def _unspoilt(self, terms: OfferTerms) -> tuple[Option, ...]:
        """Leaves out a lease that a closure makes dearer per usable day than a shorter one: no policy may buy it."""
        kept: list[Option] = []
        best_rate = float("inf")
        for option in terms.options:
            usable = self.usable_days(terms, option)
            if usable == self.span(option) or option.price / usable < best_rate:
                kept.append(option)
                best_rate = min(best_rate, option.price / usable)
        return tuple(kept)

    def last_day(self, kind: int) -> int:
        """Of a lease of this type bought today."""
        days = self.type_days[kind]
        return self.day + days - 1 - ((self.day - self.start) % days if self.grid else 0)

    def span(self, option: Option) -> int:
        """The billed days that it would cover."""
        last = self.last_day(option.type)
        return (last if self.end is None else min(last, self.end)) - self.day + 1

    def usable_days(self, terms: OfferTerms, option: Option) -> int:
        span = self.span(option)
        end = self.day + span
        return span - sum(max(0, min(end, last + 1) - max(self.day, first)) for first, last in terms.closures)

    def tile(self, kind: int, day: int) -> int:
        """Each lease type tiles the calendar from the start. This numbers the tile that holds the day."""
        return (day - self.start) // self.type_days[kind]
