"""`planner`: forecast demand, choose sites for it, and choose each lease's length as a newsvendor would."""

from .policy import Planner

__all__ = ["Planner"]
