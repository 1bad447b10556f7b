"""`competitive`: the paper's fractional step, with a threshold for each lease, and purchase on first use.

docs/guarantee.md proves its bound.
"""

import math

from .board import Board, Option
from .edge_values import least_of, problem_size
from .flow import Route, raise_flow
from .fractional import Fractional
from .holdings import Purchase
from .policy import cheapest_path, price_of
from .reach import BITS, MASK, NO_LINK, Client, Reach

NEAR_ENOUGH = 2  # a lease held within this multiple of the nearest offer's cost is used without more ado


class Competitive(Fractional):
    def open_day(self, board: Board) -> None:
        super().open_day(board)
        self._draws = math.ceil(4 * math.log(problem_size(board) + 1))
        self._thresholds: dict[tuple[int, int, int], float] = {}

    def serve(self, client: Client) -> list[Purchase]:
        purchases = []
        for service, reach in client:
            held = reach.first(self.holdings.live[service])
            if held != NO_LINK and (
                held == reach.links[0]
                or held >> BITS <= NEAR_ENOUGH * (reach.first(self.board.buyable[service]) >> BITS)
            ):
                continue
            if purchase := self._choose(service, reach):
                purchases.append(purchase)
        return purchases

    def _choose(self, service: int, reach: Reach) -> Purchase | None:
        live, buyable = self.holdings.live[service], self.board.buyable[service]
        least, fallback, needed = cheapest_path(self.board, live, service, reach)
        limit = max(fallback, (least << BITS) - 1)  # a facility further than this costs more than the cheapest path
        facilities, routes = [], []
        for link in reach.through(limit):
            facility = link & MASK
            if link > limit:
                break
            if live[facility]:
                routes.append(Route(link >> BITS, (), []))
                break
            if buyable[facility]:
                facilities.append(facility)
                routes.append(self.edges.route(service, facility, link >> BITS))
        raise_flow(routes)
        for facility, route in zip(facilities, routes, strict=False):
            if option := self._longest_eligible(service, facility, route):
                return Purchase(service, facility, option, "threshold")
        return needed and Purchase(service, fallback & MASK, needed, "cheapest_path")

    def _longest_eligible(self, service: int, facility: int, route: Route) -> Option | None:
        for option in reversed(route.options):
            edge = service, facility, option.type
            threshold = self._thresholds.get(edge)
            if threshold is None:
                tile = self.board.tile(option.days)
                threshold = self._thresholds[edge] = least_of(self._draws, self.board.seed, *edge, tile)
            if route.values[option.type] >= threshold:
                return option
        return None

    def close_day(self) -> list[Purchase]:
        """Phase 2, for the offers on which a lease can be cheaper than the fees. Any plan pays as much on others."""
        purchases = []
        for service, facility, fee in self.holdings.dormant():
            options = self.board.options[service][facility]
            if any(price < fee * days for days, price, _ in options):
                route, _ = self.edges.raise_for_idle_day(service, facility, fee)
                cheapest = min(options, key=price_of)
                if option := self._longest_eligible(service, facility, route):
                    purchases.append(Purchase(service, facility, option, "threshold"))
                elif cheapest.price < fee:
                    purchases.append(Purchase(service, facility, cheapest, "cheapest_path"))
        return purchases
