"""Changes to the topics: those that are harmless, and those that get a refusal."""

import json

import pytest
from confluent_kafka import OFFSET_END, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions, NewTopic

from leasestream.kafka.clients import partition_of
from tests.support.commands import until
from tests.support.load import MARKETS


def done(futures):
    return [future.result(30) for future in futures.values()]


def refused(worker, *causes):
    assert worker.exit_status() == 2
    assert all(cause in worker.log for cause in causes)
    assert "Traceback" not in worker.log


@pytest.fixture
def worker(stack, load):
    started = stack.worker(name="one").ready()
    load.send(3)
    load.advance(started)
    return started


def test_partitions_added_to_an_input_topic(stack, load, worker):
    done(stack.admin().create_partitions([NewPartitions(stack.topics.arrivals, 9)]))
    assert any(partition_of(market, 9) >= stack.partitions for market in MARKETS)
    until(lambda: len(stack.admin().list_topics().topics[stack.topics.arrivals].partitions) == 9)
    load.send(3)
    load.judge()


def test_partitions_added_to_the_journal(stack, load, worker):
    before = load.judge()
    done(stack.admin().create_partitions([NewPartitions(stack.topics.journal, 5)]))
    refused(worker, stack.topics.journal, "has 5 partitions, and began with 4")
    refused(stack.worker(name="one"), "has 5 partitions, and began with 4")
    assert stack.ledgers() == before


@pytest.mark.parametrize(
    ("topic", "setting", "value"),
    [
        ("changelog", "cleanup.policy", "delete"),
        ("journal", "cleanup.policy", "compact"),
        ("assignments", "unclean.leader.election.enable", "true"),
    ],
)
def test_unsafe_settings_at_the_first_start(apache, stack, topic, setting, value):
    name = f"{stack.kafka.prefix}.{topic}"
    done(stack.admin().create_topics([NewTopic(name, stack.partitions, 1, config={setting: value})]))
    refused(stack.worker(), name, f"{setting}={value}")


def test_a_setting_made_unsafe_later(stack, worker):
    entry = ConfigEntry("cleanup.policy", "compact,delete", incremental_operation=AlterConfigOpType.SET)
    done(
        stack.admin().incremental_alter_configs(
            [ConfigResource("topic", stack.topics.changelog, incremental_configs=[entry])]
        )
    )
    refused(worker, "cleanup.policy=compact,delete")


def test_journal_records_lost_to_retention(stack, load, worker):
    worker.stop()
    sent_before = {market: len(arrivals) for market, arrivals in load.sent.items()}
    load.send(3)
    doomed = stack.worker(name="one", signal_at="KILL:decider.decided:1")
    assert doomed.exit_status() == -9
    done(
        stack.admin().delete_records(
            [TopicPartition(stack.topics.journal, n, OFFSET_END) for n in range(stack.partitions)]
        )
    )
    refused(stack.worker(name="one"), "to retention", "--accept-journal-loss")
    stack.worker("--accept-journal-loss", name="one").ready()
    stack.publish([arrival for market, arrivals in load.sent.items() for arrival in arrivals[sent_before[market] :]])
    stack.close(*MARKETS)
    served = {market: sum(r["type"] == "assignment" for r in records) for market, records in stack.ledgers().items()}
    assert served == {market: len(arrivals) for market, arrivals in load.sent.items()}


def test_a_changelog_that_was_deleted_or_made_again(stack, worker):
    worker.stop()
    stack.redis.client.flushall()
    done(stack.admin().delete_topics([stack.topics.changelog]))
    refused(stack.worker(name="one"), stack.topics.changelog, "deleted")
    done(
        stack.admin().create_topics(
            [NewTopic(stack.topics.changelog, stack.partitions, 1, config={"cleanup.policy": "compact"})]
        )
    )
    refused(stack.worker(name="one"), "is empty, though decisions were made")


def test_input_lost_to_retention_is_counted_and_a_stray_journal_record_passed_over(stack, load, worker):
    worker.stop()
    stack.send_raw(json.dumps({"id": "lost"}).encode(), b"lost too")
    stack.send_raw(b"not ours", topic=stack.topics.journal)
    done(stack.admin().delete_records([TopicPartition(stack.topics.arrivals, 0, OFFSET_END)]))
    restarted = stack.worker(name="one").ready()
    assert restarted.total("leasestream_input_lost_records_total") == 2
    load.send(2)
    load.judge()
    assert "was not written by Leasestream" in restarted.log


def test_too_high_a_replication_is_one_message(apache, stack):
    refused(stack.worker("--replication", 2), "cannot create the topic", "replication factor")
