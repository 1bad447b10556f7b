"""`paper`: Algorithm 1 of Markarian and Khallouf (ICINCO 2021), as printed. The reference, not a good buyer."""

import math
from collections.abc import Iterator

from msgspec import convert

from leasestream.contract.records import Reason

from ..board import Board, Option
from ..holdings import Holdings, Purchase
from ..policy import Row, Rows, cheapest_path, price_of
from ..reach import NO_LINK, Client, Link
from .flow import Route, raise_flow
from .fractional import Fractional, least_of, problem_size


class Paper(Fractional):
    def __init__(self, holdings: Holdings):
        super().__init__(holdings)
        self._selected: dict[tuple[int, int, int], int] = {}  # the tile, by service, facility and lease type
        self._selection_changed = False
        self.threshold = 1.0

    def open_day(self, board: Board) -> None:
        super().open_day(board)
        tiles = [board.tile(kind, board.day) for kind in range(len(board.type_days))]
        self._selected = {edge: tile for edge, tile in self._selected.items() if tile == tiles[edge[2]]}
        self.threshold = least_of(2 * math.ceil(math.log2(problem_size(board) + 1)), board.seed)

    def serve(self, client: Client) -> list[Purchase]:
        """Phase 1: Edge-Selection for each service. The client's connection edges are shared between them."""
        purchases: list[Purchase] = []
        connections: dict[int, float] = {}  # edge values, by facility
        selected: set[Link] = set()
        for service, reach in client:
            live, buyable = self.holdings.live[service], self.board.buyable[service]
            offers = self.board.offers[service]
            links = [(cost, f) for cost, f in reach.through(NO_LINK) if buyable[f] or live[f]]
            if any(live[f] and ((cost, f) in selected or not cost) for cost, f in links):
                continue
            routes = [
                self.route(service, facility, cost, connections.get(facility, 0.0))
                if buyable[facility] and offers[facility].granted_until < self.board.day
                else Route(cost, (), [], connections.get(facility, 0.0))
                for cost, facility in links
            ]
            raise_flow(routes)
            live = live.copy()
            for (cost, facility), route in zip(links, routes, strict=True):
                connections[facility] = route.connection
                if route.connection >= self.threshold:
                    selected.add((cost, facility))
                if rounded := self._rounded(service, facility, route):
                    purchases += rounded
                    live[facility] = 1
            if not any(live[facility] for _, facility in selected.intersection(links)):
                _, link, needed = cheapest_path(self.board, live, service, reach)
                selected.add(link)
                if needed is not None:
                    purchases.append(self._select(service, link[1], needed, "cheapest_path"))
        return purchases

    def close_day(self) -> list[Purchase]:
        """Phase 2: Edge-Selection for each offer's virtual client."""
        purchases = []
        for service, facility, fee in self.holdings.dormant():
            route, fee_value = self.raise_for_idle_day(service, facility, fee)
            rounded = self._rounded(service, facility, route)
            purchases += rounded
            cheapest = min(route.options, key=price_of)
            if not rounded and fee_value < self.threshold and cheapest.price < fee:
                purchases.append(self._select(service, facility, cheapest, "cheapest_path"))
        return purchases

    def _select(self, service: int, facility: int, option: Option, reason: Reason) -> Purchase:
        self._selected[service, facility, option.type] = self.board.tile(option.type, self.board.day)
        self._selection_changed = True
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
        if self._selection_changed:
            self._selection_changed = False
            yield "edge_values", "selected", [[*edge, tile] for edge, tile in self._selected.items()]
        yield from super().take_rows()

    def load(self, rows: Rows) -> None:
        super().load(rows)
        selected = convert(rows["edge_values"].get("selected", ()), list[tuple[int, int, int, int]])
        self._selected = {(service, facility, kind): tile for service, facility, kind, tile in selected}
