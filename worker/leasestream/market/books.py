"""Writes a market's ledger records, and keeps their totals. contract/records.py defines the same records as models."""

from collections.abc import Iterator
from hashlib import blake2b
from json.encoder import encode_basestring as _quote
from typing import Any

from msgspec import json

from leasestream.contract.money import amount_text
from leasestream.contract.records import COST_KINDS
from leasestream.contract.times import day_text
from leasestream.solver.holdings import Purchase
from leasestream.solver.reach import BITS, MASK, Client

from .terms import Terms

Record = tuple[str, bytes, bytes]  # type, id, and the record as one line of JSON
LEASES, FEES, CONNECTIONS = range(3)
DAYS_KEPT = 400


class Books:
    def __init__(self) -> None:
        self.records: list[Record] = []
        self.seq = 0
        self.today = [0, 0, 0]  # amounts, in the order of COST_KINDS
        self.today_counts = [0, 0, 0]
        self.closed_counts = [0, 0, 0]
        self.by_service: list[list[int]] = [[], [], []]  # to date; a shared connection counts for its first service
        self.late = 0
        self.days: dict[int, list[int]] = {}  # amounts, then counts, of recent closed days
        self._changed_days: set[int] = set()

    def adopt(self, terms: Terms) -> None:
        self._terms = terms
        self._decimals = terms.catalog.decimals
        self._market = _quote(terms.catalog.market)
        self._facilities = list(map(_quote, terms.facilities))
        self._services = list(map(_quote, terms.services))
        for totals in self.by_service:
            totals.extend([0] * (len(terms.services) - len(totals)))

    def open_day(self, day: int) -> None:
        self.day, self._date = day, day_text(day)
        self._stamp = f'"day":"{self._date}","currency":"{self._terms.catalog.currency}"'

    def _amount(self, minor: int) -> str:
        return amount_text(minor, self._decimals)

    def _write(self, kind: str, billed: str, fields: str) -> None:
        self.seq += 1
        digest = blake2b(f"{self._market},{self._date},{billed}".encode(), digest_size=16).hexdigest()
        record_id = f"{kind[0]}-{self._date}-{digest}"
        head = f'"type":"{kind}","id":"{record_id}","market":{self._market},"seq":{self.seq}'
        self.records.append((kind, record_id.encode(), f"{{{head},{self._stamp},{fields}}}".encode()))

    def _offer(self, service: int, facility: int) -> str:
        return f'"facility":{self._facilities[facility]},"service":{self._services[service]}'

    def _charge(self, kind: int, service: int, amount: int) -> None:
        self.today[kind] += amount
        self.today_counts[kind] += 1
        self.by_service[kind][service] += amount

    def lease(self, purchase: Purchase, last_day: int) -> None:
        service, facility, option, reason, saving = purchase
        billed = f'{self._offer(service, facility)},"lease_type":{_quote(self._terms.types[option.type][0])}'
        dates = f'"first_day":"{self._date}","last_day":"{day_text(last_day)}"'
        fields = f'{billed},{dates},"amount":"{self._amount(option.price)}","reason":"{reason}"'
        if saving is not None:
            fields += f',"expected_saving":"{self._amount(saving)}"'
        self._write("lease_purchase", billed, fields)
        self._charge(LEASES, service, option.price)

    def fee(self, service: int, facility: int, fee: int) -> None:
        offer = self._offer(service, facility)
        self._write("dormant_fee", offer, f'{offer},"amount":"{self._amount(fee)}"')
        self._charge(FEES, service, fee)

    def assignment(self, arrival_id: str, key: bytes, dated: int, client: Client, cover: list[tuple[int, int]]) -> None:
        """The id holds the arrival's own date, because an arrival id may be used again once it is forgotten."""
        if len(client) == 1:  # the usual case, written out for speed
            link, service = cover[0][0], client[0][0]
            total = link >> BITS
            self.by_service[CONNECTIONS][service] += total
            amount = amount_text(total, self._decimals)
            connections = self._connection(link, self._services[service], amount)
        else:
            total, connections = self._connections(client, cover)
            amount = amount_text(total, self._decimals)
        self.today[CONNECTIONS] += total
        self.today_counts[CONNECTIONS] += 1
        self.seq += 1
        late = "false"
        if dated < self.day:
            self.late += 1
            late = "true"
        record_id = f"a-{day_text(dated)}-{key.hex()}"
        line = (
            f'{{"type":"assignment","id":"{record_id}","market":{self._market},"seq":{self.seq},{self._stamp},'
            f'"arrival_id":{_quote(arrival_id)},"late":{late},"amount":"{amount}","connections":[{connections}]}}'
        )
        self.records.append(("assignment", record_id.encode(), line.encode()))

    def _connection(self, link: int, services: str, amount: str) -> str:
        return f'{{"facility":{self._facilities[link & MASK]},"services":[{services}],"amount":"{amount}"}}'

    def _connections(self, client: Client, cover: list[tuple[int, int]]) -> tuple[int, str]:
        total, connections = 0, []
        for link, provided in cover:
            services = [service for position, (service, _) in enumerate(client) if provided >> position & 1]
            total += link >> BITS
            self.by_service[CONNECTIONS][services[0]] += link >> BITS
            names = ",".join([self._services[service] for service in services])
            connections.append(self._connection(link, names, self._amount(link >> BITS)))
        return total, ",".join(connections)

    def statement(self) -> None:
        totals = {kind: amount_text(n, self._decimals) for kind, n in zip(COST_KINDS, self.today, strict=True)}
        counts = dict(zip(COST_KINDS, self.today_counts, strict=True))
        self._write("statement", "", json.encode({"totals": totals, "counts": counts})[1:-1].decode())
        self.days[self.day] = self.today + self.today_counts
        self._changed_days.add(self.day)
        if self.days.pop(self.day - DAYS_KEPT, None):
            self._changed_days.add(self.day - DAYS_KEPT)
        self.closed_counts = [a + b for a, b in zip(self.closed_counts, self.today_counts, strict=True)]
        self.today, self.today_counts = [0, 0, 0], [0, 0, 0]

    # Sums of money are stored as text, since they may outgrow the 64 bits of a stored integer.

    def save(self) -> dict[str, Any]:
        return {
            "seq": self.seq,
            "today": list(map(str, self.today)),
            "today_counts": self.today_counts,
            "closed_counts": self.closed_counts,
            "by_service": [list(map(str, totals)) for totals in self.by_service],
            "late": self.late,
        }

    def take_days(self) -> Iterator[tuple[str, list[str] | None]]:
        changed, self._changed_days = sorted(self._changed_days), set()
        return ((str(day), list(map(str, self.days[day])) if day in self.days else None) for day in changed)

    def load(self, saved: dict[str, Any], days: dict[str, list[str]]) -> None:
        self.seq, self.late = saved["seq"], saved["late"]
        self.today_counts, self.closed_counts = saved["today_counts"], saved["closed_counts"]
        self.today = list(map(int, saved["today"]))
        self.by_service = [list(map(int, totals)) for totals in saved["by_service"]]
        self.days = {int(day): list(map(int, days[day])) for day in sorted(days, key=int)}
