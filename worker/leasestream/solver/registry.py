"""Policies by name."""

from leasestream.contract.catalog import PolicyName, no_capacities
from leasestream.contract.errors import LeasestreamError

from .baselines import Greedy, Nearest
from .board import Board
from .deterministic import Deterministic
from .guarded import Guarded
from .paper.competitive import Competitive
from .paper.printed import Paper
from .planner import Planner
from .policy import Policy
from .units import GreedyByUnit, GuardedByUnit, NearestByUnit, PlannerByUnit

POLICIES: dict[PolicyName, type[Policy]] = {
    "guarded": Guarded,
    "planner": Planner,
    "competitive": Competitive,
    "deterministic": Deterministic,
    "paper": Paper,
    "greedy": Greedy,
    "nearest": Nearest,
}
BY_UNIT: dict[PolicyName, type[Policy]] = {
    "guarded": GuardedByUnit,
    "planner": PlannerByUnit,
    "greedy": GreedyByUnit,
    "nearest": NearestByUnit,
}


def policy_class(name: PolicyName, board: Board) -> type[Policy]:
    """A withdrawn offer's capacity counts too, since clients may still be there."""
    if board.has_capacities and name not in BY_UNIT:
        raise LeasestreamError(f"policy: {no_capacities(name)}")
    return (BY_UNIT if board.has_capacities else POLICIES)[name]
