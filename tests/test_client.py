"""The public client, when calls fail."""

import asyncio
import json

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from leasestream.client import Client, Departure, LeasestreamError
from tests.support.commands import until
from tests.support.markets import Replayed, arrival, catalog, day


def limit_size(stack, size):
    entry = ConfigEntry("max.message.bytes", str(size), incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", stack.topics.arrivals, incremental_configs=[entry])
    stack.admin().incremental_alter_configs([resource])[resource].result()
    until(lambda: stack.admin().describe_configs([resource])[resource].result()[entry.name].value == str(size))


def test_a_failed_publish_spoils_no_later_one(apache, stack):
    stack.use(catalog()).worker().ready()
    arrivals = [arrival(f"a{n}", n // 10) for n in range(30)]
    with Client(stack.kafka) as client:
        client.publish(arrivals[:10])
        limit_size(stack, 200)
        with pytest.raises(LeasestreamError, match=f"max.message.bytes on the topic {stack.topics.arrivals}"):
            client.publish(arrivals[10:20])
        limit_size(stack, 2**21)
        assert (client.publish(arrivals[10:20]), client.publish(arrivals[20:])) == (10, 10)
    stack.close("rhone", through=day(2))
    until(lambda: stack.ledgers() == {"rhone": Replayed(catalog(), arrivals).ledger}, "each arrival, once")


def test_calls_go_on_after_errors_and_abandoned_readings_leave_nothing_open(stack):
    with Client(stack.kafka) as client:
        with pytest.raises(LeasestreamError, match="no worker has run"):
            client.ledger("rhone")
        with pytest.raises(LeasestreamError, match="--topic"):
            client.publish([arrival("a")], topic="no spaces")
        stack.use(catalog()).worker().ready()
        stack.publish([arrival("a")])
        assert next(client.ledger("rhone", follow=True)).seq == 1
        until(lambda: not asyncio.all_tasks(client._loop), "the reading's connections to close", 10)
        assert client.publish([Departure(market="rhone", arrival_id="a", time=day(1))]) == 1
    assert [json.loads(each.value()).get("arrival_id") for each in stack.read(stack.topics.arrivals)] == [None, "a"]


def test_a_mistyped_market_is_named_and_one_that_is_about_to_be_registered_is_not(stack):
    worker = stack.use(catalog()).worker().ready()
    stack.close("rhone")
    with Client(stack.kafka) as client:
        assert list(client.ledger("rhone")) == []
        with pytest.raises(LeasestreamError, match=r"no market 'rhon' \(did you mean 'rhone'\?\)"):
            list(client.ledger("rhon", after_seq=3))
        worker.stop()
        stack.run("catalog", "apply", stack.catalog_file(catalog(market="new")), "--timeout", 0, status=2)
        assert list(client.ledger("new")) == []


def test_a_program_that_uses_aiokafka_beside_the_client_finds_it_unchanged(apache, stack):
    with Client(stack.kafka) as client:
        client.publish([arrival("a")])

    async def its_own():
        options = {"bootstrap_servers": stack.kafka.servers}
        async with AIOKafkaProducer(**options) as producer:
            await producer.send_and_wait(topic := f"{stack.kafka.prefix}-made-on-first-use", b"1")
        reading = options | {"auto_offset_reset": "earliest", "value_deserializer": json.loads}
        async with AIOKafkaConsumer(topic, **reading) as consumer:
            return topic, await consumer.getone()

    topic, record = asyncio.run(its_own())
    assert (record.topic, record.partition, record.value) == (topic, 0, 1)
