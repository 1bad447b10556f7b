"""TLS, SASL and passwords, against real servers."""

import pytest

from leasestream.client import Client, Kafka
from leasestream.embedded.servers import free_ports
from tests.conftest import need_apache_kafka
from tests.support.commands import as_flags, json_lines, leasestream, write_case
from tests.support.kafka import ApacheKafka, tls_settings
from tests.support.markets import Replayed, arrival, catalog, day
from tests.support.needs import tool
from tests.support.stack import RedisServer

SECRET = "s3cret-of-the-test"


@pytest.fixture(scope="module")
def secure(certificate):
    need_apache_kafka()
    modules = "org.apache.kafka.common.security"
    settings = tls_settings(certificate) | {
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
    }
    for listener in ("sasl_ssl", "sasl_plaintext"):
        prefix = f"listener.name.{listener}"
        settings[f"{prefix}.plain.sasl.jaas.config"] = (
            f'{modules}.plain.PlainLoginModule required user_worker="{SECRET}";'
        )
        for bits in (256, 512):
            settings[f"{prefix}.scram-sha-{bits}.sasl.jaas.config"] = f"{modules}.scram.ScramLoginModule required;"
    users = [
        word for bits in (256, 512) for word in ("--add-scram", f"SCRAM-SHA-{bits}=[name=worker,password={SECRET}]")
    ]
    listeners = {name: name for name in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")}
    broker = ApacheKafka(certificate / "kafka", settings=settings, listeners=listeners, format_options=users)
    yield broker
    broker.stop()


@pytest.fixture
def tls_redis(certificate, tmp_path):
    tool("redis-server")  # the demo's has no TLS
    (port,) = free_ports(1)
    files = ["--tls-cert-file", str(certificate / "cert.pem"), "--tls-key-file", str(certificate / "key.pem")]
    options = ["--tls-port", str(port), *files, "--tls-auth-clients", "no", "--requirepass", SECRET]
    server = RedisServer(tmp_path, *options)
    yield f"127.0.0.1:{port}"
    server.kill()


def credentials(secure, certificate, protocol, mechanism=None):
    found = {"servers": f"127.0.0.1:{secure.ports[0][protocol]}", "security_protocol": protocol}
    if protocol.endswith("SSL"):
        found["ca_file"] = certificate / "cert.pem"
    if mechanism:
        return found | {"sasl_mechanism": mechanism, "username": "worker", "password": SECRET}
    return found | {"cert_file": certificate / "cert.pem", "key_file": certificate / "key.pem"}


@pytest.mark.parametrize(
    ("protocol", "mechanism"),
    [("SSL", None), ("SASL_SSL", "PLAIN"), ("SASL_SSL", "SCRAM-SHA-512"), ("SASL_PLAINTEXT", "SCRAM-SHA-256")],
)
def test_every_client_connects(secure, certificate, tls_redis, stack_on, tmp_path, protocol, mechanism):
    options, stack = credentials(secure, certificate, protocol, mechanism), stack_on(secure.address)
    stack.flags = [*as_flags(options), "--prefix", stack.kafka.prefix]
    redis = ["--redis", f"rediss://:{SECRET}@{tls_redis}", "--redis-ca-file", certificate / "cert.pem"]
    worker = stack.use(catalog()).worker(*redis, "--log-level", "debug").ready()
    arrivals = [arrival("a"), arrival("b", 1)]
    stack.run("publish", *write_case(tmp_path, catalog(), arrivals))
    with Client(Kafka(**options, prefix=stack.kafka.prefix)) as client:
        client.publish([arrival("c", services=["none"])])
    stack.run("close", "--market", "rhone", "--through", day(1))
    assert json_lines(stack.run("ledger", "--market", "rhone").stdout) == Replayed(catalog(), arrivals).ledger
    assert "unknown_service" in stack.run("rejections").stdout
    assert "nothing changes" in stack.run("catalog", "apply", tmp_path / "catalog.json").stdout
    assert "rhone" in stack.run("status", *redis).stdout
    pages = worker.get("/")[1] + worker.get("/metrics")[1]
    worker.stop()
    assert "rhone" in pages
    assert SECRET not in worker.log + pages + repr(Kafka(**options))


@pytest.mark.parametrize(
    ("mechanism", "mistake", "message"),
    [
        ("PLAIN", {"password": SECRET + "-not"}, "user name or password was refused"),
        ("SCRAM-SHA-512", {"password": SECRET + "-not"}, "user name or password was refused"),
        ("PLAIN", {"ca_file": None}, "certificate is not trusted"),
        ("PLAIN", {"ca_file": "nowhere.pem"}, "cannot read the Kafka certificate files"),
        ("PLAIN", {"ca_file": None, "security_protocol": "SASL_PLAINTEXT"}, "--kafka-security-protocol"),
    ],
)
def test_a_mistake_with_kafka_is_one_message(secure, certificate, mechanism, mistake, message):
    flags = as_flags(credentials(secure, certificate, "SASL_SSL", mechanism) | mistake)
    for command in (["ledger", "--market", "rhone"], ["worker", "--http", "127.0.0.1:0"]):
        errors = leasestream(*command, *flags, status=2).stderr
        assert message in errors
        assert len(errors.splitlines()) == 1
        assert SECRET not in errors


def test_a_mistake_with_redis_is_one_message(secure, certificate, tls_redis):
    trust = {"LEASESTREAM_REDIS_CA_FILE": str(certificate / "cert.pem")}
    for url, env, message in [
        (f"rediss://:{SECRET}-not@{tls_redis}", trust, "password is missing or was refused"),
        (f"rediss://{tls_redis}", trust, "password is missing or was refused"),
        (f"rediss://:{SECRET}@{tls_redis}", {}, "certificate is not trusted"),
        (f"redis://:{SECRET}@{tls_redis}", {}, "rediss:// for TLS"),
        (f"redis://:{SECRET}/x@{tls_redis}", {}, "percent-encode"),
    ]:
        env = env | {"LEASESTREAM_REDIS": url, "LEASESTREAM_KAFKA": secure.address}
        errors = leasestream("worker", "--http", "127.0.0.1:0", env=env, status=2).stderr
        assert message in errors
        assert len(errors.splitlines()) == 1
        assert SECRET not in errors


def test_an_address_where_nothing_listens():
    (port,) = free_ports(1)
    errors = leasestream("ledger", "--market", "rhone", "--kafka", f"127.0.0.1:{port}", status=2).stderr
    assert (
        errors == f"error: Kafka at 127.0.0.1:{port}: nothing answers there: check --kafka, and that the broker is up\n"
    )
