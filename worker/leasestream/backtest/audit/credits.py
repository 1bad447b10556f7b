"""What is left to credit of each charge."""

from decimal import Decimal

from leasestream.contract.errors import quoted
from leasestream.contract.records import Assignment, Charge, LeasePurchase

from .facts import need


def _subject(record: Charge) -> int:
    """A hash of what is billed, which a credit repeats."""
    if isinstance(record, Assignment):
        return hash((record.arrival_id, *((link.facility, link.services) for link in record.connections)))
    kind = record.lease_type if isinstance(record, LeasePurchase) else record.term
    return hash((record.type, record.facility, record.service, kind, record.units, record.first_day, record.last_day))


def _parts(record: Charge) -> list[Decimal]:
    return [link.amount for link in record.connections] if isinstance(record, Assignment) else [record.amount]


class Credits:
    def __init__(self) -> None:
        self._left: dict[str, tuple[int, list[Decimal]]] = {}  # by the charge's id
        self._ids: set[str] = set()

    def charge(self, record: Charge) -> None:
        ends = isinstance(record, LeasePurchase) and record.ends_lease
        need(record.credit_id is None and not ends, "it has a credit's fields, and credits nothing")
        self._left[record.id] = _subject(record), _parts(record)

    def credit(self, record: Charge, charge_id: str) -> bool:
        """Whether the charge is now credited in full."""
        need(charge_id in self._left, f"it credits {quoted(charge_id)}, which is no earlier charge")
        subject, left = self._left[charge_id]
        need(subject == _subject(record), f"it does not describe the charge that it credits, {charge_id}")
        need(record.credit_id, "a credit needs a credit_id")
        need(record.credit_id not in self._ids, f"the credit {quoted(record.credit_id)} is given twice")
        need(not (isinstance(record, Assignment) and record.late), "a credit is never late")
        parts = _parts(record)
        need(record.amount < 0 and max(parts, default=0) <= 0, "a credit's amounts must be negative")
        need(record.amount == sum(parts), "the connections do not add up to the amount")
        after = [was + part for was, part in zip(left, parts, strict=True)]
        need(min(after) >= 0, f"it credits {-record.amount}, and {sum(left)} is left of {charge_id}")
        self._ids.add(str(record.credit_id))
        self._left[charge_id] = subject, after
        return not any(after)
