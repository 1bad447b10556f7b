import logging
import signal
import uuid

import pytest
from hypothesis import HealthCheck, settings

from tests.support.kafka import ApacheKafka, EmbeddedKafka, jars
from tests.support.load import Load
from tests.support.needs import missing
from tests.support.stack import Stack

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it, and so would what it starts


def need_apache_kafka():
    if isinstance(jars(), str):
        missing(f"the embedded broker cannot run this, and there is no Apache Kafka: {jars()}")


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """Apache Kafka where it can be had, and otherwise the embedded broker."""
    folder = tmp_path_factory.mktemp("broker")
    server = EmbeddedKafka(folder) if isinstance(jars(), str) else ApacheKafka(folder)
    yield server
    server.stop()


@pytest.fixture
def apache():
    need_apache_kafka()


@pytest.fixture
def own_broker(apache, tmp_path):
    """Starts Apache Kafka for a test that disturbs or configures it."""
    started = []
    yield lambda **options: started.append(ApacheKafka(tmp_path / uuid.uuid4().hex[:6], **options)) or started[-1]
    for server in started:
        server.stop()


@pytest.fixture
def stack_on(tmp_path):
    made = []
    yield lambda address: made.append(Stack(address, tmp_path)) or made[-1]
    for each in made:
        each.stop()
        for worker in each.workers:
            print(worker.log[-3000:])  # shown if the test fails


@pytest.fixture
def stack(broker, stack_on):
    return stack_on(broker.address)


@pytest.fixture
def load(apache, stack):
    made = Load(stack)
    yield made
    made.stop()
