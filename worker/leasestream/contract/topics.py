"""Topic names."""

from dataclasses import dataclass

DEFAULT_PREFIX = "leasestream"
LEDGER_TYPES = ("lease_purchase", "dormant_fee", "assignment", "statement")
_SUFFIXES = {
    "lease_purchase": "lease-purchases",
    "dormant_fee": "dormant-fees",
    "assignment": "assignments",
    "statement": "statements",
    "rejection": "rejections",
}


@dataclass(frozen=True)
class Topics:
    prefix: str = DEFAULT_PREFIX

    @property
    def arrivals(self) -> str:
        return f"{self.prefix}.arrivals"

    @property
    def journal(self) -> str:
        return f"{self.prefix}.journal"

    @property
    def changelog(self) -> str:
        return f"{self.prefix}.changelog"

    @property
    def layout(self) -> str:
        return f"{self.prefix}.layout"

    @property
    def outputs(self) -> dict[str, str]:
        """By record type."""
        return {kind: f"{self.prefix}.{suffix}" for kind, suffix in _SUFFIXES.items()}
