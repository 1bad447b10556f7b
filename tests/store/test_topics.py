"""What operators do to the workers' own topics. Each ends in a ledger that is right, or in a refusal that lasts."""

import asyncio

import pytest

from leasestream.contract.errors import LeasestreamError
from leasestream.contract.topics import Topics
from leasestream.kafka.connected import connected
from leasestream.store.checks import inspect
from leasestream.store.topics import TopicPlan, ledger_topics, topic_configs
from tests.support.commands import until
from tests.support.load import MARKETS


@pytest.fixture
def worker(stack, load):
    started = stack.worker(name="one", session=3).ready()
    load.send(3)
    load.advance(started)
    return started


def objections(stack, *overrides):
    async def ask():
        async with connected(stack.kafka) as cluster:
            return await inspect(cluster, TopicPlan(stack.topics, (stack.topics.arrivals,), overrides=overrides))

    return asyncio.run(ask())


def refused_for_good(stack, load, *causes):
    """Twice, with more arrivals waiting each time, and with nothing added to the ledger."""
    before = stack.ledgers()
    for _ in range(2):
        load.send(4)
        stack.worker(name="one").refuses(*causes)
    assert stack.ledgers() == before


def test_unsafe_settings_on_topics_made_beforehand(apache, stack):
    for topic, setting, value, mended in [
        (stack.topics.changelog, "cleanup.policy", "delete", "compact"),
        (stack.topics.journal, "cleanup.policy", "compact", "delete"),
        (stack.topics.layout, "retention.ms", "60000", "-1"),
        (stack.topics.outputs["statement"], "retention.bytes", "1000000", "-1"),
        (stack.topics.outputs["assignment"], "unclean.leader.election.enable", "true", "false"),
    ]:
        stack.create(topic, config=topic_configs(stack.topics)[topic] | {setting: value})
        until(lambda: len(objections(stack)) == 1)
        assert f"{topic} has {setting}={value}" in objections(stack)[0]
        if topic == stack.topics.layout:
            for _ in range(2):
                stack.worker().refuses(topic, "retention.ms=60000", "set it to -1")
            stack.delete(*ledger_topics(stack.topics))
        stack.configure(topic, {setting: mended})
        until(lambda: not objections(stack))


def test_a_ledger_that_expires_must_be_declared_once(stack, load):
    for topic in ledger_topics(stack.topics):
        stack.create(topic, config={"retention.ms": "3600000"})
    refused_for_good(stack, load, "retention.ms=3600000", "--topic-config ledger:retention.ms=3600000")
    declared = stack.worker("--topic-config", "ledger:retention.ms=3600000", name="one")
    load.judge()
    declared.stop()
    stack.trim(stack.topics.outputs["assignment"])
    stack.worker(name="one").ready()


def test_settings_made_unsafe_later(stack, worker):
    stack.configure(stack.topics.changelog, {"cleanup.policy": "compact,delete"})
    worker.refuses("cleanup.policy=compact,delete")


def test_a_changelog_made_again_when_nothing_else_remembers(stack, load, worker):
    worker.stop()
    stack.delete_group()
    stack.redis.client.flushall()
    stack.delete(stack.topics.changelog)
    stack.worker(name="one").refuses(stack.topics.changelog, "deleted", "--prefix")
    stack.create(stack.topics.changelog, config={"cleanup.policy": "compact"})
    refused_for_good(stack, load, stack.topics.changelog, "made again")
    stack.delete(stack.topics.layout, stack.topics.journal)  # now the ledger is the only witness
    stack.worker(name="one").refuses(stack.topics.layout, "billed a second time")


def test_a_lost_layout_is_restored_and_still_holds_the_journal_to_its_size(stack, load, worker):
    stack.delete(stack.topics.layout)
    worker.refuses(stack.topics.layout, "start the worker again")
    worker = stack.worker(name="one")
    load.send(2)
    load.each_served_once()
    assert "restored from the changelog" in worker.log
    worker.stop()

    stack.delete(stack.topics.layout)
    for topic in (stack.topics.journal, stack.topics.changelog):
        stack.grow(topic, 5)
    stack.redis.client.flushall()
    refused_for_good(stack, load, "has 5 partitions, and began with 4")

    stack.delete(stack.topics.journal)  # the way out that the message names
    stack.worker("--accept-journal-loss", name="one")
    load.judge()


def test_partitions_added_to_the_journal_of_a_running_worker(stack, worker):
    stack.grow(stack.topics.journal, 5)
    worker.refuses(stack.topics.journal, "has 5 partitions, and began with 4")


def test_a_journal_made_again(stack, load, worker):
    worker.stop()
    stack.remake(stack.topics.journal)
    stack.send_raw(*[b"past the old offset"] * 50, topic=stack.topics.journal)
    refused_for_good(stack, load, stack.topics.journal, "made again", "--accept-journal-loss")
    accepting = stack.worker("--accept-journal-loss", name="one").ready()
    load.each_served_once()
    accepting.stop()
    stack.worker(name="one")
    load.send(2)
    load.judge()


