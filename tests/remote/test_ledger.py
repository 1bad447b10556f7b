"""Reading a ledger from a given seq."""

from leasestream.client import Client
from leasestream.kafka import reading
from leasestream.remote import ledger
from tests.support.load import Load


def test_it_starts_at_any_seq_and_reads_little_of_what_is_before(stack, monkeypatch):
    stack.partitions = 1  # all the markets share it
    load = Load(stack, daily=60)
    stack.worker().ready()
    load.send(120)
    ledgers, fetched = load.whole_ledgers(), []

    async def counted(*arguments, **options):
        async for records in reading.read_until(*arguments, **options):
            fetched.extend(records)
            yield records

    monkeypatch.setattr(ledger, "read_until", counted)
    with Client(stack.kafka) as client:
        for market, back in (("north", 5000), ("east", 700), ("south", 1), ("west", 0), ("coast", 30)):
            after = len(ledgers[market]) - back
            fetched.clear()
            read = [record.seq for record in client.ledger(market, after_seq=after)]
            assert read == list(range(after + 1, after + 1 + back))
        assert len(fetched) < sum(map(len, ledgers.values())) / 2
