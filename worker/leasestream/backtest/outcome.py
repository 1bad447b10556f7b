"""What a replay cost over its closed days, and whom it turned away."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import msgspec

from leasestream.contract.errors import Rejected, RejectionCode
from leasestream.contract.money import minor_units
from leasestream.contract.records import DormantFee
from leasestream.files.arrivals import Batch
from leasestream.market.books import Record
from leasestream.market.market import Market

from .replay import Setting, replay, total_cost


class Refusal(NamedTuple):
    line: int
    code: RejectionCode
    message: str
    arrival_id: str | None
    market: str | None

    def tell(self, on_rejected: Callable[[int, Rejected], None]) -> None:
        on_rejected(self.line, Rejected(self.code, self.message, self.arrival_id, self.market))


@dataclass(frozen=True)
class Outcome:
    """Amounts are in minor units."""

    cost: int
    unexpired: int  # the part of the cost that pays for days after the last, by their share of each lease and term
    days: int
    refusals: list[Refusal]

    @property
    def no_room(self) -> int:
        return sum(refusal.code == "no_room" for refusal in self.refusals)

    def serves_all_of(self, other: "Outcome") -> bool:
        """Only then does a bound for the other's clients hold for this bill."""
        mine, theirs = ({(each.line, each.arrival_id) for each in side.refusals} for side in (self, other))
        return mine <= theirs and self.days >= other.days


def outcome_of(
    setting: Setting,
    batches: Iterable[Batch],
    on_records: Callable[[list[Record]], object] = lambda _: None,
    market: Market | None = None,
) -> Outcome:
    """With no `end`, a replay stops with the renewals of a day that it does not close. They are left out."""
    refusals: list[Refusal] = []
    terms: list[bytes] = []
    open_day: list[Record] = []

    def read(records: list[Record]) -> None:
        closed = next((n + 1 for n in reversed(range(len(records))) if records[n][0] == "statement"), 0)
        terms.extend(line for kind, _, line in records if kind == "dormant_fee" and b'"term":' in line)
        if closed:
            on_records(open_day + records[:closed])
            open_day.clear()
        open_day.extend(records[closed:])

    def note(line: int, refusal: Rejected) -> None:
        refusals.append(Refusal(line, refusal.code, refusal.message, refusal.arrival_id, refusal.market))

    market = replay(setting, batches, read, note, market)
    unexpired = 0 if market.ended else _unexpired(market, [DormantFee(**msgspec.json.decode(line)) for line in terms])
    return Outcome(total_cost(market) - sum(market.books.today), unexpired, market.day - market.board.start, refusals)


def _unexpired(market: Market, terms: list[DormantFee]) -> int:
    """Each share is rounded down. Nothing is left of a recall fee, or of a term that was cut short."""
    names, holdings = market.schedule.terms, market.holdings
    running = [(e.price * e.units, e.first_day, e.last_day) for leases in holdings.leases.values() for e in leases]
    resting = Counter((offer, last_day) for offer, last_days in holdings.rests.items() for last_day in last_days)
    for term in reversed(terms):
        first, last = ((day or date.min).toordinal() for day in (term.first_day, term.last_day))
        key = (names.service_index[term.service], names.facility_index[term.facility]), last
        if units := min(resting[key], term.units or 1):
            resting[key] -= units
            running.append(
                (minor_units(term.amount, market.catalog.decimals) // (term.units or 1) * units, first, last)
            )
    after = market.day
    return sum(price * (last + 1 - after) // (last + 1 - first) for price, first, last in running if first < after)
