"""How to reach Kafka and Redis."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from leasestream.kafka.settings import Kafka

from .common import option

if TYPE_CHECKING:
    from leasestream.store.settings import Redis


def kafka_options(
    servers: Annotated[
        str, option("Brokers, joined by commas.", "--kafka", metavar="HOST:PORT", env="KAFKA")
    ] = "127.0.0.1:9092",
    prefix: Annotated[
        str, option("Of topics, the group and Redis keys.", metavar="NAME", env="PREFIX")
    ] = "leasestream",
    kafka_security_protocol: Annotated[
        str, option("Or SSL, SASL_SSL, SASL_PLAINTEXT.", metavar="NAME", env="KAFKA_SECURITY_PROTOCOL")
    ] = "PLAINTEXT",
    kafka_sasl_mechanism: Annotated[
        str,
        option(
            "Or SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER, AWS_MSK_IAM.", metavar="NAME", env="KAFKA_SASL_MECHANISM"
        ),
    ] = "PLAIN",
    kafka_username: Annotated[
        str | None, option("For SASL; with OAUTHBEARER, the client's id.", metavar="NAME", env="KAFKA_USERNAME")
    ] = None,
    kafka_password: Annotated[
        str | None,
        option("Prefer the variable: a flag shows in the process list.", metavar="TEXT", env="KAFKA_PASSWORD"),
    ] = None,
    kafka_ca_file: Annotated[Path | None, option("Certificates to trust.", metavar="FILE", env="KAFKA_CA_FILE")] = None,
    kafka_cert_file: Annotated[
        Path | None, option("The client's certificate.", metavar="FILE", env="KAFKA_CERT_FILE")
    ] = None,
    kafka_key_file: Annotated[Path | None, option("Its key.", metavar="FILE", env="KAFKA_KEY_FILE")] = None,
    kafka_oauth_token_url: Annotated[
        str | None, option("For OAUTHBEARER: where tokens come from.", metavar="URL", env="KAFKA_OAUTH_TOKEN_URL")
    ] = None,
    kafka_oauth_scope: Annotated[
        str | None, option("The scope to ask for.", metavar="TEXT", env="KAFKA_OAUTH_SCOPE")
    ] = None,
    kafka_oauth_extensions: Annotated[
        str | None, option("Sent with the token, joined by commas.", metavar="KEY=VALUE", env="KAFKA_OAUTH_EXTENSIONS")
    ] = None,
    kafka_aws_region: Annotated[
        str | None, option("For AWS_MSK_IAM, if the brokers' names lack it.", metavar="NAME", env="KAFKA_AWS_REGION")
    ] = None,
) -> Kafka:

    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # the command words its own errors
    logging.getLogger("asyncio").setLevel(logging.CRITICAL)
    return Kafka(
        servers=servers,
        prefix=prefix,
        security_protocol=kafka_security_protocol.upper(),
        sasl_mechanism=kafka_sasl_mechanism.upper(),
        username=kafka_username,
        password=kafka_password,
        ca_file=kafka_ca_file,
        cert_file=kafka_cert_file,
        key_file=kafka_key_file,
        oauth_token_url=kafka_oauth_token_url,
        oauth_scope=kafka_oauth_scope,
        oauth_extensions=kafka_oauth_extensions,
        aws_region=kafka_aws_region,
    )


def redis_options(
    url: Annotated[
        str | None,
        option(
            "redis://HOST:PORT/DB, redis+cluster://HOST:PORT,... or redis+sentinel://HOST:PORT,.../SERVICE/DB; "
            "rediss for TLS.",
            "--redis",
            metavar="URL",
            env="REDIS",
        ),
    ] = None,
    redis_password: Annotated[
        str | None, option("If it is not in the URL.", metavar="TEXT", env="REDIS_PASSWORD")
    ] = None,
    redis_ca_file: Annotated[Path | None, option("Certificates to trust.", metavar="FILE", env="REDIS_CA_FILE")] = None,
) -> "Redis | None":
    from leasestream.store.settings import Redis

    return Redis(url, redis_password, redis_ca_file) if url else None
