from dataclasses import replace

import pytest

from leasestream.contract.catalog import POLICY_NAMES
from leasestream.market.warm_start import warm_start
from tests.support.markets import Replayed, arrival, catalog, checked, setting


def daily(days):
    return [arrival(f"{on}-{n}", on) for on in days for n in range(5)]


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_a_history_is_not_billed_and_only_the_planner_learns_from_it(policy):
    cold = setting(catalog(policy=policy))
    runs = [
        Replayed(each, daily(range(3))).audited()
        for each in (cold, replace(cold, history=checked(daily(range(-60, 0)))))
    ]
    assert runs[1].of("assignment", "arrival_id") == runs[0].of("assignment", "arrival_id")
    if policy in ("planner", "guarded"):
        assert runs[1].of("lease_purchase", "lease_type") == ["week"]
    else:
        assert runs[1].ledger == runs[0].ledger


def test_it_leaves_out_repeats_bad_arrivals_and_all_from_the_start_on():
    events = [arrival("a", -2), arrival("a", -2), arrival("b", -1, services=["spa"]), arrival("c", 0)]
    assert warm_start(setting(catalog()).market(), checked(events)) == 1
