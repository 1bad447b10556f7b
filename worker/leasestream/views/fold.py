"""Digests one market's ledger, record by record in `seq` order, into the rows that `rows` describes."""

from copy import copy
from datetime import date

import numpy as np
from msgspec import Struct, json

from leasestream.contract.lengths import Length
from leasestream.contract.times import day_text
from leasestream.market.usage import Rate, month_of

from .facts import Facts
from .rows import (
    Brief,
    Credited,
    Days,
    Fetch,
    Figure,
    Figures,
    Held,
    Named,
    pack,
    pack_figures,
    resized,
    unpack,
    unpack_figures,
)

# As plain numbers, which index a list quicker.
(_LEASES, _FEES, _CONNECTIONS, _CREDITED, _LEASE_SHARES, _FEE_SHARES, _SHORTEST, _ARRIVALS, _REQUESTS, _HELD, _USED,
 _COVERED, _PLACES, _LOAD, _FULL, _BEGUN, _ENDED) = map(int, Figure)  # fmt: skip


class _Link(Struct, gc=False):
    facility: str
    services: tuple[str, ...]
    amount: str


class Line(Struct, gc=False):
    """A ledger record of any type."""

    type: str
    id: str
    seq: int
    day: str
    connections: tuple[_Link, ...] = ()
    amount: str = "0"
    facility: str = ""
    service: str = ""
    lease_type: str = ""
    term: str = ""
    first_day: date | None = None
    last_day: date | None = None
    units: int = 1
    reason: str = "dormancy_term"
    expected_saving: str | None = None
    recall_fee: str = "0"
    credits: str = ""
    credit_id: str = ""
    credit_reason: str | None = None
    ends_lease: bool = False


read_line = json.Decoder(Line).decode


def _minor(amount: str) -> int:
    """The ledger writes every decimal that the currency has."""
    return int(amount.replace(".", ""))


class _State(Struct):
    day: int
    seq: int = 0
    missing: int = 0
    offers: list[Named] = []
    today: list[list[int]] = []  # by offer and Figure: what the open day's records have said
    running: list[Held] = []
    imagined: list[Held] = []  # the shortest leases that would have served the same clients in the same places
    classes: list[int] = []


