"""The graph of the paper's section 4, in NetworkX.

A client has an edge to each facility in reach, and a facility has one edge to a service for each lease type. Those
are parallel, so each passes through a middle node. For the open day each facility also has a virtual client, with
free edges to the facility and to a virtual facility, whose edges to the services weigh the dormant fees.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import networkx as nx


class LeaseEdge(NamedTuple):
    facility: str
    service: str
    lease_type: str
    weight: float
    value: float = 0.0
    held: bool = False


def paper_graph(
    clients: Mapping[str, Mapping[str, tuple[float, float]]],
    leases: Iterable[LeaseEdge],
    fees: Mapping[tuple[str, str], float],
) -> "nx.DiGraph[str]":
    """`clients` gives the weight and value of each connection, by facility; `fees` is by facility and service."""
    graph: nx.DiGraph[str] = nx.DiGraph()

    def node(kind: str, *names: str) -> str:
        key = ":".join([kind, *(name.replace("\\", "\\\\").replace(":", "\\:") for name in names)])
        graph.add_node(key, kind=kind, label=names[-1])
        return key

    def edge(tail: str, head: str, kind: str, weight: float, value: float = 0.0, **more: bool) -> None:
        graph.add_edge(tail, head, kind=kind, weight=float(weight), value=float(value) if weight else 1.0, **more)

    for facility, service, lease_type, weight, value, held in leases:
        middle = node("lease", facility, service, lease_type)
        edge(node("facility", facility), middle, "lease", weight, value, held=held)
        edge(middle, node("service", service), "link", 0)
    for client, connections in clients.items():
        for facility, (weight, value) in connections.items():
            edge(node("client", client), node("facility", facility), "connection", weight, value)
    for (facility, service), fee in fees.items():
        edge(node("virtual_client", facility), node("facility", facility), "virtual", 0)
        edge(node("virtual_client", facility), node("virtual_facility", facility), "virtual", 0)
        edge(node("virtual_facility", facility), node("service", service), "dormant_fee", fee)
    return graph


def figure_2() -> "nx.DiGraph[str]":
    """The paper gives this instance no weights, so each priced edge weighs 1."""
    offers = [("A", "s1"), ("A", "s2"), ("B", "s2")]
    clients = {client: dict.fromkeys("AB", (1.0, 0.0)) for client in "12"}
    leases = [LeaseEdge(*offer, kind, 1.0) for offer in offers for kind in ("l1", "l2")]
    return paper_graph(clients, leases, dict.fromkeys(offers, 1.0))
