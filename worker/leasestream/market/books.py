"""Writes a market's ledger records, and keeps their totals. contract/records.py defines the same records as models."""

from collections.abc import Iterator
from hashlib import blake2b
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
        self._facilities = [json.encode(name) for name in terms.facilities]
        self._services = [json.encode(name) for name in terms.services]
        for totals in self.by_service:
            totals.extend([0] * (len(terms.services) - len(totals)))

    def open_day(self, day: int) -> None:
        self.day = day
        catalog = self._terms.catalog
        self._market = json.encode(catalog.market)
        self._date = day_text(day).encode()
        self._stamp = b'"day":"%b","currency":"%b"' % (self._date, catalog.currency.encode())

    def _amount(self, minor: int) -> bytes:
        return amount_text(minor, self._decimals).encode()

    def _write(self, kind: str, billed: bytes, fields: bytes) -> None:
        self.seq += 1
        digest = blake2b(b"%b,%b,%b" % (self._market, self._date, billed), digest_size=16).hexdigest()
        record_id = f"{kind[0]}-{day_text(self.day)}-{digest}".encode()
        head = b'{"type":"%b","id":"%b","market":%b,"seq":%d,' % (kind.encode(), record_id, self._market, self.seq)
        self.records.append((kind, record_id, b"%b%b,%b}" % (head, self._stamp, fields)))

    def _offer(self, service: int, facility: int) -> bytes:
        return b'"facility":%b,"service":%b' % (self._facilities[facility], self._services[service])

    def _charge(self, kind: int, service: int, amount: int) -> None:
        self.today[kind] += amount
        self.today_counts[kind] += 1
        self.by_service[kind][service] += amount

    def lease(self, purchase: Purchase, last_day: int) -> None:
        service, facility, option, reason, saving = purchase
        billed = b'%b,"lease_type":%b' % (
            self._offer(service, facility),
            json.encode(self._terms.types[option.type][0]),
        )
        dates = b'"first_day":"%b","last_day":"%b"' % (self._date, day_text(last_day).encode())
        fields = b'%b,%b,"amount":"%b","reason":"%b"' % (billed, dates, self._amount(option.price), reason.encode())
        if saving is not None:
            fields += b',"expected_saving":"%b"' % self._amount(saving)
        self._write("lease_purchase", billed, fields)
        self._charge(LEASES, service, option.price)

    def fee(self, service: int, facility: int, fee: int) -> None:
        offer = self._offer(service, facility)
        self._write("dormant_fee", offer, b'%b,"amount":"%b"' % (offer, self._amount(fee)))
        self._charge(FEES, service, fee)

    def assignment(self, arrival_id: str, key: bytes, dated: int, client: Client, cover: list[tuple[int, int]]) -> None:
        """The id holds the arrival's own date, because an arrival id may be used again once it is forgotten."""
        total, connections = 0, []
        for link, provided in cover:
            if provided == 1:
                service = client[0][0]
                names = self._services[service]
            else:
                services = [service for position, (service, _) in enumerate(client) if provided >> position & 1]
                service, names = services[0], b",".join([self._services[service] for service in services])
            cost = link >> BITS
            total += cost
            self.by_service[CONNECTIONS][service] += cost
            amount = amount_text(cost, self._decimals).encode()
            connections.append(
                b'{"facility":%b,"services":[%b],"amount":"%b"}' % (self._facilities[link & MASK], names, amount)
            )
        self.today[CONNECTIONS] += total
        self.today_counts[CONNECTIONS] += 1
        self.late += dated < self.day
        self.seq += 1
        record_id = f"a-{day_text(dated)}-{key.hex()}".encode()
        line = (
            b'{"type":"assignment","id":"%b","market":%b,"seq":%d,%b,"arrival_id":%b,"late":%b,"amount":"%b",'
            b'"connections":[%b]}'
        ) % (
            record_id,
            self._market,
            self.seq,
            self._stamp,
            json.encode(arrival_id),
            b"true" if dated < self.day else b"false",
            amount if len(cover) == 1 else self._amount(total),
            b",".join(connections),
        )
        self.records.append(("assignment", record_id, line))

    def statement(self) -> None:
        totals = {kind: amount_text(n, self._decimals) for kind, n in zip(COST_KINDS, self.today, strict=True)}
        counts = dict(zip(COST_KINDS, self.today_counts, strict=True))
        self._write("statement", b"", json.encode({"totals": totals, "counts": counts})[1:-1])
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