class Fold:
    """`fetch` gives the rows that were taken from it earlier. Set `facts` anew whenever the market has moved on."""

    def __init__(self, facts: Facts, fetch: Fetch):
        self.facts, self._fetch = facts, fetch
        self._state = state = unpack(fetch(["state"])[0], _State, _State(facts.catalog.start.toordinal()))
        self._date = day_text(state.day)
        self._index = {offer: number for number, offer in enumerate(state.offers)}
        totals, days = fetch([f"totals/{state.day - 1}", f"days/{month_of(state.day)}"])
        self._totals, self._days = unpack_figures(totals), unpack(days, Days, {})
        self._rates: tuple[list[Rate], dict[int, Rate]] = [], {}
        self._unsaved: dict[str, bytes] = {}

    @property
    def seq(self) -> int:
        return self._state.seq

    def _number(self, offer: Named) -> int:
        if (number := self._index.get(offer)) is None:
            number = self._index[offer] = len(self._index)
            self._state.offers.append(offer)
            self._state.today.append([0] * len(Figure))
        return number

    # Records

    def add(self, line: Line) -> None:
        state = self._state
        state.missing += line.seq - state.seq - 1
        state.seq = line.seq
        while self._date < line.day:  # only where statements are missing
            self._close()
        if line.credits:
            self._list_credit(line)
        if line.type == "assignment":
            self._assignment(line)
        elif line.type == "statement":
            self._close()
        else:
            self._charge(line)

    def _saved(self, name: str) -> bytes | None:
        return self._unsaved.get(name) or self._fetch([name])[0]

    def _list_credit(self, line: Line) -> None:
        day, name = self._state.day, f"credits/{month_of(self._state.day)}"
        kind = _CONNECTIONS if line.connections else _LEASES if line.lease_type else _FEES
        where = [link.facility for link in line.connections] or [line.facility]
        credit = Credited(day, line.credit_id, line.credits, kind, where, -_minor(line.amount), line.credit_reason)
        self._unsaved[name] = pack([*unpack(self._saved(name), list[Credited], []), credit])

    def _assignment(self, line: Line) -> None:
        today, is_first = self._state.today, True
        for link in line.connections:
            amount = _minor(link.amount)
            for service in link.services:
                figures = today[self._number((link.facility, service))]
                figures[_CONNECTIONS] += amount
                if line.credits:
                    figures[_CREDITED] -= amount
                else:
                    figures[_REQUESTS] += 1
                    figures[_ARRIVALS] += is_first
                amount, is_first = 0, False

    def _charge(self, line: Line) -> None:
        offer, amount, is_fee = self._number((line.facility, line.service)), _minor(line.amount), not line.lease_type
        figures, shares = self._state.today[offer], _FEE_SHARES if is_fee else _LEASE_SHARES
        figures[_FEES if is_fee else _LEASES] += amount
        if line.credits:
            figures[_CREDITED] -= amount
        if not (line.first_day and line.last_day):
            figures[shares] += amount
            return
        saving = None if line.expected_saving is None else _minor(line.expected_saving)
        span, name = (line.first_day.toordinal(), line.last_day.toordinal()), line.lease_type or line.term
        held = Held(offer, *span, line.units, line.id, name, amount, 0, line.reason, saving, is_fee)
        if not line.credits:
            figures[shares] += (recall_fee := _minor(line.recall_fee))
            self._begin(held.amortise(amount - recall_fee, held.first_day))
        elif not self._credit(held, line):
            figures[shares] += amount

    def _begin(self, held: Held) -> None:
        self._state.running.append(held)
        self._state.today[held.offer][_BEGUN] += 1

    def _credit(self, credit: Held, line: Line) -> bool:
        """Whether what is credited still runs. The credit is then spread over its remaining days."""
        for held in self._state.running:
            if held.id == line.credits:
                held.credited -= credit.amount
                held.amortise(credit.amount, self._state.day)
                if line.ends_lease:
                    held.last_day, held.reason = self._state.day, "credited"
                return True
        name = _ended_row(credit)
        ended = unpack(self._saved(name), list[Held], [])
        for held in ended:
            if held.id == line.credits:
                held.credited -= credit.amount
                self._unsaved[name] = pack(ended)
        return False

    # Days

    def _rates_today(self) -> dict[int, Rate]:
        """By offer. Where they change, the leases that the catalog lists as already held begin or end."""
        state, rates = self._state, self.facts.rates(self._state.day)
        if rates is not self._rates[0]:
            self._rates = rates, {self._number(self.facts.named(rate[:2])): rate for rate in rates}
            listed = [(n, *each) for n, rate in self._rates[1].items() for each in rate.granted if each[0] >= state.day]
            for held in [held for held in state.running if held.reason == "already_held"]:
                if (entry := (held.offer, held.last_day, held.units)) in listed:
                    listed.remove(entry)
                else:
                    held.last_day, held.reason = state.day, "withdrawn"
            for offer, last_day, units in listed:
                self._begin(Held(offer, state.day, last_day, units))
        return self._rates[1]

    def _reckon(self, today: list[list[int]], running: list[Held], imagined: list[Held]) -> Figures:
        """Completes the day's figures. Changes all three arguments."""
        day, facts, rates = self._state.day, self.facts, self._rates[1]
        peaks = {self._index.get(facts.named(offer)): peak for offer, peak in facts.peaks(day).items()}
        leases: dict[int, list[Held]] = {}
        terms: dict[int, list[Held]] = {}
        for held in running:
            if held.reason not in ("credited", "withdrawn"):
                (terms if held.is_term else leases).setdefault(held.offer, []).append(held)
        for offer in terms.keys() & leases.keys() & rates.keys():
            _recall(terms[offer], sum(held.units for held in leases[offer]), rates[offer])
        for held in running:
            today[held.offer][_FEE_SHARES if held.is_term else _LEASE_SHARES] += held.take_share(day)
            today[held.offer][_ENDED] += held.last_day == day
        instead: dict[int, int] = {}
        for held in imagined:
            instead[held.offer] = instead.get(held.offer, 0) + held.units
        for offer in leases.keys() | instead.keys():
            figures, own = today[offer], leases.get(offer, [])
            if rate := rates.get(offer):
                _count_use(figures, own, rate, peaks.get(offer, 0))
                granted = sum(held.units for held in own if not held.id)
                units = granted + instead.get(offer, 0)
                if (short := figures[_USED] - units) > 0:
                    origin = facts.catalog.start.toordinal() if facts.catalog.alignment == "grid" else day
                    last_day = Length(rate.days, rate.months).last_day(day, origin)
                    imagined.append(Held(offer, day, last_day, short).amortise(short * rate.price, day))
                if not any(first <= day <= last for first, last in rate.closures):
                    more_idle = min(figures[_HELD], rate.units) - min(max(units, figures[_USED]), rate.units)
                    figures[_SHORTEST] += rate.fee * more_idle
            else:  # withdrawn under format 1, which kept no prices
                _count_use(figures, own, _UNKNOWN, 0)
                figures[_SHORTEST] += figures[_LEASE_SHARES]
        for held in imagined:
            today[held.offer][_SHORTEST] += held.take_share(day)
        return np.array(today, np.int64).reshape(-1, len(Figure))

    def _note_day(self, figures: Figures) -> Figures:
        """Gives the totals through the day."""
        state, services = self._state, self.facts.terms.service_index
        by_service = np.zeros((len(services), len(Figure)), np.int64)
        np.add.at(by_service, np.array([services[service] for _, service in state.offers], int), figures)
        self._days[state.day] = by_service.tolist()
        totals = resized(self._totals, len(figures)) + figures
        self._unsaved[f"totals/{state.day}"] = pack_figures(totals)
        return totals

    def _close(self) -> None:
        state, day = self._state, self._state.day
        self._rates_today()
        self._totals = self._note_day(self._reckon(state.today, state.running, state.imagined))
        ended: dict[str, list[Held]] = {}
        for held in sorted((held for held in state.running if held.last_day == day), key=lambda held: not held.id):
            ended.setdefault(_ended_row(held), []).append(held)
        self._unsaved |= {name: pack(each) for name, each in ended.items()}
        state.classes = sorted({*state.classes, *(each[0].days.bit_length() for each in ended.values())})
        state.running = [held for held in state.running if held.last_day > day]
        state.imagined = [held for held in state.imagined if held.last_day > day]
        state.today = [[0] * len(Figure) for _ in state.offers]
        state.day, self._date = day + 1, day_text(day + 1)
        if month_of(day + 1) != month_of(day):
            self._unsaved[f"days/{month_of(day)}"], self._days = pack(self._days), {}

    def take_rows(self, with_open_day: bool = True) -> dict[str, bytes]:
        """Those that changed. The open day is reckoned as if it closed now, but for its dormant fees."""
        state, catalog = self._state, self.facts.catalog
        running, last_day = state.running, state.day - 1
        if with_open_day and not (catalog.end and state.day > catalog.end.toordinal()):
            self._rates_today()
            running, last_day = list(map(copy, state.running)), state.day
            self._note_day(self._reckon(list(map(copy, state.today)), running, list(map(copy, state.imagined))))
        about = catalog.currency, catalog.policy, catalog.clock, catalog.start.toordinal()
        leases = sum(not held.is_term for held in running)
        brief = Brief(*about, state.day, last_day, state.seq, state.missing, state.classes, leases)
        rows = {"brief": brief, "offers": state.offers, "running": running, "state": state}
        rows[f"days/{month_of(state.day)}"] = self._days
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved | {name: pack(row) for name, row in rows.items()}


