"""`planner`: forecast demand, choose sites for it, and choose each lease's length by dynamic programming."""

from .policy import Planner

__all__ = ["Planner"]
