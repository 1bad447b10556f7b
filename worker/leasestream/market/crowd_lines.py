"""The assignment records of a crowd, as text. They are those that `Books.assignment` writes, byte for byte."""

from collections.abc import Iterable
from functools import lru_cache

import msgspec

from leasestream.contract.money import amount_texts
from leasestream.contract.times import day_text
from leasestream.solver.crowd import Crowd, Pair
from leasestream.solver.reach import Ints, unpacked

from .terms import Terms

_encoder = msgspec.json.Encoder()
_LATE = ',"late":false,"amount":"', ',"late":true,"amount":"'


def _json(value: object) -> str:
    return _encoder.encode(value).decode()


def assignment_ids(keys: list[bytes], days: list[int] | int) -> str:
    """With spaces between them."""
    hashes = b"".join(keys).hex(" ", 16)
    if isinstance(days, int):
        return (start := f"a-{day_text(days)}-") + hashes.replace(" ", f" {start}")
    return " ".join([f"a-{day_text(day)}-{key}" for day, key in zip(days, hashes.split(" "), strict=True)])


class CrowdLines:
    def __init__(self, terms: Terms):
        self._terms = terms
        self._starts = lru_cache(64)(self._connection_starts)

    def _connection_starts(self, pair: Pair) -> list[str]:
        """By facility: the text of a connection for these services, up to its amount."""
        services = _json([self._terms.services[service] for service in dict.fromkeys(pair)])
        return [f'{{"facility":{_json(name)},"services":{services},"amount":"' for name in self._terms.facilities]

    def write(
        self,
        day: int,
        names: list[str],
        seqs: Iterable[int],
        ids: list[str],
        days: list[int],
        amounts: list[str],
        crowd: Crowd,
        cover: Ints,
    ) -> list[bytes]:
        catalog, table = self._terms.catalog, [start for pair in crowd.pairs for start in self._starts(pair)]
        (costs, facilities), width = unpacked(cover), len(self._terms.facilities)
        starts, ends = [table[n] for n in (crowd.needs[2] * width + facilities[0]).tolist()], amounts.copy()
        if len(split := (cover[0] != cover[1]).nonzero()[0]):
            order = cover[:, split].argsort(0), split
            nearer, further = (crowd.needs[order] * width + facilities[order]).tolist()
            texts = [amount_texts(each, catalog.decimals) for each in costs[order].tolist()]
            for client, near, far, near_cost, far_cost in zip(split.tolist(), nearer, further, *texts, strict=True):
                starts[client], ends[client] = f'{table[near]}{near_cost}"}},{table[far]}', far_cost
        market = f'","market":{_json(catalog.market)},"seq":'
        today = f',"day":"{day_text(day)}","currency":{_json(catalog.currency)},"arrival_id":'
        arrivals = _encoder.encode_lines(ids).decode().split("\n")
        return [
            f'{{"type":"assignment","id":"{name}{market}{seq}{today}{arrival}{_LATE[dated < day]}{amount}"'
            f',"connections":[{start}{end}"}}]}}'.encode()
            for name, seq, arrival, dated, amount, start, end in zip(
                names, seqs, arrivals, days, amounts, starts, ends, strict=False
            )
        ]
