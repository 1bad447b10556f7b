"""The planner's state for one service: today's plan, and when to make it again."""

from collections.abc import Iterator, Mapping, Sequence

from msgspec import Struct, convert

from ..holdings import Holdings, Purchase
from ..policy import cheapest_path
from ..reach import NO_LINK, Link, Reach
from .cells import Companion
from .demand import Demand
from .planning import Planning, Target
from .prices import Prices

LARGE_SAVING = 0.1  # of a site's cheapest lease. One client who would save this much has the plan made again
QUIET_DAYS = 3  # for which a plan to buy nothing may stand
BUSIER = 1.2  # it does not stand for a weekday that is this much busier than the day before


class Today(Struct):
    target: Target | None = None
    plan: list[int] = []  # the sites to lease on first use
    slack: dict[int, float] = {}  # savings that an offer may still miss before the plan is made again
    quiet_days: int = 0  # while above 0, only missed savings call for a plan


class Desk:
    def __init__(self, service: int):
        self.service = service
        self.demand = Demand()
        self.changed = False
        self.today = Today()

    def choose(
        self,
        holdings: Holdings,
        live: list[bytearray],
        prices: Sequence[Prices],
        reach: Reach,
        held: Link,
        companion: Companion | None,
    ) -> tuple[Link, Purchase | None]:
        """The link for a client whose nearest live lease is `held`, and the purchase that it needs."""
        today = self.today
        entries, overdue = prices[self.service].entries, held == NO_LINK
        for link in () if overdue else reach.through(held):
            cost, facility = link
            if link >= held or facility in today.plan:
                break
            if (entry := entries.get(facility)) is not None:
                saving = held[0] - cost
                today.slack[facility] = slack = today.slack.get(facility, entry) - saving
                if companion and live[companion.service][facility] and not live[companion.service][held[1]]:
                    saving += companion.detour
                overdue = (
                    overdue or slack < 0 or saving > LARGE_SAVING * entry or not (today.target or today.quiet_days)
                )
        if not overdue and link >= held:
            return held, None

        planning = Planning(holdings, self.service, self.demand, reach, companion, live, prices)
        today.target = today.target or planning.target()
        if overdue:
            today.plan, today.slack = planning.plan(today.target)
        link = next((link for link in reach.through(held) if link >= held or link[1] in today.plan), held)
        if link >= held:
            _, link, needed = cheapest_path(holdings.board, live[self.service], self.service, reach)
            if needed is None or (held != NO_LINK and (self.service, link[1]) in holdings.rests):
                return held, None
        return link, planning.purchase(link, held, today.target, today.plan)

    def close_day(self, lease_ends: bool = False) -> None:
        today, weekday = self.today, self.demand.forecast.weekday
        self.demand.close_day()
        quiet_days = QUIET_DAYS if today.target else max(0, today.quiet_days - 1)
        if today.plan or lease_ends or self.demand.forecast.weekday > BUSIER * weekday:
            quiet_days = 0
        self.today, self.changed = Today(quiet_days=quiet_days), True

    def take_rows(self) -> Iterator[tuple[str, object]]:
        if self.changed:
            self.changed = False
            yield from self.demand.take_rows(self.service)
            self.today.slack = dict(sorted(self.today.slack.items()))  # a crowd fills it in another order
            yield f"today/{self.service}", [[cell.today for cell in self.demand.cells.values()], self.today]

    def load(self, rows: Mapping[str, object]) -> None:
        if (row := rows.get(f"today/{self.service}")) is not None:
            counts, today, *format_1 = convert(row, list[object])
            self.demand.load(rows, self.service, convert(counts, list[int]))
            self.today = Today() if format_1 else convert(today, Today)