def test_topics_made_again_on_a_broker_that_gives_no_ids(stack, load):
    worker = stack.worker(name="one", no_topic_ids=1).ready()
    load.send(2)
    load.advance(worker)
    worker.stop()
    stack.remake(stack.topics.arrivals)
    stack.remake(stack.topics.journal)
    for _ in range(2):
        load.send(3)
        stack.worker(name="one", no_topic_ids=1).refuses("cut or made again", "--accept-journal-loss")
    stack.worker("--accept-journal-loss", name="one", no_topic_ids=1)
    load.judge()


def test_a_ledger_topic_made_again_or_cut(stack, load, worker):
    topic = stack.topics.outputs["assignment"]
    billed = load.served()
    stack.remake(topic)
    worker.refuses(topic, "--accept-ledger-loss")
    refused_for_good(stack, load, topic, "made again", "--accept-ledger-loss")
    accepting = stack.worker("--accept-ledger-loss", name="one")
    load.advance(accepting)
    accepting.stop()
    for market, later in load.served().items():
        assert billed[market] + later == [arrival.id for arrival in load.sent[market]]
    worker = stack.worker(name="one").ready()
    stack.trim(topic)
    worker.refuses(topic, "lost its first records")


def test_journal_records_lost_to_retention_are_accepted_once_even_where_idle(stack, load, worker):
    worker.stop()
    stack.catalogs.clear()
    for partition in range(stack.partitions):
        producer = stack.producer()
        producer.produce(stack.topics.journal, b"never decided", partition=partition)
        producer.flush(30)
    stack.trim(stack.topics.journal)
    stack.worker(name="one").refuses("to retention", "--accept-journal-loss")
    stack.worker("--accept-journal-loss", name="one").ready().stop()
    stack.redis.client.flushall()
    stack.worker(name="one").ready()
    load.send(2)
    load.judge()


def test_a_changelog_cut_beyond_what_redis_has(stack, load, worker):
    until(stack.redis_in_step)
    stack.redis.client.config_set("maxmemory", "1")
    load.send(2)
    load.advance(worker)
    worker.stop()
    stack.redis.client.config_set("maxmemory", "0")
    stack.configure(stack.topics.changelog, {"cleanup.policy": "delete"})
    stack.trim(stack.topics.changelog)
    stack.configure(stack.topics.changelog, {"cleanup.policy": "compact"})
    refused_for_good(stack, load, "has lost rows")


def test_strangers_records_in_the_workers_topics_are_passed_over(stack, load, worker):
    worker.stop()
    producer = stack.producer()
    for topic in (stack.topics.journal, stack.topics.changelog, stack.topics.layout):
        for value in (b"not ours", b"\x03\x80", b"\x02\xc1", None):
            producer.produce(topic, value, b"\xff", partition=0, headers=[("a", b"\xff")])
    assert producer.flush(30) == 0
    stack.redis.client.flushall()
    restarted = stack.worker(name="one")
    load.send(2)
    load.judge()
    assert "was not written by Leasestream" in restarted.log
    assert restarted.markets() == set(MARKETS)


@pytest.mark.parametrize(
    ("flags", "causes"),
    [
        (["--replication", 2], ["cannot create the topic", "replication factor"]),
        (["--session-timeout", 99_999], ["--session-timeout: 99999 s", "group.max.session.timeout.ms"]),
    ],
)
def test_what_the_broker_turns_down_is_one_message(apache, stack, flags, causes):
    stack.worker(*flags, session=None).refuses(*causes)


def test_overrides():
    def configs(*overrides):
        return {each.name: each.config for each in TopicPlan(Topics("p"), ("in",), overrides=overrides).wanted()}

    found = configs("all:min.insync.replicas=3", "ledger:retention.ms=5", "p.journal:segment.ms=7", "inputs:a.b=c")
    assert {config["min.insync.replicas"] for config in found.values()} == {"3"}
    assert [name for name, config in found.items() if config.get("retention.ms") == "5"] == ledger_topics(Topics("p"))
    assert (found["p.journal"]["segment.ms"], found["in"]["a.b"]) == ("7", "c")
    for override, cause in [
        ("retention.ms=5", "TOPIC:KEY=VALUE"),
        ("jurnal:retention.ms=5", "did you mean 'journal'"),
        ("ledger:retention.ms=a-week", "whole number"),
        ("all:retention.ms=5", "not safe for p.changelog"),
        ("journal:cleanup.policy=compact", "not safe"),
        ("journal:max.message.bytes=1000", "not safe"),
    ]:
        with pytest.raises(LeasestreamError, match=cause):
            configs(override)
