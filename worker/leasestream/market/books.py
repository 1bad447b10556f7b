"""Writes a market's ledger records, and keeps their totals."""

from collections.abc import Callable, Iterator, Mapping
from hashlib import blake2b

import msgspec
from pydantic import BaseModel

from leasestream.contract import records
from leasestream.contract.credit import Credit
from leasestream.contract.money import amount_text, amount_texts, minor_units
from leasestream.contract.records import COST_KINDS, Assignment, Charge, LeasePurchase
from leasestream.contract.times import day_text
from leasestream.solver.board import UNLIMITED
from leasestream.solver.cover import Cover
from leasestream.solver.crowd import Crowd, cover_costs
from leasestream.solver.holdings import Purchase, Rest
from leasestream.solver.reach import Client, Ints, cost_of

from .crowd_lines import CrowdLines, assignment_ids
from .terms import Terms

Record = tuple[str, bytes, bytes]  # type, id, and the record as one line of JSON
LEASES, FEES, CONNECTIONS = range(3)
DAYS_KEPT = 400
_encode = msgspec.json.Encoder().encode


def _writer(model: type[BaseModel]) -> Callable[..., object]:
    """A struct with the model's fields, which is far quicker to build and encode. A field left at None is omitted."""
    fields = sorted(model.model_fields.items(), key=lambda field: (field[0] != "type", not field[1].is_required()))
    declared = [(name, object) if field.is_required() else (name, object, None) for name, field in fields]
    return msgspec.defstruct(model.__name__, declared, omit_defaults=True, gc=False)


_WRITERS = {kind: _writer(model) for kind, model in records.RECORD_MODELS.items() if kind != "rejection"}
_assignment, _connection = _WRITERS["assignment"], _writer(records.Connection)


class SavedBooks(msgspec.Struct):
    """Sums of money are stored as text, since they may outgrow the 64 bits of a stored integer."""

    seq: int
    today: list[str]
    today_counts: list[int]
    closed_counts: list[int]
    by_service: list[list[str]]
    late: int
    credited: list[str] = msgspec.field(default_factory=lambda: ["0"] * 3)
    today_credits: list[int] = msgspec.field(default_factory=lambda: [0] * 3)


