"""The commands that `acls` and `topics` print, pasted into a shell, on a broker with its authorizer on."""

import asyncio
import json
import re
import shlex
import subprocess

import pytest
from confluent_kafka import admin

from leasestream.client import Client, Kafka, LeasestreamError
from leasestream.kafka.rights import Right
from leasestream.remote.doctor import examine
from leasestream.remote.roles import rights_of
from leasestream.store.topics import TopicPlan
from tests.conftest import need_apache_kafka
from tests.support.commands import as_flags, json_lines, leasestream, until, write_case
from tests.support.kafka import ApacheKafka, java
from tests.support.markets import Replayed, arrival, catalog, day

ROLES = ("worker", "producer", "billing", "operator")
ARRIVALS = [arrival("a"), arrival("b", 1)]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """The test itself, on the plain listener, may do anything. Each role is a user with that password."""
    need_apache_kafka()
    users = " ".join(f'user_{role}="{role}"' for role in ROLES)
    login = f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
    settings = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": login,
    }
    listeners = {"SASL_PLAINTEXT": "SASL_PLAINTEXT"}
    broker = ApacheKafka(tmp_path_factory.mktemp("guarded"), settings=settings, listeners=listeners)
    yield broker
    broker.stop()


class Company:
    def __init__(self, broker, stack):
        self.stack, self._port = stack, broker.ports[0]["SASL_PLAINTEXT"]

    def settings(self, role):
        sign_in = {"security_protocol": "SASL_PLAINTEXT", "username": role, "password": role}
        return {"servers": f"127.0.0.1:{self._port}", **sign_in}

    def kafka(self, role):
        return Kafka(**self.settings(role), prefix=self.stack.kafka.prefix)

    def flags(self, role):
        return as_flags(self.settings(role))

    def run(self, role, *arguments, **options):
        return leasestream(*arguments, "--prefix", self.stack.kafka.prefix, *self.flags(role), **options)

    def paste(self, *arguments, commands=None):
        tools = {"kafka-acls.sh": "AclCommand", "kafka-topics.sh": "TopicCommand"}
        defined = [
            f'{name}() {{ {shlex.join(java(f"org.apache.kafka.tools.{main}"))} "$@"; }}' for name, main in tools.items()
        ]
        script = "\n".join([*defined, *re.split(r"(?<!\\)\n", self.stack.run(*arguments).stdout)[:commands]])
        subprocess.run(["bash", "-euc", script], check=True, stdout=subprocess.DEVNULL)

    def rights(self, role, **options):
        return rights_of(role, self.stack.kafka, [self.stack.topics.arrivals], **options)

    def set(self, role, rights):
        """Gives the role exactly these, on this prefix."""
        words = {"DescribeConfigs": "DESCRIBE_CONFIGS", "transactional-id": "TRANSACTIONAL_ID"}

        def binding(kind, right):
            resource, operation = (words.get(word, word.upper()) for word in (right.kind, right.operation))
            pattern = "PREFIXED" if right.kind == "transactional-id" else "LITERAL"
            return kind(resource, right.name, pattern, f"User:{role}", "*", operation, "ALLOW")

        client = self.stack.admin()
        everything = admin.AclBindingFilter("ANY", None, "ANY", f"User:{role}", None, "ANY", "ANY")
        client.delete_acls([everything])[everything].result()
        if rights:
            for future in client.create_acls([binding(admin.AclBinding, right) for right in rights]).values():
                future.result()
        until(lambda: len(client.describe_acls(everything).result()) == len(rights), "the broker to hear of them")

    def to_mend(self, role):
        async def run():
            kafka = self.kafka(role)
            findings = examine(kafka, None, TopicPlan(kafka.topics, (kafka.topics.arrivals,)), role)
            return [finding.text async for finding in findings if finding.verdict == "mend"]

        return asyncio.run(run())


@pytest.fixture
def company(guarded, stack_on):
    return Company(guarded, stack_on(guarded.address))


def test_each_role_does_its_work_with_the_printed_rights_on_the_printed_topics(company, tmp_path):
    stack, shape = (
        company.stack,
        ["--partitions", 2, "--replication", 1, "--topic-config", "ledger:retention.ms=999999999"],
    )
    for role in ROLES:
        company.paste("acls", "--role", role, "--principal", f"User:{role}")
    refusal = company.run("worker", "doctor", *shape, status=2).stdout
    assert "may not create" in refusal and "`leasestream topics`" in refusal
    company.paste("topics", *shape, commands=2)  # each starts a JVM, so the rest are made from the JSON
    rest = json.loads(stack.run("topics", "--json", *shape).stdout)[2:]
    made = [admin.NewTopic(t["name"], t["partitions"], t["replication"], config=t["config"]) for t in rest]
    for future in stack.admin().create_topics(made).values():
        future.result()
    assert [line.split()[0] for line in company.run("worker", "doctor", *shape).stdout.splitlines()].count("ok") == 3

    worker = stack.use(catalog()).worker(*company.flags("worker"), *shape, name="one").ready()
    with Client(company.kafka("producer")) as producer:
        producer.publish([ARRIVALS[0], arrival("c", services=["none"])])
    company.run("producer", "publish", *write_case(tmp_path, catalog(), ARRIVALS)[2:])
    company.run("operator", "close", "--market", "rhone", "--through", day(0))
    worker.kill()
    stack.redis.client.flushall()
    for future in (
        stack.admin().create_partitions([admin.NewPartitions(t, 7) for t in stack.topics.outputs.values()]).values()
    ):
        future.result()  # so a reader without the layout looks in the wrong partition first
    worker = stack.worker(*company.flags("worker"), *shape, name="one").ready()
    company.run("operator", "close", "--market", "rhone", "--through", day(1))
    ledger = Replayed(catalog(), ARRIVALS).ledger
    assert json_lines(company.run("billing", "ledger", "--market", "rhone").stdout) == ledger
    assert "no such market" in company.run("billing", "ledger", "--market", "rhon").stderr
    with Client(company.kafka("billing")) as billing, Client(company.kafka("operator")) as operator:
        following = billing.ledger("rhone", after_seq=len(ledger), follow=True)
        assert operator.credit("rhone", ledger[0]["id"], id="one") == next(following)
    assert "sent 1 " in company.run("operator", "rejections", "--resend").stderr
    assert "nothing changes" in company.run("operator", "catalog", "apply", tmp_path / "catalog.json").stdout
    assert "rhone" in company.run("operator", "status").stdout
    assert [company.to_mend(role) for role in ROLES] == [[]] * len(ROLES)
    assert worker.get("/readyz") == (200, "ready\n")
    assert "lacks" not in worker.log


