"""The fractional step of Markarian and Khallouf's Algorithm 1, with flow and cut in closed form.

From a client to a service the graph is a bundle of routes, one for each facility: a connection edge, then parallel
lease edges. The maximum flow is the sum over routes of the smaller side, and those sides form a minimum cut.
A round takes time linear in the edges.
"""

from ..board import Option


class Route:
    """An edge of weight zero has value 1. So has the lease side of a route with no options: its lease is held."""

    __slots__ = ("cheapest", "connection", "cost", "leased", "options", "values")

    def __init__(self, cost: int, options: tuple[Option, ...], values: list[float], connection: float = 0.0):
        self.cost = cost
        self.connection = connection if cost else 1.0
        self.options = options
        self.values = values  # by lease type; raised in place
        leased, cheapest = 0.0 if options else 1.0, 1 << 62
        for _, price, kind in options:
            if not price:
                values[kind] = 1.0
            leased += values[kind]
            if price < cheapest:
                cheapest = price
        self.leased = leased
        self.cheapest = cheapest


def raise_cut(routes: list[Route], unit: int | None = None) -> int:
    """One round: v += (v + 1/|Q|) * d / w on each edge of the minimum cut Q. Gives d, or 0 if the flow is already 1.

    d is the smallest weight in the cut, so the number of rounds does not depend on the currency. `unit=1` gives the
    rule as printed.
    """
    total, size, least = 0.0, 0, 1 << 62
    for route in routes:
        if route.connection <= route.leased:
            total += route.connection
            size += 1
            if route.cost < least:
                least = route.cost
        else:
            total += route.leased
            size += len(route.options)
            if route.cheapest < least:
                least = route.cheapest
    if total >= 1:
        return 0
    share, step = 1 / size, unit or least
    for route in routes:
        if route.connection <= route.leased:
            route.connection += (route.connection + share) * step / route.cost
        else:
            values, leased = route.values, 0.0
            for _, price, kind in route.options:
                values[kind] = value = values[kind] + (values[kind] + share) * step / price
                leased += value
            route.leased = leased
    return step


def raise_flow(routes: list[Route]) -> None:
    while raise_cut(routes):
        pass
