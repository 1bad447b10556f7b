"""The planner's work for one service: today's plan, and when to make it again."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec import convert

from ..board import Board
from ..holdings import Purchase
from ..policy import cheapest_path
from ..reach import NO_LINK, Link, Reach, packed
from .demand import Companion, Demand, Past
from .forecast import Floats, Forecast
from .groups import Groups
from .siting import Siting

SURPRISE_GOES_ON = 0.2  # requests still to come today, for each one so far beyond the forecast
_Today = tuple[list[int], bool, dict[int, tuple[int, int]], dict[int, float]]  # requests by cell, and the plan


class Desk:
    def __init__(self, service: int):
        self.service = service
        self.demand = Demand()
        self.planned = False
        self.plan: dict[int, tuple[int, int]] = {}  # lease type and expected saving, by facility; bought on first use
        self.slack: dict[int, float] = {}  # savings that an offer may still miss today before the plan is made again
        self.changed = False
        self._saved_past: Past | None = None
        self._forecast: Forecast | None = None
        self._prices: tuple[Board, Floats, Floats] | None = None

    def choose(
        self, board: Board, live: list[bytearray], reach: Reach, held: Link, companion: Companion | None
    ) -> tuple[Link, Purchase | None]:
        """The link for a client whose nearest live lease is `held`, and the purchase that it needs."""
        if self.planned and held != NO_LINK:
            buyable, slack, overdue = board.buyable[self.service], self.slack, False
            for link in reach.through(held):
                cost, facility = link
                if link >= held or facility in self.plan:
                    break
                if buyable[facility]:
                    left = slack[facility] if facility in slack else self._entry_cost(board)[facility]
                    slack[facility] = left = float(left) - (held[0] - cost)
                    overdue = overdue or left < 0
            if not overdue and link >= held:
                return held, None
            if overdue:
                self._make_plan(board, live, reach, companion)
        else:
            self._make_plan(board, live, reach, companion)
        return self._follow_plan(board, live[self.service], reach, held)

    def _follow_plan(self, board: Board, live: bytearray, reach: Reach, held: Link) -> tuple[Link, Purchase | None]:
        link = next((link for link in reach.through(held) if link >= held or link[1] in self.plan), held)
        if link < held:
            kind, saving = self.plan[link[1]]
            option = next(option for option in board.options[self.service][link[1]] if option.type == kind)
            purchase = Purchase(self.service, link[1], option, "forecast", saving)
        else:
            _, link, needed = cheapest_path(board, live, self.service, reach)
            if needed is None:
                return held, None
            purchase = Purchase(self.service, link[1], needed, "cheapest_path")
        if held != NO_LINK:
            return link, purchase
        return link, purchase._replace(reason="no_lease_in_reach", expected_saving=None)

    def _entry_cost(self, board: Board) -> Floats:
        return self._price_arrays(board)[1]

    def _price_arrays(self, board: Board) -> tuple[Floats, Floats]:
        """By facility: the lowest daily rate and the lowest price, each less the fee. Infinite if not on offer."""
        if self._prices is None or self._prices[0] is not board:
            rates, prices = np.full(board.facilities, np.inf), np.full(board.facilities, np.inf)
            for facility, options in board.options[self.service].items():
                fee = board.offers[self.service][facility].fee
                rates[facility] = min(price / days for days, price, _ in options) - fee
                prices[facility] = max(0, min(price for _, price, _ in options) - fee)
            self._prices = board, rates, prices
        return self._prices[1:]

    def _make_plan(self, board: Board, all_live: list[bytearray], reach: Reach, companion: Companion | None) -> None:
        forecast = self._forecast = self._forecast or Forecast(self.demand.counts)
        cells = self.demand.cells.values()
        weights = np.array([*(cell.weight for cell in cells), 0.0])
        seen = np.array([*(cell.today for cell in cells), 0.0])
        usual = weights * (forecast.level / (math.fsum(weights) or 1.0))
        expected = usual * forecast.weekday
        surprise = np.maximum(seen - expected - np.sqrt(expected), 0) * SURPRISE_GOES_ON
        share_left = max(0.25, 1 - math.fsum(seen) / (math.fsum(expected) or 1.0))
        today = expected * share_left + surprise
        today[-1] = 1  # the client who is here now
        buyable, live = board.buyable[self.service], all_live[self.service]
        here = [packed(cost, f) for cost, f in reach.through(NO_LINK) if buyable[f] or live[f]]
        rates, entry = self._price_arrays(board)
        dearest = float(entry[np.isfinite(entry)].max(initial=0))
        groups = Groups([*(cell.links for cell in cells), here], usual + surprise, today, board.facilities, dearest)
        groups.add_detours([*(cell.companion for cell in cells), companion], all_live)
        plan, left_out = Siting(board, self.service, groups, forecast, rates).plan(live)
        self.plan = {facility: (c.option.type, min(max(0, round(c.saving)), 2**62)) for facility, c in plan.items()}
        self.slack = {
            facility: float(left_out[facility] + entry[facility])
            for facility in np.flatnonzero((left_out > 0) & np.isfinite(entry)).tolist()
        }
        self.planned = True

    def close_day(self) -> None:
        self.demand.close_day()
        self.planned, self.plan, self.slack, self._forecast = False, {}, {}, None
        self._prices = self._prices if self._prices and not self._prices[0].has_closures else None
        self.changed = True

    def take_rows(self) -> Iterator[tuple[str, object]]:
        if not self.changed:
            return
        self.changed = False
        for area, cell in self.demand.take_cells():
            yield f"cell/{self.service}/{area}", cell
        if (past := self.demand.past()) != self._saved_past:
            self._saved_past = past
            yield f"past/{self.service}", past
        today = [cell.today for cell in self.demand.cells.values()]
        yield f"today/{self.service}", [today, self.planned, self.plan, self.slack]

    def load(self, rows: Mapping[str, object]) -> None:
        if (today := rows.get(f"today/{self.service}")) is None:
            return
        for name, row in rows.items():
            if name.startswith(f"cell/{self.service}/"):
                self.demand.load_cell(int(name.split("/")[2]), row)
        counts, self.planned, self.plan, self.slack = convert(today, _Today)
        self.demand.load_past(convert(rows[f"past/{self.service}"], Past), counts)