class Books:
    def __init__(self, terms: Terms, day: int):
        self.records: list[Record] = []
        self.seq = 0
        self.today = [0, 0, 0]  # amounts less credits, in the order of COST_KINDS
        self.today_counts = [0, 0, 0]  # of charges
        self.today_credits = [0, 0, 0]
        self.credited = [0, 0, 0]  # to date
        self.closed_counts = [0, 0, 0]
        self.by_service: list[list[int]] = [[], [], []]  # charged to date; a connection counts for its first service
        self.late = 0
        self.days: dict[int, list[int]] = {}  # amounts, then counts, of recent closed days
        self._changed_days: set[int] = set()
        catalog = terms.catalog
        self._market, self._currency, self._decimals = catalog.market, catalog.currency, catalog.decimals
        self._terms, self._lines = terms, CrowdLines(terms)
        self.open_day(terms, day)

    def open_day(self, terms: Terms, day: int) -> None:
        if terms is not self._terms:
            self._lines = CrowdLines(terms)
        self._terms, self.day, self._date = terms, day, day_text(day)
        self._market_and_day = b"%b,%b," % (_encode(self._market), self._date.encode())
        for totals in self.by_service:
            totals.extend([0] * (len(terms.services) - len(totals)))

    def to_date(self) -> list[int]:
        """Less credits."""
        return [sum(totals) - credited for totals, credited in zip(self.by_service, self.credited, strict=True)]

    def _amount(self, minor: int) -> str:
        return amount_text(minor, self._decimals)

    def _write(self, kind: str, billed: Mapping[str, object], again: bool = False, **more: object) -> None:
        """The id follows from the market, the day and `billed`; and from `seq`, if that may be billed `again`."""
        self.seq += 1
        identity = self._market_and_day + _encode(billed)[1:-1] + (b",%d" % self.seq if again else b"")
        record_id = f"{kind[0]}-{self._date}-{blake2b(identity, digest_size=16).hexdigest()}"
        record = _WRITERS[kind](kind, record_id, self._market, self.seq, self._date, self._currency, **billed, **more)
        self.records.append((kind, record_id.encode(), _encode(record)))

    def _offer(self, service: int, facility: int) -> dict[str, str]:
        return {"facility": self._terms.facilities[facility], "service": self._terms.services[service]}

    def _charge(self, kind: int, service: int, amount: int) -> None:
        self.today[kind] += amount
        self.today_counts[kind] += 1
        self.by_service[kind][service] += amount

    def _units(self, service: int, facility: int, units: int) -> int | None:
        return None if self._terms.offers[service][facility].capacity == UNLIMITED else units

    def lease(self, purchase: Purchase, last_day: int, recall_fee: int) -> None:
        service, facility, option, reason, saving, _ = purchase
        units = self._units(service, facility, purchase.units)
        self._write(
            "lease_purchase",
            self._offer(service, facility) | {"lease_type": self._terms.types[option.type].name},
            again=bool(units or self.today_credits[LEASES] or reason == "renewal"),
            first_day=self._date,
            last_day=day_text(last_day),
            amount=self._amount(purchase.price + recall_fee),
            reason=reason,
            expected_saving=None if saving is None else self._amount(saving),
            units=units,
            recall_fee=self._amount(recall_fee) if recall_fee else None,
        )
        self._charge(LEASES, service, purchase.price + recall_fee)

    def fee(self, service: int, facility: int, amount: int) -> None:
        units = self._units(service, facility, amount // self._terms.offers[service][facility].fee)
        self._write("dormant_fee", self._offer(service, facility), amount=self._amount(amount), units=units)
        self._charge(FEES, service, amount)

    def rest(self, rest: Rest, last_day: int) -> None:
        service, facility, option, units = rest
        self._write(
            "dormant_fee",
            self._offer(service, facility) | {"term": self._terms.types[option.type].name},
            again=True,
            amount=self._amount(option.price * units),
            units=self._units(service, facility, units),
            first_day=self._date,
            last_day=day_text(last_day),
        )
        self._charge(FEES, service, option.price * units)

    def credit(self, credit: Credit, charge: Charge, before: int, amount: int, ends_lease: bool) -> None:
        """The charge's own fields, with a negative amount. `before` is what has been credited of it already."""
        left_out = {"type", "id", "market", "seq", "day", "currency", "expected_saving", "recall_fee"}
        fields = charge.model_dump(mode="json", exclude=left_out, exclude_none=True)
        fields |= {"amount": self._amount(-amount), "credits": charge.id, "credit_reason": credit.reason}
        kind = CONNECTIONS if isinstance(charge, Assignment) else LEASES if isinstance(charge, LeasePurchase) else FEES
        if isinstance(charge, Assignment):  # the connections are credited in their order
            fields["late"], passed = False, 0
            for link, connection in zip(fields["connections"], charge.connections, strict=True):
                first, passed = passed, passed + minor_units(connection.amount, self._decimals)
                link["amount"] = self._amount(-max(0, min(passed, before + amount) - max(first, before)))
        if ends_lease:
            fields["ends_lease"] = True
        self._write(charge.type, {"credit_id": credit.id}, **fields)
        self.today[kind] -= amount
        self.today_credits[kind] += 1
        self.credited[kind] += amount

    def assignment(self, arrival_id: str, key: bytes, dated: int, client: Client, cover: Cover) -> None:
        """The id holds the arrival's own date, because an arrival id may be used again once it is forgotten."""
        terms = self._terms
        if len(client) == 1:  # the usual case, written out for speed
            service, (total, facility) = client[0][0], cover[0][0]
            self.by_service[CONNECTIONS][service] += total
            amount = amount_text(total, self._decimals)
            links = [_connection(terms.facilities[facility], (terms.services[service],), amount)]
        else:
            total, links = 0, []
            for (cost, facility), provided in cover:
                services = [need[0] for position, need in enumerate(client) if provided >> position & 1]
                total += cost
                self.by_service[CONNECTIONS][services[0]] += cost
                names = [terms.services[service] for service in services]
                links.append(_connection(terms.facilities[facility], names, self._amount(cost)))
            amount = self._amount(total)
        self.today[CONNECTIONS] += total
        self.today_counts[CONNECTIONS] += 1
        self.seq = seq = self.seq + 1
        if late := dated < self.day:
            self.late += 1
        name = f"a-{self._date if dated == self.day else day_text(dated)}-{key.hex()}"
        record = _assignment(
            "assignment", name, self._market, seq, self._date, self._currency, arrival_id, late, amount, links
        )
        self.records.append(("assignment", name.encode(), _encode(record)))

    def assignments(self, ids: list[str], keys: list[bytes], days: list[int], crowd: Crowd, cover: Ints) -> None:
        """`assignment` for each client of a crowd."""
        count, (first, second, _), totals = len(ids), crowd.needs, cover_costs(cover)
        first_costs = cost_of(cover[0])
        for service, place in crowd.services():
            charged = first_costs @ (first == place) + (totals - first_costs) @ (second == place)
            self.by_service[CONNECTIONS][service] += int(charged)
        self.today[CONNECTIONS] += int(totals.sum())
        self.today_counts[CONNECTIONS] += count
        self.late += (late := count - days.count(self.day))
        names = assignment_ids(keys, days if late else self.day)
        amounts, seqs = amount_texts(totals.tolist(), self._decimals), range(self.seq + 1, self.seq + 1 + count)
        lines = self._lines.write(self.day, names.split(" "), seqs, ids, days, amounts, crowd, cover)
        self.records += zip(["assignment"] * count, names.encode().split(b" "), lines, strict=True)
        self.seq += count

    def statement(self) -> None:
        totals = dict(zip(COST_KINDS, map(self._amount, self.today), strict=True))
        counts = map(sum, zip(self.today_counts, self.today_credits, strict=True))
        self._write("statement", {}, totals=totals, counts=dict(zip(COST_KINDS, counts, strict=True)))
        self.days[self.day] = self.today + self.today_counts
        self._changed_days.add(self.day)
        if self.days.pop(self.day - DAYS_KEPT, None):
            self._changed_days.add(self.day - DAYS_KEPT)
        self.closed_counts = [a + b for a, b in zip(self.closed_counts, self.today_counts, strict=True)]
        self.today, self.today_counts, self.today_credits = [0, 0, 0], [0, 0, 0], [0, 0, 0]

    def save(self) -> SavedBooks:
        today, by_service = list(map(str, self.today)), [list(map(str, totals)) for totals in self.by_service]
        counts, credited = (self.today_counts, self.closed_counts), list(map(str, self.credited))
        return SavedBooks(self.seq, today, *counts, by_service, self.late, credited, self.today_credits)

    def take_days(self) -> Iterator[tuple[str, list[str] | None]]:
        changed, self._changed_days = sorted(self._changed_days), set()
        return ((str(day), list(map(str, self.days[day])) if day in self.days else None) for day in changed)

    def load(self, saved: SavedBooks, days: Mapping[str, list[str]]) -> None:
        self.seq, self.late = saved.seq, saved.late
        self.today_counts, self.closed_counts = saved.today_counts, saved.closed_counts
        self.today, self.credited = list(map(int, saved.today)), list(map(int, saved.credited))
        self.today_credits = saved.today_credits
        self.by_service = [list(map(int, totals)) for totals in saved.by_service]
        self.days = {int(day): list(map(int, days[day])) for day in sorted(days, key=int)}
