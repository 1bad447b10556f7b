"""`paper`: Algorithm 1 of Markarian and Khallouf (ICINCO 2021), as printed. The reference, not a good buyer."""

import math
from collections.abc import Iterator
from typing import Any

from leasestream.contract.records import Reason

from .board import Board, Option
from .edge_values import least_of, problem_size
from .flow import Route, raise_flow
from .fractional import Fractional
from .holdings import Holdings, Purchase
from .policy import Row, cheapest_path, price_of
from .reach import BITS, MASK, NO_LINK, Client


class Paper(Fractional):
    def __init__(self, holdings: Holdings):
        super().__init__(holdings)
        self._selected: dict[tuple[int, int, int], int] = {}  # the tile, by service, facility and lease type
        self._changed = False

    def open_day(self, board: Board) -> None:
        super().open_day(board)
        tiles = list(map(board.tile, board.type_days))
        self._selected = {edge: tile for edge, tile in self._selected.items() if tile == tiles[edge[2]]}
        self.threshold = least_of(2 * math.ceil(math.log2(problem_size(board) + 1)), board.seed)

    def serve(self, client: Client) -> list[Purchase]:
        """Phase 1: Edge-Selection for each service. The client's connection edges are shared between them."""
        purchases: list[Purchase] = []
        connections: dict[int, float] = {}
        selected: set[int] = set()
        for service, reach in client:
            live, buyable = self.holdings.live[service], self.board.buyable[service]
            offers = self.board.offers[service]
            links = [link for link in reach.through(NO_LINK) if buyable[link & MASK] or live[link & MASK]]
            if any(live[link & MASK] and (link in selected or not link >> BITS) for link in links):
                continue
            routes = [
                self.edges.route(service, link & MASK, link >> BITS, connections.get(link, 0.0))
                if buyable[link & MASK] and offers[link & MASK].granted_until < self.board.day
                else Route(link >> BITS, (), [], connections.get(link, 0.0))
                for link in links
            ]
            raise_flow(routes)
            live = live.copy()
            for link, route in zip(links, routes, strict=True):
                connections[link] = route.connection
                if route.connection >= self.threshold:
                    selected.add(link)
                if rounded := self._rounded(service, link & MASK, route):
                    purchases += rounded
                    live[link & MASK] = 1
            if not any(live[link & MASK] and link in selected for link in links):
                _, link, needed = cheapest_path(self.board, live, service, reach)
                selected.add(link)
                if needed is not None:
                    purchases.append(self._select(service, link & MASK, needed, "cheapest_path"))
        return purchases

    def close_day(self) -> list[Purchase]:
        """Phase 2: Edge-Selection for each offer's virtual client."""
        purchases = []
        for service, facility, fee in self.holdings.dormant():
            route, fee_value = self.edges.raise_for_idle_day(service, facility, fee)
            rounded = self._rounded(service, facility, route)
            purchases += rounded
            cheapest = min(route.options, key=price_of)
            if not rounded and fee_value < self.threshold and cheapest.price < fee:
                purchases.append(self._select(service, facility, cheapest, "cheapest_path"))
        return purchases

    def _select(self, service: int, facility: int, option: Option, reason: Reason) -> Purchase:
        self._selected[service, facility, option.type] = self.board.tile(option.days)
        self._changed = True
        return Purchase(service, facility, option, reason)

    def _rounded(self, service: int, facility: int, route: Route) -> list[Purchase]:
        """Every edge at or over the threshold that is not yet selected, even where another lease is running."""
        if route.leased < self.threshold:
            return []
        return [
            self._select(service, facility, option, "threshold")
            for option in route.options
            if route.values[option.type] >= self.threshold and (service, facility, option.type) not in self._selected
        ]

    def take_rows(self) -> Iterator[Row]:
        if self._changed:
            self._changed = False
            yield "edge_values", "selected", [[*edge, tile] for edge, tile in self._selected.items()]
        yield from super().take_rows()

    def load(self, table: str, name: str, value: Any) -> None:
        if name == "selected":
            self._selected = {(service, facility, kind): tile for service, facility, kind, tile in value}
        else:
            super().load(table, name, value)
