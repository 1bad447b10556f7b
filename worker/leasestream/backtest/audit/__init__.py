"""Recomputes every charge in a ledger from the catalogs and the events. It shares no code with the market."""

from .facts import Mismatch
from .ledger import Audit

__all__ = ["Audit", "Mismatch"]
