"""Topics that release 1e00667 left, with no ids on record, as operators may have treated them."""

import pytest

from leasestream.store.topics import ledger_topics
from tests.support.commands import until
from tests.support.markets import arrival, catalog
from tests.support.releases import installed
from tests.support.stack import Worker


def released_worker(stack):
    command = [installed("1e00667") / "venv/bin/leasestream", "worker", *stack.flags, *stack.catalogs]
    command += ["--redis", stack.redis.url, "--partitions", 1, "--instance-id", "one", "--session-timeout", 3]
    stack.workers.append(Worker(command, stack.folder, {}))
    return stack.workers[-1]


def served(stack):
    return [record["arrival_id"] for record in stack.ledgers().get("rhone", ()) if record["type"] == "assignment"]


@pytest.fixture
def left(apache, stack):
    stack.partitions = 1
    old = released_worker(stack.use(catalog())).ready()
    stack.publish([arrival("before")])
    until(lambda: served(stack) == ["before"])
    old.stop()
    stack.publish([arrival("after")])
    return stack


def test_a_ledger_shortened_as_its_docs_allowed_and_then_no_way_back(left):
    for topic in ledger_topics(left.topics):
        left.configure(topic, {"retention.ms": "604800000"})
    left.trim(left.topics.outputs["assignment"])
    new = left.worker(name="one").ready()
    until(lambda: served(left) == ["after"])
    new.stop()
    released_worker(left).refuses("the layout has format 2", "upgrade")


def test_a_journal_made_again_before_the_upgrade(left):
    left.remake(left.topics.journal)
    for _ in range(2):
        left.worker(name="one").refuses(left.topics.journal, "made again", "--accept-journal-loss")
    left.worker("--accept-journal-loss", name="one")
    until(lambda: served(left) == ["before", "after"])


def test_a_changelog_made_again_before_the_upgrade(left):
    left.delete_group()
    left.redis.client.flushall()
    left.remake(left.topics.changelog)
    left.worker(name="one").refuses(left.topics.changelog, "is empty, though decisions were made")
    assert served(left) == ["before"]
