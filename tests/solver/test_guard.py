"""The guard's inequality, on streams built to hurt the planner."""

import random
from decimal import Decimal

import pytest

from leasestream.solver.guarded import FACTOR, Guarded
from leasestream.solver.holdings import Purchase
from leasestream.solver.reach import NO_LINK
from tests.support.markets import NOW, Replayed, arrival, catalog, checked, day, random_case, setting


def two_sites(seed):
    rng = random.Random(seed)
    prices = {"day": 100, "week": rng.randint(150, 600), "season": rng.randint(700, 9000)}
    offer = {"dormant_fee": rng.choice([0, 2, 40]), "prices": prices}
    sites = [{"id": name, "services": {"ward": offer}} for name in "ab"]
    return catalog(policy="guarded", seed=seed, lease_types={"day": 1, "week": 7, "season": 150}, facilities=sites)


class Watched:
    """Feeds a market one arrival at a time, and checks the inequality against the ledger after each step."""

    def __init__(self, document):
        self.document, self.market, self.arrivals = document, setting(document).market(), []
        self.guard = self.market.policy

    def check(self):
        bill = sum(map(sum, self.market.books.by_service))
        assert bill == self.market.holdings.spent
        assert bill + self.guard.reserve() <= FACTOR * self.guard.shadow.spent

    def serve(self, event):
        self.arrivals.append(event | {"id": f"a{len(self.arrivals)}"})
        self.market.serve(checked(self.arrivals[-1:]), NOW)
        self.check()

    def at(self, site, on):
        self.market.close_through(self.market.board.start + on - 1)
        self.check()
        self.serve(arrival(on=on, costs={"a": 500, "b": 500} | {site: 0}))

    def finish(self):
        """The shadow's bill is what `competitive` pays on its own."""
        self.market.close_through(self.market.day)
        self.check()
        alone = Replayed(
            self.document | {"policy": "competitive", "end": day(self.market.day - 1 - self.market.board.start)},
            self.arrivals,
        )
        assert alone.cost == Decimal(self.guard.shadow.spent) / 100


@pytest.mark.parametrize("seed", range(8))
def test_demand_that_stops_after_each_long_purchase(seed):
    run, on = Watched(two_sites(seed)), 0
    while on < 900 and len(run.arrivals) < 600:
        for _ in range(5):
            run.at("a", on)
        on = max(map(run.market.holdings.last_day, run.market.holdings.leases)) + 1 - run.market.board.start
    run.finish()


@pytest.mark.parametrize("seed", range(8))
def test_one_spike(seed):
    run = Watched(two_sites(seed))
    for on in [0, *[30] * 300, 31, 90]:
        run.at("ab"[len(run.arrivals) % 2], on)
    run.finish()


@pytest.mark.parametrize("seed", range(8))
def test_demand_that_alternates_between_two_sites(seed):
    run = Watched(two_sites(seed))
    for on in range(120):
        for _ in range(3):
            run.at("ab"[on // (1 + 2 * seed) % 2], on)
    run.finish()


def crowd(size, seed):
    def site(name, price):
        return {"id": name, "services": {"ward": {"dormant_fee": 0, "prices": {"day": price}}}}

    sites = [*(site(f"shared{n}", 11) for n in range(size)), *(site(f"own{n}", 10) for n in range(size))]
    shared = {f"shared{n}": 0 for n in range(size)}
    arrivals = [arrival(f"a{n}", costs=shared | {f"own{n}": 0}) for n in range(size)]
    return catalog(policy="guarded", seed=seed, facilities=sites, expected_clients=size), arrivals


@pytest.mark.parametrize("seed", range(4))
def test_crowd(seed):
    document, arrivals = crowd(60, seed)
    run = Watched(document)
    for each in arrivals:
        run.serve(each)
    run.finish()


def test_one_threshold_for_all_edges_fails_on_a_crowd_and_one_for_each_does_not():
    def mean_ratio(policy):
        cases = (crowd(150, seed) for seed in range(6))
        return sum(Replayed(document | {"policy": policy}, arrivals).cost for document, arrivals in cases) / 6 / 11

    assert mean_ratio("paper") > 75
    assert mean_ratio("competitive") < 3


@pytest.mark.parametrize("seed", range(40))
def test_the_guard_holds_whatever_the_planner_proposes(seed):
    document, arrivals, _ = random_case(seed, "guarded", messy=False)
    run = Watched(document)
    planner = run.guard.planner

    def spendthrift(client):
        board = planner.board
        links = {
            service: [link for link in reach.through(NO_LINK) if board.buyable[service][link[1]]][-1]
            for service, reach in client
        }
        purchases = [Purchase(s, link[1], max(board.options[s][link[1]]), "forecast") for s, link in links.items()]
        planner.quote = sum(p.option.price for p in purchases) + sum(link[0] for link in links.values())
        return purchases

    planner.serve = spendthrift
    for each in arrivals:
        run.serve(each)
    run.finish()


def test_an_override_is_counted_and_named():
    document = two_sites(0)
    market = setting(document).market()
    assert isinstance(market.policy, Guarded)
    market.policy.planner.serve = lambda _: setattr(market.policy.planner, "quote", 10**9) or []
    run = Replayed(document, [arrival(costs={"a": 0})], market=market).audited()
    assert run.of("lease_purchase", "reason")[0] == "guard"
    assert market.policy.figures()["overrides"] >= 1
