"""The hashes by which a market knows an event again. They are stored, so they can never change."""

from functools import lru_cache
from hashlib import blake2s
from zlib import crc32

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
        """`digest` for the arrivals that give an offset and a location, and None for any other event."""
        return [
            None
            if type(event) is not CheckedArrival or not event.has_offset or type(event.place) is not tuple
            else crc32(_encode((event.time_us, _in_order(event.services), event.place))).to_bytes(4)
            if event.size == event.stay_days == 1
            else self.digest(event, event.time_us)
            for event in events
        ]

    def digest(self, arrival: CheckedArrival, instant_us: int) -> bytes:
        """Of the content: equal for a repeat, however it is spelt."""
        return crc32(self._content(arrival, instant_us)).to_bytes(4)

    def wide_digest(self, arrival: CheckedArrival, instant_us: int, bare: bool = False) -> bytes:
        """As the wide entries of `seen` have it. `bare` leaves out the size and the stay."""
        return blake2s(self._content(arrival, instant_us, bare)).digest()[:8]

    def _content(self, arrival: CheckedArrival, instant_us: int, bare: bool = False) -> bytes:
        place: object = arrival.place
        if type(place) is dict:
            place = priced(tuple(place.items()), self._currency)
        content: tuple[object, ...] = instant_us, _in_order(arrival.services), place
        if (arrival.size != 1 or arrival.stay_days != 1) and not bare:
            content += arrival.size, arrival.stay_days
        return _encode(content)


@lru_cache(maxsize=64)
def _in_order(services: tuple[str, ...]) -> list[str]:
    return sorted(set(services))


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
