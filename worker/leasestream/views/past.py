"""Reads a market's digested ledger. What a question costs depends on its range of dates, not on the ledger's age."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from leasestream.contract.errors import LeasestreamError
from leasestream.contract.money import amount_text, currency_decimals
from leasestream.contract.records import COST_KINDS
from leasestream.market.usage import month_of

from .facts import Facts
from .rows import Brief, Credited, Days, Fetch, Figure, Figures, Held, Named, unpack, unpack_figures
from .span import Span

DEFAULT_DAYS = 90
_DAILY_UP_TO = 400  # days in a range. A longer one is charted by month


class NotReady(LeasestreamError):
    """The market's ledger has not been digested yet."""


def lived(brief: Brief, first: int | None, last: int | None, days: int = DEFAULT_DAYS) -> Span:
    """The part of what was asked that the market has lived through; by default its latest days."""
    last = brief.last_day if last is None else max(brief.start - 1, min(last, brief.last_day))
    return Span(min(max(brief.start, last - days + 1 if first is None else first), last + 1), last)


def share(part: float, whole: float) -> float | None:
    return round(float(part) / float(whole), 4) if whole else None


def amounts(figures: Figures, kinds: list[Figure], currency: str) -> dict[str, str]:
    """`kinds` is BILLED or AMORTISED."""
    values, decimals = figures[kinds].tolist(), currency_decimals(currency)
    named = zip((*COST_KINDS, "total"), (*values, sum(values)), strict=True)
    return {kind: amount_text(value, decimals) for kind, value in named}


class Past:
    def __init__(self, facts: Callable[[], Facts], fetch: Fetch):
        """The facts are asked for last, so that they know every name in the rows."""
        self.fetch = fetch
        brief, offers, self._running = fetch(["brief", "offers", "running"])
        if not (found := unpack(brief, Brief, None)):
            raise NotReady("the ledger is being read: try again in a moment")
        self.brief, self.offers = found, unpack(offers, list[Named], [])
        self.facts = facts()
        self.services = self.facts.terms.services

    def money(self, minor: int | np.integer) -> str:
        return amount_text(int(minor), self.facts.catalog.decimals)

    def amounts(self, figures: Figures, kinds: list[Figure]) -> dict[str, str]:
        return amounts(figures, kinds, self.brief.currency)

    def through(self, *days: int) -> list[Figures]:
        """For each day, each offer's figures from the start through it."""
        return [unpack_figures(row, len(self.offers)) for row in self.fetch([f"totals/{day}" for day in days])]

    def by_offer(self, span: Span) -> Figures:
        before, after = self.through(span.first - 1, span.last)
        return after - before

    def grouped(self, by_offer: Figures, part: int) -> dict[str, Figures]:
        """By facility (0) or by service (1)."""
        groups: dict[str, int] = {}
        numbers = np.array([groups.setdefault(offer[part], len(groups)) for offer in self.offers], int)
        sums = np.zeros((len(groups), len(Figure)), np.int64)
        np.add.at(sums, numbers, by_offer)
        return dict(zip(groups, sums, strict=True))

    def by_day(self, span: Span) -> Figures:
        """By day, service and Figure."""
        figures = np.zeros((span.days, len(self.services), len(Figure)), np.int64)
        for row in self.fetch([f"days/{month_of(month.first)}" for month in span.months()]):
            for day, services in unpack(row, Days, {}).items():
                if span.first <= day <= span.last:
                    figures[day - span.first, : len(services)] = services[: len(self.services)]
        return figures

    def steps(self, span: Span, by_day: Figures) -> tuple[str, list[Span], Figures]:
        """A chart's step, its periods, and the figures of each."""
        if span.days <= _DAILY_UP_TO:
            return "day", [Span(day, day) for day in range(span.first, span.last + 1)], by_day
        months = span.months()
        return "month", months, np.add.reduceat(by_day, [month.first - span.first for month in months])

    def credits(self, span: Span) -> list[Credited]:
        rows = self.fetch([f"credits/{month_of(month.first)}" for month in span.months()])
        return [each for row in rows for each in unpack(row, list[Credited], []) if span.first <= each.day <= span.last]

    @cached_property
    def running(self) -> list[Held]:
        """The soonest to end first."""
        found = unpack(self._running, list[Held], [])
        return sorted(found, key=lambda held: (held.last_day, self.offers[held.offer], held.id))

    def held(self, span: Span) -> Iterator[Held]:
        """The leases and dormancy terms with a day in the span: those that run, then the latest to end first."""
        if not span.days:
            return
        yield from (held for held in self.running if held.first_day <= span.last)
        classes, step = self.brief.classes, 1
        day = min(self.brief.open_day - 1, span.last + 2 ** max(classes, default=0))
        while day >= span.first:
            days = range(day, max(span.first - 1, day - step), -1)
            for row in self.fetch([f"ended/{c}/{d}" for d in days for c in classes if d < span.last + 2**c]):
                yield from (held for held in unpack(row, list[Held], []) if held.first_day <= span.last)
            day, step = day - step, min(2 * step, 256)
