"""Is anyone unserved? Rejections by cause, with the latest of each and what to do."""

from collections import Counter

from msgspec import Struct

from leasestream.contract.times import day_text

from .span import Json, Span
from .words import CAUSES

_DAYS_KEPT, _LATEST_KEPT = 400, 5


class Example(Struct, array_like=True):
    at: str  # a time in UTC, or a line of a file
    arrival_id: str | None
    message: str


class Rejections(Struct):
    """Of one market, or of none. A rejection's day is that of the real clock in UTC: it has no day in the ledger."""

    totals: dict[str, int] = {}
    by_day: dict[int, dict[str, int]] = {}
    latest: dict[str, list[Example]] = {}

    def add(self, code: str, rejected: Example, day: int | None = None) -> None:
        self.totals[code] = self.totals.get(code, 0) + 1
        self.latest[code] = [rejected, *self.latest.get(code, ())][:_LATEST_KEPT]
        if day is not None:
            counts = self.by_day.setdefault(day, {})
            counts[code] = counts.get(code, 0) + 1
            if len(self.by_day) > _DAYS_KEPT:
                del self.by_day[min(self.by_day)]

    def within(self, span: Span | None) -> Counter[str]:
        """By code. With no span, all of them."""
        if span is None:
            return Counter(self.totals)
        return sum((Counter(each) for day, each in self.by_day.items() if span.first <= day <= span.last), Counter())

    def merge(self, other: "Rejections") -> None:
        for day, counts in other.by_day.items():
            self.by_day[day] = dict(Counter(self.by_day.get(day, {})) + Counter(counts))
        for code, count in other.totals.items():
            self.totals[code] = self.totals.get(code, 0) + count
            both = [*self.latest.get(code, ()), *other.latest[code]]
            self.latest[code] = sorted(both, key=lambda each: each.at, reverse=True)[:_LATEST_KEPT]


def counted(totals: dict[str, int]) -> Json:
    return {"total": sum(totals.values()), "by_code": dict(sorted(totals.items()))}


def unserved(rejections: Rejections, span: Span | None = None) -> Json:
    """With no span, all of them."""
    days = {d: counts for d, counts in sorted(rejections.by_day.items()) if not span or span.first <= d <= span.last}
    totals = rejections.within(span)
    return {
        "total": totals.total(),
        "ever": sum(rejections.totals.values()),
        "causes": [
            {
                "code": code,
                **dict(zip(("cause", "advice"), CAUSES.get(code, (code, "")), strict=True)),
                "count": count,
                "latest": [
                    {"at": each.at, "arrival_id": each.arrival_id, "message": each.message}
                    for each in rejections.latest[code]
                ],
            }
            for code, count in totals.most_common()
        ],
        "by_day": [{"day": day_text(day), "counts": counts} for day, counts in days.items()],
    }
