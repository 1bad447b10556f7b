"""Asking for a credit. The sender finds the charge in the ledger, so that a worker need not remember any."""

import re
from collections.abc import Callable
from contextlib import aclosing, suppress
from datetime import UTC, datetime

import msgspec
from aiokafka import TopicPartition
from pydantic import ValidationError

from leasestream.contract.credit import Credit
from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.contract.fields import cause, key_path
from leasestream.contract.topics import LEDGER_TYPES, Topics
from leasestream.kafka.clients import new_reader, running
from leasestream.kafka.cluster import Cluster
from leasestream.store.journal import GiveCredit
from leasestream.store.layout import Layout

from .commands import ask, request_id, require_market
from .ledger import places_of
from .waiting import await_routing

_DAY_MS = 86_400_000


class _Named(msgspec.Struct):
    id: str


def checked_credit(flag: str = "", **fields: object) -> Credit:
    """`flag` goes before a field's name in a message."""
    try:
        return Credit.model_validate(fields)
    except ValidationError as errors:
        error = errors.errors(include_input=False)[0]
        raise LeasestreamError(f"{flag}{key_path(error['loc'])}: {cause(error)}") from None


async def give_credit(
    cluster: Cluster,
    layout: Layout,
    credit: Credit,
    patience_s: float,
    on_progress: Callable[[str], None] = lambda _: None,
) -> bytes:
    """Gives the credit's ledger record. It comes after every arrival published before it."""
    layout.require_here(credit.market)
    await await_routing(cluster, layout, patience_s, on_progress)
    if (charge := await _find_charge(cluster, credit, on_progress)) is None:
        await require_market(cluster, layout, credit.market)
        raise LeasestreamError(f"the ledger of {quoted(credit.market)} has no record {quoted(credit.record)}")
    command = GiveCredit(credit.market, request_id(), credit.model_dump_json().encode(), charge)
    return (await ask(cluster, layout, [command], patience_s, on_progress))["record"]


async def _find_charge(cluster: Cluster, credit: Credit, on_progress: Callable[[str], None]) -> bytes | None:
    """An id begins with its type's first letter and a date. The search starts near that date, and then goes round."""
    parts = re.fullmatch(r"([a-z])-([0-9]{4}-[0-9]{2}-[0-9]{2})-[0-9a-f]+", credit.record)
    if not parts or not (kind := next((kind for kind in LEDGER_TYPES if kind[0] == parts[1]), None)):
        return None
    if kind == "statement":
        raise LeasestreamError(f"{credit.record} is a statement: credit the leases, fees or assignments that it sums")
    suffix, key, wanted = Topics("").outputs[kind], credit.market.encode(), credit.record.encode()
    homes, searched = await places_of(cluster, credit.market), 0
    partitions = [each for places in reversed(homes) for (each,) in places if each.topic.endswith(suffix)]
    nears = {partition: await _offset_near(cluster, partition, parts[2]) for partition in partitions}
    stretches = [(partition, near, None) for partition, near in nears.items()]
    for (topic, number), start, end in stretches + [(each, None, near) for each, near in nears.items() if near]:
        async with aclosing(cluster.read(topic, number, start, end)) as batches:
            async for records in batches:
                for line in (record.value for record in records if record.key == key):
                    if line and wanted in line and msgspec.json.decode(line, type=_Named).id == credit.record:
                        return line
                searched += len(records)
                on_progress(f"{searched:,} records searched")
    return None


async def _offset_near(cluster: Cluster, partition: TopicPartition, day: str) -> int | None:
    """Of the first record written after that day began in any time zone."""
    with suppress(ValueError):
        since_ms = int(datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp() * 1000) - _DAY_MS
        async with running(new_reader(cluster.kafka)) as reader:
            found = (await reader.offsets_for_times({partition: max(0, since_ms)}))[partition]
            return found.offset if found else None
    return None
