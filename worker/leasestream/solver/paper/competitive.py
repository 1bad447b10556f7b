"""`competitive`: the paper's fractional step, with a threshold for each lease, and purchase on first use.

docs/guarantee.md proves its bound.
"""

import math

from ..board import Board, Option
from ..crowd import Crowd
from ..holdings import Purchase
from ..policy import cheapest_path, price_of
from ..reach import NO_LINK, Client, Ints, Reach, cost_of
from .flow import Route, raise_flow
from .fractional import Fractional, least_of, problem_size

NEAR_ENOUGH = 2  # a lease held within this multiple of the nearest offer's cost is used without more ado


class Competitive(Fractional):
    def open_day(self, board: Board) -> None:
        super().open_day(board)
        self._draws = math.ceil(4 * math.log(problem_size(board) + 1))

    def serve(self, client: Client) -> list[Purchase]:
        purchases = []
        for service, reach in client:
            held = reach.first(self.holdings.live[service])
            if held != NO_LINK and (
                held == reach.links[0] or held[0] <= NEAR_ENOUGH * reach.first(self.board.buyable[service])[0]
            ):
                continue
            if purchase := self._choose(service, reach):
                purchases.append(purchase)
        return purchases

    def not_near_enough(self, crowd: Crowd, held: Ints) -> list[int]:
        """The clients of a crowd whom `serve` would not pass over."""
        costs, least = cost_of(held[:2]), cost_of(crowd.offered)
        first, second = costs > NEAR_ENOUGH * least
        return list((first | second).nonzero()[0].tolist())

    def _choose(self, service: int, reach: Reach) -> Purchase | None:
        live, buyable = self.holdings.live[service], self.board.buyable[service]
        least, fallback, needed = cheapest_path(self.board, live, service, reach)
        limit = max(fallback, (least, -1))  # a facility further than this costs more than the cheapest path
        facilities, routes = [], []
        for cost, facility in reach.through(limit):
            if (cost, facility) > limit:
                break
            if live[facility]:
                routes.append(Route(cost, (), []))
                break
            if buyable[facility]:
                facilities.append(facility)
                routes.append(self.route(service, facility, cost))
        raise_flow(routes)
        for facility, route in zip(facilities, routes, strict=False):
            if option := self._longest_eligible(service, facility, route):
                return Purchase(service, facility, option, "threshold")
        return needed and Purchase(service, fallback[1], needed, "cheapest_path")

    def _longest_eligible(self, service: int, facility: int, route: Route) -> Option | None:
        board = self.board
        for option in reversed(route.options):
            edge = service, facility, option.type, board.tile(option.type, board.day)
            if route.values[option.type] >= least_of(self._draws, board.seed, *edge):
                return option
        return None

    def close_day(self) -> list[Purchase]:
        """Phase 2, for the offers on which a lease can be cheaper than the fees. Any plan pays as much on others."""
        purchases = []
        for service, facility, fee in self.holdings.dormant():
            options = self.board.options[service][facility]
            if any(price < fee * days for days, price, _ in options):
                route, _ = self.raise_for_idle_day(service, facility, fee)
                cheapest = min(options, key=price_of)
                if option := self._longest_eligible(service, facility, route):
                    purchases.append(Purchase(service, facility, option, "threshold"))
                elif cheapest.price < fee:
                    purchases.append(Purchase(service, facility, cheapest, "cheapest_path"))
        return purchases
