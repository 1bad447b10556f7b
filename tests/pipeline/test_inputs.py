"""What operators and producers do to the input topics. The judge is what the ledger's topics hold."""

import asyncio
import json
import random

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.producer import message_accumulator
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy
from confluent_kafka import Consumer, TopicPartition

from leasestream.kafka.clients import partition_of
from tests.support.commands import until
from tests.support.load import MARKETS, START


@pytest.fixture
def worker(stack, load):
    started = stack.worker(name="one", session=30).ready()
    load.send(2)
    load.advance(started)
    return started


def test_partitions_added_while_a_worker_runs_and_while_its_session_outlives_it(stack, load, worker):
    for before, count in ((4, 9), (9, 20)):
        if before == 9:
            worker.stop()
        stack.grow(stack.topics.arrivals, count)
        assert any(partition_of(market, count) >= before for market in MARKETS)
        load.send(2)
        if before == 9:
            worker = stack.worker(name="one", session=30)
        load.each_served_once()
    until(lambda: worker.ready().total("leasestream_unread_partitions") == 0)
    load.judge()


def test_input_topics_added_and_dropped_within_the_session(stack, load, worker):
    first, second = stack.topics.arrivals, f"{stack.kafka.prefix}.second"
    for inputs in ([first, second], [second]):
        worker.stop()
        stack.publish(load.next_day(), second)
        worker = stack.worker("--input-topic", ",".join(inputs), name="one", session=30)
        load.each_served_once()
    load.judge()


@pytest.mark.parametrize("state", ["frozen", "stopped"])
def test_an_input_topic_made_again_and_filled_past_the_old_offset(stack, load, worker, state):
    """Its records even carry older timestamps, so only the topic's id tells."""
    worker.signal("STOP") if state == "frozen" else worker.stop()
    stack.remake(stack.topics.arrivals)
    stack.configure(stack.topics.arrivals, {"retention.ms": "-1"})
    producer = stack.producer(**{"enable.idempotence": True, "partitioner": "murmur2"})
    for event in (event for _ in range(6) for event in load.next_day()):
        producer.produce(stack.topics.arrivals, json.dumps(event), event["market"], timestamp=1000)
    assert producer.flush(30) == 0
    worker.signal("CONT") if state == "frozen" else stack.worker(name="one", session=30)
    load.each_served_once()
    load.judge()
    assert stack.workers[-1].total("leasestream_arrivals_repeated_total") == 0
    assert "made again" in stack.workers[-1].log


def test_a_command_does_not_go_by_an_offset_that_counts_in_a_deleted_topic(stack, load):
    """A frozen worker commits such an offset as it wakes. `close` would overtake the arrivals in the new topic."""
    stack.worker().ready().stop()
    stack.send_raw(json.dumps(load.next_day()[0]).encode())
    group = Consumer(stack.librdkafka | {"group.id": stack.kafka.group})
    stack.delete_group()
    group.commit(offsets=[TopicPartition(stack.topics.arrivals, 0, 50, "layout/old-topic")], asynchronous=False)
    group.close()
    closing = stack.run("close", "--market", MARKETS[0], "--through", START, "--timeout", 1, status=2)
    assert "1 input records were not read" in closing.stderr


def test_a_compacted_input_topic_is_warned_of(apache, stack):
    stack.create(stack.topics.arrivals, config={"cleanup.policy": "compact"})
    assert f"{stack.topics.arrivals} is compacted" in stack.worker().ready().log


def test_a_deleted_input_topic_is_named_and_not_made_again(apache, stack):
    """The broker would make it for any client that let it."""
    worker = stack.worker().ready()
    stack.delete(stack.topics.arrivals)
    worker.unready_for(f"no worker reads {stack.topics.arrivals}, which is deleted")
    assert worker.total("leasestream_unread_partitions", topic=stack.topics.arrivals) == 1
    stack.create(stack.topics.arrivals, 2)
    stack.send_raw(b"{")
    until(lambda: [rejection["code"] for rejection in stack.rejections()] == ["not_json"])
    until(lambda: worker.ready().total("leasestream_unread_partitions") == 0)


@pytest.mark.parametrize("group", ["kept", "expired"])
def test_input_lost_to_retention_is_counted(stack, load, group):
    worker = stack.worker(name="one", session=3).ready()
    load.send(2)
    load.advance(worker)
    worker.stop()
    if group == "expired":
        stack.delete_group()
    stack.send_raw(json.dumps({"id": "lost"}).encode(), b"lost too")
    stack.trim(stack.topics.arrivals)
    assert stack.worker(name="one").ready().total("leasestream_input_lost_records_total") == 2
    load.send(2)
    load.judge()


class RawName:
    """aiokafka's builder in Python encodes whatever it is given as a header's name."""

    def __init__(self, name):
        self.encode = lambda _: name


def test_any_bytes_as_key_value_or_header_under_any_codec(stack, load, worker, monkeypatch):
    monkeypatch.setattr(message_accumulator, "DefaultRecordBatchBuilder", _DefaultRecordBatchBuilderPy)
    rng, noise = random.Random(1), []

    async def send(codec):
        options = {"compression_type": codec, "max_batch_size": 2**19}
        async with AIOKafkaProducer(bootstrap_servers=stack.kafka.servers, **options) as producer:
            batch = producer.create_batch()
            for event in load.next_day():
                noise.append(rng.choice([None, b"\0" * 2000, rng.randbytes(rng.randrange(1, 40))]))
                for value in (json.dumps(event).encode(), noise[-1]):
                    names = [b"\xff\xfe", b"ce_\x80", b"", rng.randbytes(5)]
                    headers = [(RawName(name), rng.choice([None, rng.randbytes(9)])) for name in names]
                    assert batch.append(timestamp=-1, key=rng.randbytes(9), value=value, headers=headers)
            await (await producer.send_batch(batch, stack.topics.arrivals, partition=0))

    for codec in (None, "gzip", "snappy", "lz4", "zstd"):
        asyncio.run(send(codec))
    load.each_served_once()
    until(lambda: len(stack.rejections()) == len(noise) + load.days)
    worker.ready()
    stack.send_under_header(b"{", b"\xff")  # as librdkafka sends it
    until(lambda: len(stack.rejections()) == len(noise) + load.days + 1)
