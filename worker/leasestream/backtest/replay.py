"""A history run through the market's own engine, with no servers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from leasestream.contract.catalog import Catalog
from leasestream.contract.decode import Event
from leasestream.contract.errors import Rejected, quoted
from leasestream.files.arrivals import Batch
from leasestream.market.books import Record
from leasestream.market.market import Market
from leasestream.market.warm_start import warm_start

DEFAULT_SEED = 1


@dataclass(frozen=True)
class Setting:
    """Everything but the arrivals."""

    catalog: Catalog
    now_us: int  # the real clock, for the rule against arrivals from the future
    changes: dict[date, Catalog] = field(default_factory=dict)  # later catalogs, by first day
    history: Sequence[Event] = ()  # from before the start, for the policy to learn from

    def overridden(self, policy: str | None = None, seed: int | None = None) -> "Setting":
        update = {key: value for key, value in (("policy", policy), ("seed", seed)) if value is not None}
        changes = {day: catalog.model_copy(update=update) for day, catalog in self.changes.items()}
        return replace(self, catalog=self.catalog.model_copy(update=update), changes=changes)

    def market(self) -> Market:
        market = Market.create(self.catalog, DEFAULT_SEED, replay=True)
        for day in sorted(self.changes):
            market.apply(self.changes[day], day.toordinal())
        warm_start(market, self.history)
        return market


def replay(
    setting: Setting,
    batches: Iterable[Batch],
    on_records: Callable[[list[Record]], object] = lambda _: None,
    on_rejected: Callable[[int, Rejected], None] = lambda *_: None,
    market: Market | None = None,
    leave_open: bool = False,
) -> Market:
    """Closes through the catalog's end, or else through the last arrival's day."""
    market = market or setting.market()
    for numbers, arrivals in batches:
        if {arrival.market for arrival in arrivals} - {market.name}:
            rows = list(zip(numbers, arrivals, strict=True))
            numbers = [number for number, arrival in rows if arrival.market == market.name]
            arrivals = [arrival for _, arrival in rows if arrival.market == market.name]
            for number, arrival in rows:
                if arrival.market != market.name:
                    problem = f"market: {quoted(arrival.market)} is not the catalog's, {quoted(market.name)}"
                    on_rejected(number, Rejected("unknown_market", problem, arrival.id, arrival.market))
        for position, refusal in market.serve(arrivals, setting.now_us):
            on_rejected(numbers[position], refusal)
        on_records(market.take_records())
    end = market.schedule.terms_on(date.max.toordinal()).catalog.end
    last_day = end.toordinal() if end else market.day if market.books.seq else 0
    while market.day <= last_day and not market.ended and not leave_open:
        market.close_through(market.day)
        on_records(market.take_records())
    return market


def total_cost(market: Market) -> int:
    return sum(market.books.to_date())
