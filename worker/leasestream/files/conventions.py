"""Dates and numbers in local forms. What could be read in two ways is never guessed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache

from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.contract.json_text import Fields, embedded_json
from leasestream.contract.money import PLAIN_AMOUNT, comma_groups, could_be_thousands, split_signs
from leasestream.contract.spellings import needs_date, read_services

_LOCAL_DATE = re.compile(r"([0-9]{1,2})([/.-])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})([Tt_,\s].*)?")
_SERIAL_DAY = re.compile(r"[3-7][0-9]{4}([.,][0-9]+)?")  # a spreadsheet's number for a day from 1982 to 2119
_SERIAL_DAY_ZERO = datetime(1899, 12, 30)
_DECIMAL_COMMA = re.compile(r"[0-9],([0-9]{1,2}|[0-9]{4,})(?![0-9,.])")


class Ambiguous(LeasestreamError):
    """The whole file is in doubt, not just one row."""


@dataclass(frozen=True)
class Conventions:
    """What the user and the catalog say about a file."""

    market: str | None = None  # for rows that name none
    encoding: str | None = None
    date_order: str | None = None  # "dmy" or "mdy"
    decimal: str | None = None  # "comma" or "point"
    service: str | None = None  # for rows that name none
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # titles by field
    known_services: frozenset[str] = frozenset()  # a comma in one of these does not make a list
    known_facilities: frozenset[str] = frozenset()  # a header may have them in another case
    last_resort_service: str | None = None  # for a file that has no such column


class LocalForms:
    """Rewrites the dates and amounts of one file in the forms that events use. Raises `Ambiguous`."""

    def __init__(self, conventions: Conventions, delimiter: str = ""):
        self._conventions = conventions
        self._decimal_commas = delimiter == ";"
        self._taken_as_decimal: str | None = None  # the first amount like 1.250
        self._services = lru_cache(1000)(self._read_services)

    def event(self, fields: Fields) -> Fields:
        conventions, services = self._conventions, fields.get("services")
        if conventions.market and fields.get("market") in (None, ""):
            fields["market"] = conventions.market
        if conventions.service and not (services or fields.get("service")):
            services = fields["services"] = conventions.service
        if isinstance(services, str):
            fields["services"] = self._services(services)
        for name in ("date" if "date" in fields and needs_date(fields.get("time")) else "time", "left"):
            if name in fields:
                fields[name] = self.time(fields[name])
        if "size" in fields:
            fields["size"] = self.amount(fields["size"], whole=True)
        if isinstance(point := fields.get("location"), dict) and "," in str(point.get("lat")):
            self._saw_decimal_comma()
        if isinstance(costs := embedded_json(fields.get("costs")), dict):
            fields["costs"] = {name: self.amount(cost) for name, cost in costs.items()}
        return fields

    def _read_services(self, text: str) -> object:
        known = self._conventions.known_services
        names = [text] if text in known else [name.strip() for name in text.split("+")]
        return names if known.issuperset(names) else read_services(text)

    def amount(self, value: object, whole: bool = False) -> object:
        """Of a `whole` number, a mark before three digits groups them unless it is the file's decimal mark."""
        if not isinstance(value, str):
            return value
        text, signs = (value, "") if PLAIN_AMOUNT.fullmatch(value) else split_signs(value)
        if not could_be_thousands(text):
            if "," in text and _DECIMAL_COMMA.search(text):
                self._saw_decimal_comma()
            return value
        if self._conventions.decimal:
            mark, group = ",." if self._conventions.decimal == "comma" else ".,"
            plain = text.replace(group, "").replace(mark, ".")
            return f"{plain}{'0' * ('.' in plain)} {signs}" if signs else plain  # a fourth decimal leaves no doubt
        if whole and ("." in text) == self._decimal_commas:
            return re.sub("[.,]", "", text)
        if "," in text and comma_groups(signs) and not self._decimal_commas:
            return value
        if "," in text or signs or self._decimal_commas:
            raise _thousands_in_doubt(value)
        self._taken_as_decimal = self._taken_as_decimal or value
        return value

    def _saw_decimal_comma(self) -> None:
        self._decimal_commas = True
        if self._taken_as_decimal:
            raise _thousands_in_doubt(self._taken_as_decimal, "has a decimal comma, so above it ")

    def time(self, value: object) -> object:
        text = str(value).strip()
        if _SERIAL_DAY.fullmatch(text):
            return _SERIAL_DAY_ZERO + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
        found = _LOCAL_DATE.fullmatch(text)
        if not found:
            return value
        first, second, year, order = int(found[1]), int(found[3]), found[4], self._conventions.date_order
        if not order and (len(year) == 2 or (first != second and max(first, second) <= 12)):
            raise Ambiguous(
                f"the date {quoted(text)} is ambiguous, as the day or the month may come first: "
                "give --date-order dmy or --date-order mdy"
            )
        day, month = (first, second) if (order == "dmy" if order else first > 12) else (second, first)
        return f"{'20' * (len(year) == 2)}{year}-{month:02}-{day:02}{found[5] or ''}"


def _thousands_in_doubt(text: str, reason: str = "") -> Ambiguous:
    return Ambiguous(
        f"{reason}the amount {quoted(text)} may have decimals or thousands: give --decimal comma or --decimal point"
    )
