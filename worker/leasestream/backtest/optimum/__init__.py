"""The offline optimum: the best plan found in the time allowed, and a proven lower bound."""

from .recorder import TooLarge
from .search import Optimum, Search, find_optimum

__all__ = ["Optimum", "Search", "TooLarge", "find_optimum"]