def test_each_missing_right_is_named_by_doctor_and_by_the_program_that_needs_it(company):
    stack, topics = company.stack, company.stack.topics
    company.set("worker", company.rights("worker", creates_topics=True))
    worker = stack.use(catalog()).worker(*company.flags("worker"), name="one").ready()
    stack.publish(ARRIVALS)
    stack.close("rhone", through=day(1))
    worker.stop()

    for role in ROLES:
        rights = company.rights(role)
        for right in rights:
            company.set(role, [each for each in rights if each != right])
            assert company.to_mend(role) == [f"grant {right}"]

    def without(role, right):
        """The topic can still be seen, so that the operation itself is what fails."""
        seen = [right._replace(operation="Describe")] * (right.operation != "Describe")
        company.set(role, [each for each in company.rights(role) if each != right] + seen)
        return f"lacks {right}"

    company.set("producer", [])
    with Client(company.kafka("producer")) as producer:
        with pytest.raises(LeasestreamError, match=f"lacks Describe on the topic {topics.arrivals} .Read and Write"):
            producer.publish(ARRIVALS)
        message = without("producer", Right("Write", "topic", topics.arrivals))
        with pytest.raises(LeasestreamError, match=message):
            producer.publish(ARRIVALS)
        company.set("producer", company.rights("producer"))
        assert producer.publish(ARRIVALS) == 2
    message = without("billing", Right("Read", "topic", topics.outputs["assignment"]))
    assert message in company.run("billing", "ledger", "--market", "rhone", status=2).stderr
    without("operator", Right("Describe", "group", stack.kafka.group))
    closing = company.run("operator", "close", "--market", "rhone", "--through", day(1), status=2)
    assert f"on the group {stack.kafka.group} (a command needs only Describe)" in closing.stderr

    stack.catalogs.clear()
    stack.publish([arrival("c", 2)])
    for right in [
        Right("Read", "topic", topics.arrivals),
        Right("Write", "topic", topics.journal),
        Right("Write", "topic", topics.outputs["assignment"]),
        Right("Read", "topic", topics.journal),
        Right("DescribeConfigs", "topic", topics.changelog),
        Right("Read", "group", stack.kafka.group),
        Right("Write", "transactional-id", stack.kafka.transactional_prefix),
    ]:
        message, worker = without("worker", right), stack.worker(*company.flags("worker"), name="one")
        until(lambda: message in worker.log or worker.process.poll(), message, 40)  # noqa: B023
        worker.kill()
        assert message in worker.log and "Traceback" not in worker.log
    company.set("worker", company.rights("worker"))
    stack.worker(*company.flags("worker"), name="one")
    stack.close("rhone", through=day(2))
    assert stack.ledgers() == {"rhone": Replayed(catalog(), [*ARRIVALS, arrival("c", 2)]).ledger}


def test_a_worker_that_may_not_create_its_topics_says_so(company):
    company.set("worker", company.rights("worker"))
    worker = company.stack.worker(*company.flags("worker"))
    assert worker.exit_status() == 2
    assert "lacks Create on the topic" in worker.log


def test_a_move_and_the_workers_after_it_need_only_the_rights_that_the_docs_name(company):
    stack, new = company.stack, company.stack.under(f"{company.stack.kafka.prefix}-new")
    worker = stack.use(catalog()).worker().ready()
    stack.publish(ARRIVALS[:1])
    stack.close("rhone", through=day(0))
    worker.stop()
    stack.publish(ARRIVALS[1:])
    own = rights_of("worker", new.kafka, [new.topics.arrivals], creates_topics=True)
    company.set("worker", own)
    assert "lacks" in company.run("worker", "move", "--to", new.kafka.prefix, status=2).stderr
    company.set("worker", own + company.rights("worker"))
    company.run("worker", "move", "--to", new.kafka.prefix)

    company.set("worker", [*own, Right("Read", "topic", stack.topics.arrivals)])
    worker = new.worker(*company.flags("worker")).ready()
    new.close("rhone", through=day(1))
    until(lambda: new.ledgers() == {"rhone": Replayed(catalog(), ARRIVALS).ledger}, "the whole ledger")
    assert "lacks" not in worker.log
