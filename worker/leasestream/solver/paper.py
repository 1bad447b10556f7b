"""`paper`: Algorithm 1 of Markarian and Khallouf (ICINCO 2021), as printed. The reference, not a good buyer."""

import math

from .board import Board, Option
from .edge_values import least_of, problem_size
from .flow import Route, raise_flow
from .fractional import Fractional
from .holdings import Purchase
from .policy import cheapest_path, price_of
from .reach import BITS, MASK, NO_LINK, Client


class Paper(Fractional):
    def open_day(self, board: Board) -> None:
        super().open_day(board)
        self.threshold = least_of(2 * math.ceil(math.log2(problem_size(board) + 1)), board.seed)

    def serve(self, client: Client) -> list[Purchase]:
        """Phase 1: Edge-Selection for each service. The client's connection edges are shared between them."""
        purchases: list[Purchase] = []
        connections: dict[int, float] = {}
        selected: set[int] = set()
        for service, reach in client:
            live, buyable = self.holdings.live[service], self.board.buyable[service]
            links = [link for link in reach.through(NO_LINK) if buyable[link & MASK] or live[link & MASK]]
            if any(live[link & MASK] and (link in selected or not link >> BITS) for link in links):
                continue
            routes = [
                self.edges.route(service, link & MASK, link >> BITS, connections.get(link, 0.0))
                if buyable[link & MASK]
                else Route(link >> BITS, (), [], connections.get(link, 0.0))
                for link in links
            ]
            raise_flow(routes)
            live = live.copy()
            for link, route in zip(links, routes, strict=True):
                connections[link] = route.connection
                if route.connection >= self.threshold:
                    selected.add(link)
                for option in self._rounded(service, link & MASK, route):
                    purchases.append(Purchase(service, link & MASK, option, "threshold"))
                    live[link & MASK] = 1
            if not any(live[link & MASK] and link in selected for link in links):
                _, link, needed = cheapest_path(self.board, live, service, reach)
                selected.add(link)
                if needed is not None:
                    purchases.append(Purchase(service, link & MASK, needed, "cheapest_path"))
        return purchases

    def close_day(self) -> list[Purchase]:
        """Phase 2: Edge-Selection for each offer's virtual client."""
        purchases = []
        for service, facility, fee in self.holdings.dormant():
            route, fee_value = self.edges.raise_for_idle_day(service, facility, fee)
            rounded = self._rounded(service, facility, route)
            purchases += [Purchase(service, facility, option, "threshold") for option in rounded]
            cheapest = min(route.options, key=price_of)
            if not rounded and fee_value < self.threshold and cheapest.price < fee:
                purchases.append(Purchase(service, facility, cheapest, "cheapest_path"))
        return purchases

    def _rounded(self, service: int, facility: int, route: Route) -> list[Option]:
        """The edges at or over the threshold, but for those whose tile a lease held already covers."""
        if route.leased < self.threshold:
            return []
        board, until = self.board, self.holdings.last_day(service, facility)
        return [
            option
            for option in route.options
            if route.values[option.type] >= self.threshold
            and until < board.start + (board.tile(option.days) + 1) * option.days - 1
        ]
