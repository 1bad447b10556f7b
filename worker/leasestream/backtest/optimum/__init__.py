"""The offline optimum: the best plan found in the time allowed, and a proven lower bound."""

from .search import Optimum, find_optimum

__all__ = ["Optimum", "find_optimum"]
