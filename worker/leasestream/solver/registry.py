"""Policies by name."""

from leasestream.contract.catalog import PolicyName

from .competitive import Competitive
from .greedy import Greedy
from .guarded import Guarded
from .nearest import Nearest
from .paper import Paper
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
