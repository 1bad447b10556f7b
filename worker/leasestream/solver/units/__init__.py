"""The policies for a market with capacities. Each chooses a client's facilities as well as the leases."""

from .baselines import GreedyByUnit, NearestByUnit
from .guarded import GuardedByUnit
from .planner import PlannerByUnit

__all__ = ["GreedyByUnit", "GuardedByUnit", "NearestByUnit", "PlannerByUnit"]
