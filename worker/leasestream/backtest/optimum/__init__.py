"""The offline optimum: the best plan found in the time allowed, and a proven lower bound."""

from .recorder import TooLarge
from .search import LARGEST, Optimum, Search, find_optimum

__all__ = ["LARGEST", "Optimum", "Search", "TooLarge", "find_optimum"]
