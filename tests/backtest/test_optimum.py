import itertools
import json
from decimal import Decimal

import pytest

from leasestream.backtest.audit import Audit
from leasestream.backtest.optimum import find_optimum, mip
from leasestream.backtest.optimum.instance import Instance, Recorder
from leasestream.backtest.optimum.relaxation import Relaxation
from leasestream.backtest.scenarios import load_scenario
from leasestream.contract.catalog import POLICY_NAMES
from tests.support.markets import Replayed, batch, checked, day, random_case, setting
from tests.support.needs import shared


def audited(setting, batches, seconds=20):
    best = find_optimum(setting, batches, seconds)
    audit = Audit(setting, [arrival for _, arrivals in batches for arrival in arrivals])
    audit.check(json.loads(line) for _, _, line in best.records)
    assert sum(audit.totals.values()) * 100 == best.cost
    return best


@pytest.mark.parametrize("name", ["cap71", "cap104", "cap131", "scp41", "scp51"])
def test_published_optima(name):
    folder = shared("scenarios", name)
    best = audited(*load_scenario(folder), seconds=120)
    assert best.exact
    assert abs(
        Decimal(best.cost) / 100 - Decimal(str(json.loads((folder / "bound.json").read_text())["published_optimum"]))
    ) <= Decimal("0.05")


def brute_force(document, arrivals, days):
    """Every set of leases for each offer, and every assignment for each client."""
    offers = {(f["id"], service): offer for f in document["facilities"] for service, offer in f["services"].items()}
    patterns = []
    for offer in offers.values():
        cheapest = {}
        for kinds in itertools.product([None, *offer["prices"]], repeat=days):
            held = set()
            for on, kind in enumerate(kinds):
                length = document["lease_types"].get(kind, 0)
                held |= set(
                    range(
                        on, min(days, on + length - (on % length if length and document["alignment"] == "grid" else 0))
                    )
                )
            cost = sum(offer["prices"].get(kind, 0) for kind in kinds) + offer["dormant_fee"] * (days - len(held))
            cheapest[frozenset(held)] = min(cost, cheapest.get(frozenset(held), cost))
        patterns.append(cheapest.items())

    def total(plan):
        cost, held = sum(cost for _, cost in plan), dict(zip(offers, (days for days, _ in plan), strict=True))
        for each in arrivals:
            on = int(each["time"][8:10]) - 1
            usable = [[f for f in each["costs"] if on in held.get((f, service), ())] for service in each["services"]]
            cost += min(
                (sum(each["costs"][f] for f in set(chosen)) for chosen in itertools.product(*usable)), default=10**9
            )
        return cost

    return min(map(total, itertools.product(*patterns)))


@pytest.mark.parametrize("seed", range(30))
def test_brute_force(seed):
    document, arrivals, _ = random_case(seed, "greedy", days=3, facilities=2, services=2, arrivals=14, messy=False)
    document, arrivals = document | {"end": day(2)}, [each for each in arrivals if "costs" in each]
    least, best = 100 * brute_force(document, arrivals, 3), audited(setting(document), batch(arrivals))
    assert (best.lower_bound, best.cost) == (least, least)

    market = setting(document).market()
    market.use_policy(record := Recorder(market.holdings))
    Replayed(document, arrivals, market=market)
    assert mip.solve(Instance(record), 10)[0] == pytest.approx(least, abs=0.51)
    relaxation = Relaxation(Instance(record))
    if arrivals:
        relaxation.improve(2 * least + 100, lambda: True)
    assert relaxation.bound <= least + 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_it_honours_closures_and_changes_and_no_policy_beats_it(seed):
    document, arrivals, changes = random_case(seed, "planner", days=25, arrivals=50)
    best = audited(setting(document, changes), batch(arrivals))
    assert best.exact
    for policy in POLICY_NAMES:
        run = Replayed(setting(document, changes).overridden(policy), checked(arrivals))
        assert run.cost * 100 >= best.cost or len(run.of("assignment", "id")) < best.market.books.closed_counts[2]


def test_with_no_time_it_still_gives_a_plan_and_a_bound():
    document, arrivals, _ = random_case(3, "planner", messy=False)
    hurried, full = (audited(setting(document), batch(arrivals), seconds) for seconds in (0, 30))
    assert 0 < hurried.lower_bound <= full.cost <= hurried.cost
