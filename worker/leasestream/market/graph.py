"""A market's open day as the paper's graph."""

from collections.abc import Iterable
from contextlib import suppress

import networkx as nx

from leasestream.contract.decode import CheckedArrival
from leasestream.contract.errors import Rejected
from leasestream.solver.paper.graph import LeaseEdge, paper_graph
from leasestream.solver.reach import NO_LINK

from .market import Market


def market_graph(market: Market, arrivals: Iterable[CheckedArrival] = ()) -> "nx.DiGraph[str]":
    """Weights are in the currency. A client's edges have values only while it is served, so here they are new."""
    terms, board, unit = market.schedule.terms, market.board, 10**market.catalog.decimals
    values = market.policy.edge_values()
    leases, fees = [], {}
    for service, row in enumerate(board.options):
        for facility, options in row.items():
            offer = terms.facilities[facility], terms.services[service]
            held = {lease.type for lease in market.holdings.leases.get((service, facility), ())}
            fees[offer] = board.offers[service][facility].fee / unit
            for _, price, kind in options:
                value = values[service, facility][kind] if (service, facility) in values else 0.0
                leases.append(LeaseEdge(*offer, terms.types[kind].name, price / unit, value, kind in held))
    clients = {}
    for arrival in arrivals:
        with suppress(Rejected):
            links = [link for _, reach in terms.places.client(arrival) for link in reach.through(NO_LINK)]
            name = arrival.id if arrival.id.isprintable() else ascii(arrival.id)  # XML cannot hold every character
            clients[name] = {terms.facilities[facility]: (cost / unit, 0.0) for cost, facility in links}
    return paper_graph(clients, leases, fees)
