"""A ledger record as a row of CSV, and back. A statement has no amount, so the amount column adds up to the bill."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from leasestream.contract.arrival import whole_number
from leasestream.contract.errors import Rejected
from leasestream.contract.money import read_amount
from leasestream.contract.records import COST_KINDS
from leasestream.contract.times import read_time

from .conventions import Ambiguous, Conventions, LocalForms
from .tables import plain_title, read_table
from .text import TextFile
from .writing import inert, revived

Record = dict[str, Any]  # as JSON has it
# New columns go at the end. `details` is JSON, for what the others cannot hold exactly; it is empty in most rows.
CSV_COLUMNS = (
    "seq", "id", "type", "market", "day", "currency", "amount", "facility", "service", "lease_type", "first_day",
    "last_day", "reason", "expected_saving", "arrival_id", "late", "leases", "dormant_fees", "connections",
    "units", "recall_fee", "term", "credits", "credit_id", "credit_reason", "details",
)  # fmt: skip
_AMOUNTS = {"amount", "expected_saving", "recall_fee", *COST_KINDS}
_WHOLE_NUMBERS = {"seq", "units"}
_DAYS = {"day", "first_day", "last_day"}
_COUNTED_AS = dict(zip(("lease_purchase", "dormant_fee", "assignment"), COST_KINDS, strict=True))


def as_row(record: Record) -> list[object]:
    cells = _flat(record)
    read_back = _nested({name: _as_read(cell) for name, cell in cells.items() if name in CSV_COLUMNS and cell != ""})
    details = {name: value for name, value in record.items() if name != "counts" and read_back.get(name) != value}
    cells["details"] = msgspec.json.encode(details).decode() if details else ""
    return [cells.get(name, "") if name in _AMOUNTS else inert(cells.get(name, "")) for name in CSV_COLUMNS]


def _as_read(cell: object) -> object:
    """A reader drops spaces at the ends of a cell, and does not tell one kind of line break from another."""
    return " ".join(cell.split()) if isinstance(cell, str) else cell


def _flat(record: Record) -> Record:
    cells: Record = record | record.get("totals", {})
    if record["type"] == "assignment":
        links = cells.pop("connections", [])
        cells["facility"] = " | ".join(link["facility"] for link in links)
        cells["service"] = " | ".join("+".join(link["services"]) for link in links)
        cells["late"] = str(record["late"]).lower()
    return cells


def _nested(cells: Record) -> Record:
    """Of several connections the columns give no amounts: those are None."""
    record = dict(cells)
    if record.get("type") == "statement":
        record["totals"] = {kind: record.pop(kind, None) for kind in COST_KINDS}
    elif record.get("type") == "assignment":
        facilities, services = (str(record.pop(name, "")).split(" | ") for name in ("facility", "service"))
        amount = record.get("amount") if len(facilities) == 1 else None
        record["connections"] = [
            {"facility": facility, "services": names.split("+"), "amount": amount}
            for facility, names in zip(facilities, services, strict=False)
        ]
        record["late"] = {"true": True, "false": False}.get(str(record.get("late")).lower(), record.get("late"))
    return record


def table_records(file: TextFile) -> Iterator[Record]:
    """It may have been through a spreadsheet. A statement's counts are those of the rows above it."""
    table = read_table(file, lambda titles: len(set(map(plain_title, titles)) & set(CSV_COLUMNS)))
    titles, forms = [plain_title(title) for title in table.header], LocalForms(Conventions())
    if missing := [name for name in CSV_COLUMNS[:7] if name not in titles]:
        raise file.error(f"is not a ledger: it has no column {missing[0]!r}, and {table.columns_found}")
    counts: Counter[str | None] = Counter()
    for number, row in table.rows:
        try:
            if isinstance(row, Rejected):
                raise row
            named = ((name, cell) for name, cell in zip(titles, row, strict=False) if name in CSV_COLUMNS)
            record = _record({name: _value(name, cell, forms) for name, cell in named if cell not in ("", None)})
        except (Rejected, ValueError) as problem:
            raise file.error(f"line {number}: {problem}") from None
        counts[_COUNTED_AS.get(str(record.get("type")))] += 1
        if record.get("type") == "statement":
            record["counts"], counts = {kind: counts[kind] for kind in COST_KINDS}, Counter()
        yield record


def _value(name: str, cell: object, forms: LocalForms) -> object:
    """What cannot be read is left as it is, for the audit to name."""
    text = str(cell)
    with suppress(ValueError):
        if name in _AMOUNTS:
            return "-" * text.startswith("-") + format(read_amount(text.removeprefix("-")), "f")
        if name in _WHOLE_NUMBERS:
            return whole_number(format(read_amount(text), "f")) or text
        if name in _DAYS:
            try:
                return str(read_time(forms.time(cell)).date())
            except Ambiguous:
                raise Rejected("invalid_field", f"{name}: {text!r} is ambiguous: save dates as 2027-01-04") from None
    return revived(text)


def _record(cells: Record) -> Record:
    if "details" not in cells:
        return _nested(cells)
    try:
        record = _nested(cells) | msgspec.json.decode(cells.pop("details"), type=dict)
        del record["details"]
        shown = _flat(record)
    except (ValueError, LookupError, TypeError, RecursionError):
        raise ValueError("details: is not the JSON that was written") from None
    for name, cell in cells.items():
        if str(_as_read(shown.get(name))).lower() != str(_as_read(cell)).lower():
            raise ValueError(f"{name}: does not agree with the column details")
    return record
