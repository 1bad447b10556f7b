"""The paper's graph as an SVG picture, in four columns: clients, facilities, leases, services."""

from typing import Any

import networkx as nx

from .render import render

FACILITIES_SHOWN = 8
_COLUMNS = {"client": 80, "virtual_client": 80, "facility": 330, "virtual_facility": 330, "lease": 600, "service": 930}
_ROW = 22


def graph_picture(graph: "nx.DiGraph[str]", title: str) -> str:
    """Of a large graph, the facilities whose edges have the highest values."""
    facilities = [node for node in graph if graph.nodes[node]["kind"] == "facility"]
    ranked = sorted(
        facilities, key=lambda node: -sum(d["value"] + d["held"] for *_, d in graph.out_edges(node, data=True))
    )
    heights: dict[str, float] = {}
    y = 70.0
    for facility in (node for node in facilities if node in ranked[:FACILITIES_SHOWN]):
        leases = list(graph.successors(facility))[:24]
        heights |= {lease: y + _ROW * row for row, lease in enumerate(leases)}
        heights[facility] = y + _ROW * (len(leases) - 1) / 2
        y += _ROW * len(leases) + 16
        for twin in ("virtual_facility", "virtual_client"):
            if (node := twin + facility.removeprefix("facility")) in graph:
                heights[node] = y
        y += 2 * _ROW + 10
    for kind in ("client", "service"):
        nodes = [node for node in graph if graph.nodes[node]["kind"] == kind]
        taken = [height for node, height in heights.items() if node.startswith("virtual_client")]
        for row, node in enumerate(nodes):
            heights[node] = 50 + (y - 70) * (row + 0.5) / len(nodes)
            while kind == "client" and any(abs(heights[node] - other) < 40 for other in taken):
                heights[node] -= 10
            taken.append(heights[node])
    placed: dict[str, dict[str, Any]] = {
        node: graph.nodes[node] | {"x": _COLUMNS[graph.nodes[node]["kind"]], "y": round(height)}
        for node, height in heights.items()
    }
    edges = [
        data | {"tail": placed[a], "head": placed[b]}
        for a, b, data in graph.edges(data=True)
        if a in placed and b in placed
    ]
    if len(facilities) > FACILITIES_SHOWN:
        title += f" ({FACILITIES_SHOWN} of {len(facilities)} facilities)"
    return render("graph.svg", title=title, height=round(y), nodes=placed.values(), edges=edges)
