"""The catalog in force, and those that wait for their day."""

import json
from collections.abc import Iterator, Mapping

from msgspec import convert

from leasestream.contract.catalog import Catalog
from leasestream.contract.catalog_review import differences, read_catalog
from leasestream.contract.errors import LeasestreamError
from leasestream.contract.times import day_text
from leasestream.solver.board import OfferTerms
from leasestream.solver.registry import policy_class

from .terms import Legacy, Terms


class Schedule:
    def __init__(self, terms: Terms):
        self.terms = terms
        self.pending: dict[int, Catalog] = {}  # by first day
        self._ahead: dict[int, Terms] = {}
        self._changed = {"current"}

    def terms_on(self, day: int) -> Terms:
        """For the open day or a later one."""
        terms = self.terms
        for first_day in sorted(self.pending):
            if first_day <= day:
                if first_day not in self._ahead:
                    self._ahead[first_day] = Terms(self.pending[first_day], terms.legacy())
                terms = self._ahead[first_day]
        return terms

    def review(self, catalog: Catalog, first_day: int) -> list[str]:
        """What would change. Raises if the change is not allowed."""
        changes = differences(self.terms_on(first_day).catalog, catalog)
        before = self.terms_on(first_day - 1).catalog
        if changes and before.end and before.end.toordinal() + 1 < first_day:
            raise LeasestreamError(f"the market ends on {before.end}, before {day_text(first_day)}")
        if changes and catalog.end and catalog.end.toordinal() < first_day - 1:
            raise LeasestreamError(f"end: {catalog.end} is before the change takes effect on {day_text(first_day)}")
        if changes:
            terms = Terms(catalog, self.terms_on(first_day - 1).legacy())
            policy_class(catalog.policy, terms.board())
            for later in (self.pending[day] for day in sorted(self.pending) if day > first_day):
                terms = Terms(later, terms.legacy())  # checks the limits, and the policy, over all time
                policy_class(later.policy, terms.board())
        return changes

    def add(self, catalog: Catalog, first_day: int) -> None:
        self.pending[first_day] = catalog.model_copy(update={"seed": self.terms.catalog.seed})
        self._ahead = {}
        self._changed.add(str(first_day))

    def amend(self, service: int, facility: int, terms: OfferTerms) -> None:
        """Completes a withdrawn offer."""
        self.terms.offers[service][facility] = terms
        self._changed.add("current")

    def turn_to(self, day: int) -> bool:
        """Whether a new catalog comes into force."""
        if day not in self.pending:
            return False
        self.terms = self.terms_on(day)
        del self.pending[day], self._ahead[day]
        self._changed |= {"current", str(day)}
        return True

    def take_rows(self) -> Iterator[tuple[str, object]]:
        changed, self._changed = sorted(self._changed), set()
        for name in changed:
            if name == "current":
                yield name, [self.terms.catalog.to_json(), self.terms.legacy(withdrawn_only=True)]
            else:
                yield name, self.pending[int(name)].to_json() if int(name) in self.pending else None

    @classmethod
    def load(cls, rows: Mapping[str, object]) -> "Schedule":
        text, legacy = convert(rows["current"], tuple[bytes, Legacy])
        schedule = cls(Terms(read_catalog(json.loads(text)), legacy))
        waiting = {int(day): convert(row, bytes) for day, row in rows.items() if day != "current"}
        schedule.pending = {day: read_catalog(json.loads(text)) for day, text in waiting.items()}
        schedule._changed = set()
        return schedule
