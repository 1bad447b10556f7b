"""Policies by name."""

from leasestream.contract.catalog import PolicyName

from .baselines import Greedy, Nearest
from .guarded import Guarded
from .paper.competitive import Competitive
from .paper.printed import Paper
from .planner import Planner
from .policy import Policy

POLICIES: dict[PolicyName, type[Policy]] = {
    "guarded": Guarded,
    "planner": Planner,
    "competitive": Competitive,
    "paper": Paper,
    "greedy": Greedy,
    "nearest": Nearest,
}