_UNKNOWN = Rate(0, 0, 0, 0, 1, 0, 0, 0, (), ())


def _ended_row(held: Held) -> str:
    return f"ended/{held.days.bit_length()}/{held.last_day}"


def _recall(terms: list[Held], leased: int, rate: Rate) -> None:
    """The ledger does not name the terms that a lease ends. They are the soonest to end."""
    excess = leased + sum(term.units - term.recalled for term in terms) - rate.units
    for term in sorted(terms, key=lambda term: term.last_day):
        if (units := min(excess, term.units - term.recalled)) > 0:
            term.recall(units)
            excess -= units


def _count_use(figures: list[int], leases: list[Held], rate: Rate, peak: int) -> None:
    """The units needed at the day's peak are counted to the longest leases first."""
    units = sum(held.units for held in leases)
    if rate.capacity:
        needed = -(-peak // rate.capacity)
        figures[_PLACES], figures[_LOAD] = units * rate.capacity, peak
        figures[_FULL] = int(0 < rate.units <= needed)
    else:
        units, needed = min(units, 1), int(peak > 0 or figures[_REQUESTS] > 0)
    needed = min(needed, units)
    figures[_HELD], figures[_USED] = units, needed
    for held in sorted(leases, key=lambda held: (bool(held.id), -held.days)):
        used = min(needed, held.units)
        needed -= used
        held.unit_days += held.units
        held.used += used
        if held.days > (31 * rate.months or rate.days) or not held.id:
            figures[_COVERED] += used
