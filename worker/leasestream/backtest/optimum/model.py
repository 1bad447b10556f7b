"""The whole problem as a mixed-integer program. Every ledger that the rules allow is a solution, at its own cost.

Arrays are by day and offer unless they say otherwise. What is running, resting or present is counted on from one day
or moment to the next, which keeps the matrix sparse for long leases and stays.
"""

import numpy as np
from numpy.typing import ArrayLike

from .instance import Flags, Floats, Instance, Ints, Plan, ranges
from .program import ABSENT, Program
from .recorder import TooLarge

_OVERLAP = 2  # with no capacity, no plan gains by having more leases of one offer at once
_SIZES = 4  # of unit, the largest, for which loads are rounded up
_LARGEST = 6_000_000  # coefficients


def _everywhere(like: Floats | Ints) -> Flags:
    return np.ones(like.shape, bool)


def _has_fallen(values: Floats) -> Flags:
    return values < np.maximum.accumulate(values)


class Model:
    def __init__(self, instance: Instance):
        self.instance, self.program = instance, Program()
        self._offer = instance.slot % len(instance.offers)  # by entry
        self._crowd = max([1.0, *(float(peaks.max()) for _, peaks in instance.peaks())])
        self.capacity = np.minimum(instance.capacity, self._crowd)
        spare = np.maximum(instance.units - instance.granted, 0)
        spare = np.where(instance.capacity == np.inf, _OVERLAP + self._crowd * instance.by_unit, spare)
        self._ceiling = np.maximum.accumulate(spare)  # of the units that are bought, or resting
        self._many = self._ceiling + instance.granted + instance.types * self._crowd + 1  # more than are ever in use
        fallen = _has_fallen(spare) | _has_fallen(instance.units) | _has_fallen(instance.capacity)
        self._shrunk = np.where(instance.by_unit, fallen | (instance.granted > instance.units), instance.units == 0)
        self._shrunk &= instance.capacity > 0
        self._leases()
        self._terms()
        self._clients()
        self._loads()
        self._whole_units()
        self._limits()

    def _check_size(self, more: float) -> None:
        if self.program.size + more > _LARGEST:
            raise TooLarge

    def _switch(self, where: Flags) -> Ints:
        return self.program.columns(where, most=1, whole=True)

    def _running(self, where: Flags, columns: Ints, first: Ints, end: Ints, offer: Ints, each: ArrayLike = 1) -> Ints:
        """Totals, by step and offer, of the columns that have begun and not ended."""
        program = self.program
        totals = program.columns(where)
        rows = program.rows(where, 0, (totals, -1), equal=True)
        program.add(rows[1:], totals[:-1], 1)
        program.add(rows[first, offer], columns, each)
        program.add(np.vstack([rows, np.full(rows.shape[1], ABSENT)])[end, offer], columns, np.negative(each))
        return totals

    def _leases(self) -> None:
        """`extra` leases are renewals past the limit of an offer that has shrunk. `held` units count for the load."""
        instance, program = self.instance, self.program
        prices, every = instance.prices[:, : instance.types], _everywhere(instance.fees)
        self._check_size(2 * prices.size + 4 * len(instance.cost))
        priced, (day, kind, offer) = np.isfinite(prices), np.ix_(*map(np.arange, prices.shape))
        most = np.where(instance.by_unit, self._ceiling, 1)[:, None]
        self.lease = program.columns(priced & (instance.units > 0)[:, None], prices, most, whole=True)
        self._extra = program.columns(priced & self._shrunk[:, None] & instance.has_stays, prices, whole=True)
        spans = day, instance.ends[day, kind], offer
        self._leased = self._running(every, self.lease, *spans)
        self._leased_extra = self._running(every & (self._extra != ABSENT).any(axis=(0, 1)), self._extra, *spans)
        most = np.where(instance.capacity == np.inf, 1, np.inf)
        self.held = program.columns(every, most=most, whole=instance.by_unit)
        program.rows(every, instance.granted, (self.held, 1), (self._leased, -1), (self._leased_extra, -1))

    def _terms(self) -> None:
        """A column for each term and the day on which it stops, unless the daily fees until then are cheaper."""
        instance, program, every = self.instance, self.program, _everywhere(self.instance.fees)
        prices, ends = instance.prices[:, instance.types :], instance.ends[:, instance.types :, None]
        fees = np.vstack([np.zeros(len(instance.offers)), instance.fees.cumsum(axis=0)])
        today, found = np.arange(instance.days), [np.zeros((5, 0))]
        varies = instance.by_unit & (np.ptp(instance.units - instance.granted, axis=0) > 0)
        keep = np.where(varies, np.inf, 0)  # there even a dear term bears on which units are recalled
        for length in range(1, int((ends - today[:, None, None]).max(initial=0)) + 1):
            stops = np.minimum(today + length, instance.days)
            recall_fees = instance.recall_fees[np.minimum(stops, instance.days - 1)]
            costs = prices + (stops[:, None, None] < ends) * recall_fees[:, None]
            useful = ((today + length)[:, None, None] <= ends) & (costs < (fees[stops] - fees[:-1] + keep)[:, None])
            found.append(np.array([*np.nonzero(useful), stops[np.nonzero(useful)[0]], costs[useful]]))
            self._check_size(3 * sum(each.shape[1] for each in found))
        day, kind, offer, stop = np.hstack(found)[:4].astype(np.int64)
        self.rest = program.columns(_everywhere(day), np.hstack(found)[4], whole=True)
        self.rest_at = day, kind + instance.types, offer
        rests = every & np.isin(np.arange(len(instance.offers)), offer)
        resting, single = self._running(rests, self.rest, day, stop, offer), ~instance.by_unit

        idle = program.columns(instance.fees > 0, instance.fees)
        program.rows(instance.fees > 0, -instance.units, (idle, -1), (self.held, -1), (resting, -1))
        weight = np.where(single, _OVERLAP, 1)
        program.rows(rests | instance.by_unit, self._ceiling, (self._leased, 1), (resting, weight))
        program.rows(rests & single & (instance.granted == 0), 1, (self.held, 1), (resting, 1))
        recalls, early = program.rows(rests, 0), stop < ends[day, kind, 0]  # only a lease cuts a term short
        program.add(recalls[stop[early], offer[early]], self.rest[early], 1)
        for leases in (self.lease, self._extra):
            program.add(recalls[:, None], leases, -1)
        self._recalls(rests & varies & (instance.capacity < np.inf), resting, np.where(early, stop, ABSENT))

    def _recalls(self, where: Flags, resting: Ints, recalled_on: Ints) -> None:
        """Where the number of units varies, a plan could gain by choosing between idle and resting ones. It cannot."""
        instance, program, (day, _, offer) = self.instance, self.program, self.rest_at
        spare, many, early = instance.units - instance.granted, self._many, recalled_on != ABSENT

        def rule(most: ArrayLike, *terms: tuple[Ints, ArrayLike], begun: int = 0, recalled: int = 0) -> Ints:
            rows = program.rows(where, most, *terms)
            program.add(rows[day, offer], self.rest, begun)
            program.add(rows[recalled_on[early], offer[early]], self.rest[early], recalled)
            return rows

        def busy(sign: int) -> list[tuple[Ints, ArrayLike]]:
            return [(columns, sign) for columns in (self._leased, self._leased_extra, resting)]

        # A term starts only on an idle unit.
        starts = self._switch(where)
        rule(0, (starts, -many), begun=1)
        rule(spare + many, *busy(1), (starts, many))

        # A unit is recalled only if none is idle.
        recalls = self._switch(where)
        rule(0, (recalls, -many), recalled=1)
        rule(many - spare, *busy(-1), (recalls, many), begun=1)

        # A lease with no recall takes an idle unit, or else finds none resting.
        takes_idle, none_rests = self._switch(where), self._switch(where)
        rows = rule(0, (takes_idle, -many), (none_rests, -many), recalled=-1)
        for leases in (self.lease, self._extra):
            program.add(rows[:, None], leases, 1)
        rule(spare + many, *busy(1), (takes_idle, many), begun=-1)
        rule(many, (resting, 1), (none_rests, many), begun=-1)

    def _clients(self) -> None:
        """Each pair is served. Where an offer is one unit, each entry is tied to it, which tightens the bound."""
        instance, program, shared = self.instance, self.program, self.instance.shared
        clients, costs = instance.clients[instance.pair], instance.cost.copy()
        costs[shared] = 0
        whole = instance.has_stays or instance.by_unit.any()
        self.entry = entry = program.columns(_everywhere(costs), costs, clients, whole)
        program.add(program.rows(_everywhere(instance.clients), instance.clients, equal=True)[instance.pair], entry, 1)
        trip_costs = instance.cost[shared[np.unique(instance.shared_trip, return_index=True)[1]]]
        trip = program.columns(_everywhere(trip_costs), trip_costs)
        program.rows(_everywhere(shared), 0, (entry[shared], 1), (trip[instance.shared_trip], -1))

        nights = (instance.moment_day[instance.last] - instance.moment_day[instance.first])[instance.pair]
        is_one_unit = instance.units.ravel()[instance.slot] <= 1
        days = np.where(instance.by_unit[self._offer], is_one_unit, nights + 1)
        self._check_size(2 * int(days.sum()))
        tied, later = np.repeat(np.arange(len(entry)), days), ranges(np.zeros_like(days), days)
        held = self.held.ravel()[instance.slot[tied] + later * len(instance.offers)]
        program.rows(_everywhere(tied), 0, (entry[tied], 1), (held, -clients[tied]))
        withdrawn = instance.units.ravel()[instance.slot] == 0
        granted, leased = instance.granted.ravel()[instance.slot], self._leased.ravel()[instance.slot]
        program.rows(withdrawn, clients * granted, (entry, 1), (leased, -clients))

    def _loads(self) -> None:
        """By moment and offer."""
        instance, day, pair = self.instance, self.instance.moment_day, self.instance.pair
        counted = instance.by_unit | (instance.has_stays & ~instance.for_sale.all(axis=0))
        self._check_size(4 * len(day) * len(counted) * bool(counted.any()))
        where = np.broadcast_to(counted, (len(day), len(counted)))
        spans = instance.first[pair], instance.last[pair] + 1, self._offer
        self._load = self._running(where, self.entry, *spans, instance.size[pair])
        self.program.rows(where, 0, (self._load, 1), (self.held[day], -self.capacity[day]))

    def _whole_units(self) -> None:
        """A service's units hold its peak. That follows from the rest, but rounded up to whole units of each size (a
        mixed-integer rounding cut) it tightens the bound."""
        for offers, peaks in self.instance.peaks():
            capacity, finite = self.capacity[:, offers], np.isfinite(self.instance.capacity[:, offers])
            for size in np.unique(capacity[finite & (capacity > 1)])[-_SIZES:]:
                rest = (peaks - 1) % size + 1  # the places taken in the last unit
                rows = self.program.rows(peaks > 0, -rest * np.ceil(peaks / size))
                worth = rest[:, None] * (capacity // size) + np.minimum(capacity % size, rest[:, None])
                self.program.add(rows[:, None], self.held[:, offers], -worth)

    def _limits(self) -> None:
        """The rules for an offer that is closed or has shrunk. Each holds only when its switch, a binary, is on."""
        instance, program, capacity, crowd = self.instance, self.program, self.capacity, self._crowd
        leased, extra, granted = self._leased, self._leased_extra, instance.granted
        many, switch = self._many, self._switch
        shrunk = self._shrunk & instance.by_unit & (instance.capacity < np.inf)

        # A lease is bought only within the limit.
        buys = switch(shrunk)
        program.add(program.rows(shrunk, 0, (buys, -many))[:, None], self.lease, 1)
        rows = program.rows(shrunk, instance.units - granted + many, (leased, 1), (extra, 1), (buys, many))
        program.add(rows[:, None], self._extra, -1)
        if not instance.has_stays:
            return

        # Where only a renewal can be bought, no more is renewed than those who stayed need.
        closed = ~instance.for_sale & (instance.units > 0)
        renews, day = switch(where := closed | self._shrunk), instance.moment_day
        rows = program.rows(where, 0, (renews, -many))
        program.add(rows[:, None], self._extra, 1)
        program.add(np.where(closed, rows, ABSENT)[:, None], self.lease, 1)
        overnight = self._load[np.searchsorted(day, np.arange(instance.days))]
        terms = (leased, capacity), (extra, capacity), (overnight, -1), (renews, capacity * many)
        program.rows(where, capacity * (1 - granted + many) - 1, *terms)

        # A new client fits within the limit, or else within leases that were bought before it fell.
        takes, on_old_leases = switch(where := shrunk[day]), switch(shrunk)[day]
        program.add(program.rows(where, 0, (takes, -crowd))[instance.first[instance.pair], self._offer], self.entry, 1)
        fits = (self._load, 1), (takes, crowd)
        program.rows(where, (capacity * instance.units)[day] + crowd, *fits, (on_old_leases, -crowd))
        old_leases = (leased[day], -capacity[day]), (on_old_leases, crowd)
        program.rows(where, (capacity * granted)[day] + 2 * crowd, *fits, *old_leases)

    def units_in(self, values: Floats) -> Floats:
        """Under lease, in a solution."""
        units: Floats = (values[self._leased] + values[self._leased_extra] + self.instance.granted).round(5)
        return units

    def plan(self, values: Floats) -> Plan:
        """Fractions of a client are rounded so that each pair keeps its number."""
        bought = np.zeros(self.instance.prices.shape)
        bought[:, : self.instance.types] = values[self.lease] + values[self._extra]
        np.add.at(bought, self.rest_at, values[self.rest])
        placed = np.diff(np.floor(values[self.entry].round(5).cumsum() + 0.5), prepend=0)
        return Plan(bought.round().astype(np.int64), placed.astype(np.int64))
