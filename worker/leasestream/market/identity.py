"""The hashes by which a market knows an event again. They are stored, so they can never change."""

from functools import lru_cache
from hashlib import blake2s

import msgspec

from leasestream.contract.decode import CheckedArrival, CheckedDeparture, Event
from leasestream.contract.errors import Rejected
from leasestream.contract.fields import key_path
from leasestream.contract.money import cost_in

Costs = tuple[tuple[str, str], ...]  # facility and amount, as an arrival writes them
_encode = msgspec.msgpack.Encoder().encode


class Identity:
    def __init__(self, market: str, currency: str):
        self._prefix, self._currency = _encode(market), currency

    def plain_keys(self, events: list[Event]) -> list[bytes]:
        """Of the market and the arrival's id."""
        prefix = self._prefix
        return [blake2s(prefix + event.id.encode()).digest()[:16] for event in events]

    def source_key(self, event: Event) -> bytes:
        """Of an arrival whose id came from a CloudEvents envelope. No id starts with 0xFF, which is not UTF-8."""
        return blake2s(self._prefix + b"\xff" + _encode((event.source, event.id))).digest()[:16]

    def departure_key(self, event: CheckedDeparture, instant_us: int) -> bytes:
        return blake2s(self._prefix + b"\xfe" + _encode((event.source, event.id, instant_us))).digest()[:16]

    def usual_digests(self, events: list[Event]) -> list[bytes | None]:
        """`digest` for many at once, which is quicker. None for an event that needs more than its plain fields."""
        return [
            blake2s(_encode((event.time_us, event.services, event.place))).digest()[:4]
            if type(event) is CheckedArrival
            and event.has_offset
            and type(event.place) is tuple
            and len(event.services) == event.size == event.stay_days == 1
            else None
            for event in events
        ]

    def digest(self, arrival: CheckedArrival, instant_us: int, bare: bool = False) -> bytes:
        """Of the content: equal for a repeat, however it is spelt. `bare` leaves out the size and the stay."""
        place: object = arrival.place
        if type(place) is dict:
            place = priced(tuple(place.items()), self._currency)
        services = arrival.services if len(arrival.services) == 1 else sorted(set(arrival.services))
        content: tuple[object, ...] = instant_us, services, place
        if (arrival.size != 1 or arrival.stay_days != 1) and not bare:
            content += arrival.size, arrival.stay_days
        return blake2s(_encode(content)).digest()[:4]


@lru_cache(maxsize=16)  # each arrival asks twice, and tariffs repeat
def priced(costs: Costs, currency: str) -> list[tuple[str, int]]:
    """In minor units, by name. Raises `Rejected` for a cost that is marked as another currency."""
    amounts = []
    for name, cost in costs:
        try:
            amounts.append((name, cost_in(cost, currency)))
        except ValueError as error:
            raise Rejected("invalid_field", f"{key_path(['costs', name])}: {error}") from None
    return sorted(amounts)
