"""OAUTHBEARER against a real broker and a token server of the test's own; Amazon's signer with made-up credentials."""

import asyncio
import base64
import os
import sys
import time
from urllib.parse import parse_qs, urlsplit

import pytest

from leasestream.client import Client, Kafka, LeasestreamError
from leasestream.embedded.servers import free_ports
from leasestream.kafka.tokens import NoToken, tokens_for
from tests.conftest import need_apache_kafka
from tests.support.commands import as_flags, json_lines, leasestream, until
from tests.support.kafka import ApacheKafka, tls_settings
from tests.support.markets import Replayed, arrival, catalog, day
from tests.support.token_server import CLIENT, SECRET, TokenServer

MSK = {"security_protocol": "SASL_SSL", "sasl_mechanism": "AWS_MSK_IAM"}


@pytest.fixture(scope="module")
def issuer(certificate):
    server = TokenServer(certificate)
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture(scope="module")
def secure(certificate, issuer):
    need_apache_kafka()
    package, listener = "org.apache.kafka.common.security.oauthbearer", "listener.name.sasl_ssl.oauthbearer"
    settings = tls_settings(certificate) | {
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "sasl.oauthbearer.jwks.endpoint.url": issuer.keys.as_uri(),
        "sasl.oauthbearer.expected.audience": "kafka",
        f"{listener}.sasl.jaas.config": f"{package}.OAuthBearerLoginModule required;",
        f"{listener}.sasl.server.callback.handler.class": f"{package}.OAuthBearerValidatorCallbackHandler",
        f"{listener}.connections.max.reauth.ms": 3_600_000,  # so a connection is cut when its token expires
    }
    allowed = f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={issuer.keys.as_uri()}"
    broker = ApacheKafka(certificate / "kafka", 1, settings, {"SASL_SSL": "SASL_SSL"}, java_options=allowed)
    yield broker
    broker.stop()


@pytest.fixture
def oauth(secure, issuer, certificate, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    issuer.life_s, issuer.down, issuer.issued = 3600, False, 0
    tokens_for.cache_clear()
    return {
        "servers": f"127.0.0.1:{secure.ports[0]['SASL_SSL']}",
        "security_protocol": "SASL_SSL",
        "ca_file": certificate / "cert.pem",
        "sasl_mechanism": "OAUTHBEARER",
        "username": CLIENT,
        "password": SECRET,
        "oauth_token_url": issuer.url,
        "oauth_scope": "kafka",
        "oauth_extensions": "logicalCluster=lkc-1,identityPoolId=pool-1",
    }


def test_a_worker_and_a_client_outlive_their_tokens_and_an_outage_of_the_token_server(oauth, secure, issuer, stack_on):
    issuer.life_s, stack = 8, stack_on(secure.address)
    stack.flags = [*as_flags(oauth), "--prefix", stack.kafka.prefix]
    worker = stack.use(catalog()).worker("--log-level", "debug").ready()
    arrivals = [arrival("a"), arrival("b", 1)]
    with Client(Kafka(**oauth, prefix=stack.kafka.prefix)) as client:
        client.publish(arrivals[:1])
        following = client.ledger("rhone", follow=True)
        first = next(following)
        issuer.down = True
        worker.unready_for("Kafka")
        until(lambda: "token server" in worker.get("/readyz")[1] + worker.log, "the cause to be named")
        issuer.down, issuer.life_s = False, 3600
        time.sleep(1)  # a failure is remembered for so long
        client.publish(arrivals[1:])
        stack.close("rhone", through=day(1))
        expected = Replayed(catalog(), arrivals).ledger
        assert [first.id] + [next(following).id for _ in expected[1:]] == [record["id"] for record in expected]
    assert json_lines(stack.run("ledger", "--market", "rhone").stdout) == expected
    worker.stop()
    assert [secret for secret in (SECRET, "eyJ") if secret in worker.log] == []


def test_a_token_is_shared_renewed_early_and_kept_while_it_cannot_be_renewed(oauth, issuer, monkeypatch):
    tokens, start = tokens_for(Kafka(**oauth)), time.time()

    def token_at(seconds):
        monkeypatch.setattr(time, "time", lambda: start + seconds)
        return asyncio.run(tokens.token())

    assert (token_at(0), issuer.issued) == (token_at(2600), 1)
    assert tokens.extensions() == {"logicalCluster": "lkc-1", "identityPoolId": "pool-1"}
    assert token_at(0) != (renewed := token_at(2800))
    issuer.down = True
    assert token_at(6300) == renewed
    with pytest.raises(NoToken, match="503"):
        token_at(6500)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"password": SECRET + "-not"}, "401 'invalid_client': check --kafka-username, --kafka-password"),
        ({"oauth_scope": "other"}, "it refused the token"),
        ({"oauth_token_url": "{url}s"}, "sent no access_token"),
        ({"oauth_token_url": "https://127.0.0.1:{unused}/token"}, "cannot be reached"),
        ({"oauth_token_url": "file:///token"}, "needs --kafka-oauth-token-url"),
        ({"oauth_extensions": "cluster"}, "must be KEY=VALUE"),
        ({"password": None}, "id and secret"),
        ({"sasl_mechanism": "PLAIN"}, "need --kafka-sasl-mechanism OAUTHBEARER"),
    ],
)
def test_a_mistake_is_one_message(oauth, issuer, mistake, message):
    mistake = {key: value and value.format(url=issuer.url, unused=free_ports(1)[0]) for key, value in mistake.items()}
    errors = leasestream("ledger", "--market", "rhone", *as_flags(oauth | mistake), status=2).stderr
    assert message in errors
    assert len(errors.splitlines()) == 1
    assert "s3cret" not in errors


