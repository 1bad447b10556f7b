"""The views' CSV. Text that a spreadsheet would run is made inert."""

import csv
import io
from collections.abc import Iterator
from itertools import islice

from leasestream.views import cost, held
from leasestream.views.past import Past
from leasestream.views.span import Span

from .writing import inert

TABLES = {"cost": (cost.COLUMNS, cost.lines), "held": (held.COLUMNS, held.leases)}
_AMOUNTS = {"amount", "credited", "expected_saving", "billed", "amortised"}
_ROWS_AT_ONCE = 2000


def as_csv(view: str, past: Past, span: Span) -> Iterator[bytes]:
    columns, lines = TABLES[view]
    market, currency = inert(past.facts.catalog.market), past.brief.currency
    rows = (
        [market, currency, *(line[key] if key in _AMOUNTS else inert(line[key]) for key in columns)]
        for line in lines(past, span)
    )
    some: list[list[object]] = [["market", "currency", *columns], *islice(rows, _ROWS_AT_ONCE)]
    while some:
        csv.writer(text := io.StringIO()).writerows(some)
        yield text.getvalue().encode()
        some = list(islice(rows, _ROWS_AT_ONCE))
