"""From a row's fields to its events, with what only a file can say: no id, a count, and when the client left."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal
from hashlib import blake2s
from zoneinfo import ZoneInfo

import msgspec
from msgspec.structs import replace

from leasestream.contract.arrival import whole_number
from leasestream.contract.decode import (
    CheckedArrival,
    CheckedDeparture,
    Event,
    check_arrival,
    convert_usual,
    instant_us,
)
from leasestream.contract.errors import Rejected, quoted
from leasestream.contract.json_text import Fields
from leasestream.contract.money import read_amount
from leasestream.contract.spellings import is_null

from .batches import Batch, in_batches
from .conventions import LocalForms
from .stays import Departures, departure_at

MOST_IN_A_ROW = 1_000_000
_ABSENT = object()
_ROUNDED_ID = re.compile(r"[1-9]([.,][0-9]+)?[Ee]\+[0-9]{1,3}")


class Rows:
    """`event` gives a row's first event, so that rows can be sorted and left out. `completed` then adds the others."""

    def __init__(self, zone: ZoneInfo):
        self._zone = zone
        self._departures = Departures(zone)
        self._alike: Counter[str] = Counter()  # arrivals so far, by the stem of their derived id
        self._rest: dict[tuple[int, str], tuple[Iterable[str], CheckedDeparture | None]] = {}  # by line and first id
        self.has_counts = self.from_table = False

    def event(self, line: int, fields: Fields, source: str, forms: LocalForms, derive_id: bool) -> Event | None:
        """None for a count of 0. Raises `Rejected` or `Ambiguous`."""
        fields = forms.event(fields)
        for key in ("id", "arrival_id"):
            if isinstance(name := fields.get(key), str | Decimal) and _ROUNDED_ID.fullmatch(str(name)):
                problem = f"{key}: a spreadsheet seems to have rounded {quoted(name)}; export that column as text"
                raise Rejected("invalid_field", problem, str(name))
        left = fields.pop("left", _ABSENT)
        if left is not _ABSENT and not (is_null(left) and "stay_days" in fields):
            fields["stay_days"] = "open"
        try:
            fields |= {"id": "?"} if derive_id else {}
            event = (self.from_table and convert_usual(fields)) or check_arrival(fields, source)
        except Rejected as refusal:
            refusal.arrival_id = None if derive_id else refusal.arrival_id
            raise
        if isinstance(event, CheckedDeparture):
            return event
        count = self._count(forms.amount(fields["count"], whole=True)) if "count" in fields else 1
        gone = None if left is _ABSENT or is_null(left) else departure_at(left, event, self._zone)
        stem, first = event.id, 1
        if derive_id:
            stem = self._stem(event)
            first = self._alike[stem] + 1
            self._alike[stem] += count
            event.id = f"{stem}#{first}"
        if count > 1 or (count and gone):
            self._rest[line, event.id] = (f"{stem}#{n}" for n in range(first + 1, first + count)), gone
        return event if count else None

    def _count(self, cell: object) -> int:
        self.has_counts = True
        try:
            count = whole_number(format(read_amount(cell), "f")[:30])
        except ValueError:
            count = None
        if count is None or count > MOST_IN_A_ROW:
            shown = "empty" if cell is None else quoted(cell)
            raise Rejected("invalid_field", f"count: must be a whole number from 0 to {MOST_IN_A_ROW:,}, not {shown}")
        return count

    def _stem(self, arrival: CheckedArrival) -> str:
        """It follows from when, what and where, so that a row keeps its id in a later, longer or re-sorted export."""
        place = arrival.place
        where = (
            sorted((name, float(cost.split()[0])) for name, cost in place.items()) if isinstance(place, dict) else place
        )
        facts = arrival.market, instant_us(arrival, self._zone), sorted(set(arrival.services)), where, arrival.size
        return blake2s(msgspec.msgpack.encode(facts), digest_size=8).hexdigest()

    def completed(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            if self._rest or self._departures.waiting:
                yield from in_batches(self._events_of(batch))
            else:
                yield batch

    def _events_of(self, batch: Batch) -> Iterator[tuple[int, Event]]:
        for line, first in zip(*batch, strict=True):
            yield from self._departures.due_before(first)
            ids, gone = self._rest.pop((line, first.id), ((), None))
            for event in (first, *(replace(first, id=name) for name in ids)):
                yield line, event
                if gone:
                    self._departures.hold(line, replace(gone, id=event.id))

    def last_departures(self) -> Iterator[Batch]:
        """Those that are later than every row."""
        return in_batches(self._departures.due_before(None))