@pytest.fixture
def aws(monkeypatch):
    """The SDK takes the first credentials that it finds, and looks in the environment first."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    made_up = {"AWS_ACCESS_KEY_ID": "MADEUP", "AWS_SECRET_ACCESS_KEY": "s3cret", "AWS_EC2_METADATA_DISABLED": "true"}
    for name, value in (made_up | {"AWS_CONFIG_FILE": os.devnull, "AWS_SHARED_CREDENTIALS_FILE": os.devnull}).items():
        monkeypatch.setenv(name, value)
    tokens_for.cache_clear()


@pytest.mark.parametrize(
    ("where", "region"),
    [
        ({"servers": "b-1.name.abc123.c2.kafka.eu-west-3.amazonaws.com:9098"}, "eu-west-3"),
        ({"servers": "boot-abc123.c1.kafka-serverless.us-east-2.amazonaws.com:9098"}, "us-east-2"),
        ({"aws_region": "eu-north-1"}, "eu-north-1"),
    ],
)
def test_the_msk_token_is_a_signed_request_for_the_brokers_region(aws, where, region):
    """Signing is local: no connection is made to these names."""
    options = Kafka(**MSK, **where).security()
    token = asyncio.run(options["sasl_oauth_token_provider"].token())
    url = urlsplit(base64.urlsafe_b64decode(token + "==").decode())
    query = parse_qs(url.query)
    assert (options["sasl_mechanism"], url.hostname) == ("OAUTHBEARER", f"kafka.{region}.amazonaws.com")
    assert query["Action"] == ["kafka-cluster:Connect"]
    assert query["X-Amz-Credential"][0].split("/")[::2] == ["MADEUP", region, "aws4_request"]


def test_mistakes_with_msk(aws, oauth, monkeypatch):
    local = MSK | {"servers": oauth["servers"], "ca_file": oauth["ca_file"]}

    def refused(message, **options):
        tokens_for.cache_clear()
        with pytest.raises(LeasestreamError, match=message):
            Client(Kafka(**local | options))

    refused("give --kafka-aws-region")
    monkeypatch.setenv("AWS_REGION", "eu-west-3")
    refused("no user or password", username="worker", password="word")
    refused("refused the AWS signature")  # as any broker but Amazon's does
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    refused("cannot sign in with AWS credentials: .*AWS_SECRET_ACCESS_KEY")
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer.MSKAuthTokenProvider", None)
    refused(r"pip install '\.\[msk\]'")
