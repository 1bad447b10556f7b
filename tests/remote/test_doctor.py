import asyncio
import json
import time

from confluent_kafka.admin import NewTopic

from leasestream.embedded.servers import free_ports
from leasestream.remote.doctor import examine
from leasestream.store.settings import Redis
from leasestream.store.topics import TopicPlan
from tests.support.commands import leasestream, until
from tests.support.markets import arrival, catalog


def doctor(stack, *flags, status=0):
    done = stack.run("doctor", "--json", "--redis", stack.redis.url, *flags, status=status)
    return [tuple(finding.values()) for finding in json.loads(done.stdout)]


def to_mend(stack, *flags):
    return [(subject, text) for verdict, subject, text in doctor(stack, *flags, status=2) if verdict == "mend"]


def test_it_finds_a_sound_installation_sound_and_changes_nothing(apache, stack, monkeypatch):
    def own_topics():
        return [name for name in stack.admin().list_topics(timeout=30).topics if name.startswith(stack.kafka.prefix)]

    healthy = [("ok", subject) for subject in ("brokers", "rights", "topics", "redis", "clocks")]
    assert [finding[:2] for finding in doctor(stack)] == healthy
    assert (own_topics(), stack.redis.contents()) == ([], {})
    worker = stack.use(catalog()).worker().ready()
    stack.publish([arrival("a")])
    stack.close("rhone")

    def written():
        return sum(1 for _ in stack.read(*own_topics())), worker.log

    before = written()
    assert [finding[:2] for finding in doctor(stack)] == healthy
    assert written() == before
    stack.publish([arrival("b")])
    until(lambda: worker.total("leasestream_arrivals_served_total") == 2)
    assert "waits" not in worker.log  # as it would, had its producer been fenced

    async def findings():
        plan = TopicPlan(stack.topics, (stack.topics.arrivals,))
        return [each.text async for each in examine(stack.kafka, Redis(stack.redis.url), plan, "worker")]

    clock = time.time
    monkeypatch.setattr(time, "time", lambda: clock() - 600)
    redis, journal = asyncio.run(findings())[-2:]
    assert redis.startswith("Redis's clock is 600 s ahead of this machine")
    assert journal.startswith("the journal's newest record is ")


def test_it_names_every_fault_at_once(apache, stack):
    topics = [
        NewTopic(stack.topics.outputs["statement"], 1, 1, config={"retention.ms": "604800000"}),
        NewTopic(stack.topics.changelog, 8, 1),
    ]
    for future in stack.admin().create_topics(topics).values():
        future.result()
    stack.redis.client.config_set("maxmemory", 1)
    said = "\n".join(f"{subject}: {text}" for subject, text in to_mend(stack))
    assert f"topics: {stack.topics.changelog} has cleanup.policy=delete" in said
    assert f"topics: {stack.topics.outputs['statement']} has retention.ms=604800000" in said
    assert "it is full: raise its maxmemory" in said
    assert "there is no" in to_mend(stack, "--role", "billing")[0][1]


def test_a_broker_whose_settings_would_keep_a_worker_waiting(own_broker, stack_on):
    settings = {"transaction.state.log.replication.factor": 3, "transaction.max.timeout.ms": 60_000}
    found = to_mend(stack_on(own_broker(settings=settings).address))
    assert sorted(text.split(" ")[0] for _, text in found) == sorted(settings)


def test_with_no_servers():
    kafka, redis = free_ports(2)
    done = leasestream("doctor", "--kafka", f"127.0.0.1:{kafka}", "--redis", f"redis://127.0.0.1:{redis}", status=2)
    assert [line.split()[:2] for line in done.stdout.splitlines()] == [
        ["mend", "brokers"],
        ["skipped", "rights"],
        ["skipped", "topics"],
        ["mend", "redis"],
        ["skipped", "clocks"],
    ]
