"""The closed-form flow, cut and update, held against NetworkX and the paper."""

import copy
import random

import networkx as nx
import pytest

from leasestream.solver.board import Option
from leasestream.solver.paper.flow import Route, raise_cut, raise_flow
from leasestream.solver.paper.graph import LeaseEdge, figure_2, paper_graph

SEEDS = range(60)
FLOW_SCALE = 10**9


def flow(routes):
    return sum(min(route.connection, route.leased) for route in routes)


def minimum_cut(graph, client, service):
    """By a general algorithm, with edge values as capacities."""
    scaled = nx.DiGraph()
    scaled.add_nodes_from(graph)
    for tail, head, data in graph.edges(data=True):
        limit = {} if data["kind"] == "link" else {"capacity": round(data["value"] * FLOW_SCALE)}
        scaled.add_edge(tail, head, **limit)
    flow, (near, far) = nx.minimum_cut(scaled, client, service)
    return flow / FLOW_SCALE, {(tail, head) for tail, head in scaled.edges if tail in near and head in far}


def random_routes(seed, scale=1):
    rng = random.Random(seed)
    routes = []
    for _ in range(rng.randint(1, 7)):
        options = tuple(Option(2**kind, scale * rng.randint(1, 40), kind) for kind in range(rng.randint(1, 4)))
        values = [rng.choice([0, rng.random() / 12]) for _ in options]
        routes.append(Route(scale * rng.choice([0, *range(1, 30)]), options, values, rng.choice([0, rng.random() / 4])))
    return routes


def edges(routes):
    """Weight and value, by the edge's ends in the graph."""
    found = {}
    for n, route in enumerate(routes):
        found["client:c", f"facility:{n}"] = route.cost, route.connection
        found |= {
            (f"facility:{n}", f"lease:{n}:s:{kind}"): (price, route.values[kind]) for _, price, kind in route.options
        }
    return found


def graph_of(routes):
    leases = [
        LeaseEdge(str(n), "s", str(k), price, r.values[k]) for n, r in enumerate(routes) for _, price, k in r.options
    ]
    return paper_graph({"c": {str(n): (r.cost, r.connection) for n, r in enumerate(routes)}}, leases, {})


def rounds(routes, unit=None):
    """Each round's d, the edges that it raised, and all edges before and after."""
    while True:
        before, graph = edges(routes), graph_of(routes)
        if not (step := raise_cut(routes, unit)):
            return
        after = edges(routes)
        yield step, {edge for edge in before if after[edge] != before[edge]}, before, after, graph


@pytest.mark.parametrize("seed", SEEDS)
def test_flow_and_cut_agree_with_networkx(seed):
    routes = random_routes(seed)
    for _, raised, before, _, graph in rounds(routes):
        general_flow, _ = minimum_cut(graph, "client:c", "service:s")
        assert general_flow < 1 + 1e-7
        assert sum(before[edge][1] for edge in raised) == pytest.approx(general_flow, abs=1e-7)
        graph.remove_edges_from(raised)
        assert minimum_cut(graph, "client:c", "service:s")[0] == 0
    assert flow(routes) == pytest.approx(minimum_cut(graph_of(routes), "client:c", "service:s")[0], abs=1e-7)
    assert flow(routes) >= 1


@pytest.mark.parametrize("seed", SEEDS[:20])
def test_with_unit_one_the_update_is_the_printed_rule(seed):
    for _, cut, before, after, _ in rounds(random_routes(seed), unit=1):
        for edge in cut:
            weight, value = before[edge]
            assert after[edge][1] == pytest.approx(value * (1 + 1 / weight) + 1 / (len(cut) * weight))


@pytest.mark.parametrize("unit", [1, None])
@pytest.mark.parametrize("seed", SEEDS[:20])
def test_lemma_2_holds_each_round(seed, unit):
    for step, cut, before, after, _ in rounds(random_routes(seed), unit):
        assert step == (unit or min(before[edge][0] for edge in cut))
        assert 0 < sum(before[edge][0] * (after[edge][1] - before[edge][1]) for edge in cut) < 2 * step


@pytest.mark.parametrize("seed", SEEDS[:20])
def test_values_do_not_depend_on_the_currency(seed):
    small, large = random_routes(seed), random_routes(seed, scale=2**20)
    raise_flow(small)
    raise_flow(large)
    assert [value for _, value in edges(small).values()] == [value for _, value in edges(large).values()]


def test_an_edge_of_weight_zero_has_value_one():
    routes = [Route(0, (Option(1, 0, 0),), [0.0])]
    before = copy.deepcopy(edges(routes))
    assert raise_cut(routes) == 0
    assert [value for _, value in before.values()] == [1, 1]


def test_figure_2_has_the_papers_nodes_and_edges():
    graph = figure_2()
    kinds = [kind for _, kind in graph.nodes(data="kind")]
    counts = {"client": 2, "facility": 2, "service": 2, "lease": 6, "virtual_client": 2, "virtual_facility": 2}
    assert {kind: kinds.count(kind) for kind in kinds} == counts
    assert set(graph.successors("virtual_facility:B")) == {"service:s2"}
    assert {graph.edges["virtual_client:A", head]["weight"] for head in ("facility:A", "virtual_facility:A")} == {0}
