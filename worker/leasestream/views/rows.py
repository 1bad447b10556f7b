"""The rows that a market's ledger is digested into. They can always be made again, so a new VERSION starts afresh.

brief               what the page of all markets needs
offers              the facility and service of each line of a table of figures
totals/DAY          each offer's figures from the start through that day: any range is two rows' difference
days/MONTH          each service's figures, day by day
running             the leases and dormancy terms that reach the open day
ended/CLASS/DAY     those that ended on that day and are shorter than 2**CLASS days
credits/MONTH       the credits given in that month
rejections          see `rejections`
state               what the fold needs to go on
"""

import zlib
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import TypeVar

import numpy as np
from msgspec import Struct, msgpack
from numpy.typing import NDArray

VERSION = 1
Figures = NDArray[np.int64]  # its last axis is a Figure
Fetch = Callable[[Sequence[str]], Sequence[bytes | None]]  # rows by name
Named = tuple[str, str]  # facility, service
Days = dict[int, list[list[int]]]  # by day, service and Figure
_T = TypeVar("_T")


class Figure(IntEnum):
    """What is counted for each offer and day. Money is in minor units. An offer with no capacity is one unit."""

    LEASES = 0  # these three as billed, less credits
    DORMANT_FEES = 1
    CONNECTIONS = 2  # one that several services share counts for the first
    CREDITED = 3
    LEASE_SHARES = 4  # amortised: spread over each lease's days
    FEE_SHARES = 5
    SHORTEST = 6  # the lease shares, and the extra fees, had only the shortest lease been bought
    ARRIVALS = 7  # each counts for its first service
    REQUESTS = 8  # one for each service of an arrival
    HELD = 9  # units under lease
    USED = 10  # of those, the ones needed at the day's peak
    COVERED = 11  # of those, the ones on a lease longer than the shortest
    PLACES = 12  # under lease, where there is a capacity
    LOAD = 13  # at the day's peak, likewise
    FULL = 14  # 1 if every unit on offer was needed
    BEGUN = 15  # leases and dormancy terms
    ENDED = 16


BILLED = [Figure.LEASES, Figure.DORMANT_FEES, Figure.CONNECTIONS]
AMORTISED = [Figure.LEASE_SHARES, Figure.FEE_SHARES, Figure.CONNECTIONS]


class Held(Struct, array_like=True, gc=False):
    """A lease, or a dormancy term. One that the catalog lists as already held has no id, name or amount."""

    offer: int
    first_day: int
    last_day: int
    units: int
    id: str = ""
    name: str = ""
    amount: int = 0
    left: int = 0  # not yet amortised
    reason: str = "already_held"
    expected_saving: int | None = None
    is_term: bool = False
    credited: int = 0
    unit_days: int = 0  # so far
    used: int = 0
    recalled: int = 0  # units of a term that a lease called back
    spread: tuple[int, int] = (0, 1)  # an amount, and the days that it is spread over

    @property
    def days(self) -> int:
        return self.last_day - self.first_day + 1

    def take_share(self, day: int) -> int:
        """The day's part of the amount. The parts add up to it exactly."""
        before, self.left = self.left, self.spread[0] * (self.last_day - day) // self.spread[1]
        return before - self.left

    def amortise(self, amount: int, day: int) -> "Held":
        """Spreads this amount, with what is left, over the days from that one on."""
        self.left += amount
        self.spread = self.left, self.last_day - day + 1
        return self

    def recall(self, units: int) -> None:
        """What is left of their part falls on the next share."""
        resting = self.units - self.recalled
        self.spread = self.spread[0] // resting * (resting - units), self.spread[1]
        self.recalled += units


class Credited(Struct, array_like=True):
    day: int
    id: str
    record: str  # the charge's id
    kind: int  # the Figure that it was billed under
    facilities: list[str]
    amount: int
    reason: str | None


class Brief(Struct):
    currency: str
    policy: str
    clock: str
    start: int
    open_day: int  # of the ledger as far as it has been read
    last_day: int  # the latest that has figures: the open day, or once the market has ended the day before
    seq: int
    missing: int  # records that Kafka no longer had
    classes: list[int]  # of the `ended` rows
    leases: int  # running


def pack(value: object) -> bytes:
    return zlib.compress(msgpack.encode(value), 1)


def unpack(row: bytes | None, kind: type[_T], otherwise: _T) -> _T:
    return msgpack.decode(zlib.decompress(row), type=kind) if row else otherwise


def pack_figures(figures: Figures) -> bytes:
    """Figure by figure and byte by byte, which puts the zeros together."""
    return zlib.compress(np.ascontiguousarray(figures, "<i8").view(np.uint8).T.tobytes(), 1)


def unpack_figures(row: bytes | None, offers: int | None = None) -> Figures:
    """Padded or cut to so many offers."""
    planes = np.frombuffer(zlib.decompress(row) if row else b"", np.uint8)
    figures = np.ascontiguousarray(planes.reshape(8 * len(Figure), -1).T).view("<i8")
    return figures if offers is None else resized(figures, offers)


def resized(figures: Figures, offers: int) -> Figures:
    if len(figures) >= offers:
        return figures[:offers]
    return np.vstack([figures, np.zeros((offers - len(figures), len(Figure)), np.int64)])
