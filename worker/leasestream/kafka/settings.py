"""How to reach Kafka."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.contract.topics import DEFAULT_PREFIX, Topics

PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM")


def host_and_port(address: str, flag: str, default_host: str | None = None) -> tuple[str, int]:
    found = re.fullmatch(r"(\[[0-9a-fA-F:.]+\]|[\w.-]*):([0-9]{1,5})", address.strip())
    if not found or int(found[2]) > 65535 or not (found[1] or default_host):
        shown = "" if "@" in address else f", not {quoted(address)}"
        raise LeasestreamError(f"{flag}: must be HOST:PORT{shown}")
    return found[1].strip("[]") or default_host or "", int(found[2])


def check_topic_name(name: str, flag: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", name) or not name.strip("."):
        raise LeasestreamError(f"{flag}: {quoted(name)} may hold only letters, digits, '.', '_' and '-', at most 200")


@dataclass(frozen=True, kw_only=True)
class Kafka:
    """A cluster, and the Leasestream in it that `prefix` names."""

    servers: str = "127.0.0.1:9092"
    prefix: str = DEFAULT_PREFIX
    security_protocol: str = "PLAINTEXT"
    sasl_mechanism: str = "PLAIN"
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | str | None = None
    cert_file: Path | str | None = None
    key_file: Path | str | None = None
    oauth_token_url: str | None = None
    oauth_scope: str | None = None
    oauth_extensions: str | None = None  # KEY=VALUE, joined by commas
    aws_region: str | None = None

    def __post_init__(self) -> None:
        self.addresses()
        check_topic_name(self.prefix, "--prefix")
        for flag, value, known in (
            ("--kafka-security-protocol", self.security_protocol, PROTOCOLS),
            ("--kafka-sasl-mechanism", self.sasl_mechanism, MECHANISMS),
        ):
            if value not in known:
                raise LeasestreamError(f"{flag}: must be one of {', '.join(known)}")
        if (self.ca_file or self.cert_file) and not self.security_protocol.endswith("SSL"):
            raise LeasestreamError("certificates need --kafka-security-protocol SSL or SASL_SSL")
        self._check_sign_in()

    def _check_sign_in(self) -> None:
        if self.sasl_mechanism == "OAUTHBEARER":
            if not re.fullmatch(r"https?://[\w.:\[\]-]+([/?][!-~]*)?", self.oauth_token_url or "", re.ASCII):
                raise LeasestreamError("OAUTHBEARER needs --kafka-oauth-token-url, as https://HOST/PATH")
            if not (self.username and self.password):
                raise LeasestreamError("give the OAuth client's id and secret as --kafka-username and --kafka-password")
            self.sasl_extensions()
        elif self.oauth_token_url or self.oauth_scope or self.oauth_extensions:
            raise LeasestreamError("the --kafka-oauth flags need --kafka-sasl-mechanism OAUTHBEARER")
        if self.sasl_mechanism == "AWS_MSK_IAM":
            if self.security_protocol != "SASL_SSL" or self.username or self.password:
                raise LeasestreamError("AWS_MSK_IAM needs --kafka-security-protocol SASL_SSL, and no user or password")
            self.msk_region()
        elif self.security_protocol.startswith("SASL") != bool(self.username or self.password):
            raise LeasestreamError(
                "--kafka-username and --kafka-password go with SASL_SSL or SASL_PLAINTEXT, both ways"
            )
        if bool(self.username) != bool(self.password):
            raise LeasestreamError("give both --kafka-username and --kafka-password")

    @property
    def topics(self) -> Topics:
        return Topics(self.prefix)

    @property
    def group(self) -> str:
        return self.prefix

    @property
    def transactional_prefix(self) -> str:
        """A journal partition's number completes it, or a writer's random name."""
        return f"{self.prefix}.decider."

    @property
    def uses_tokens(self) -> bool:
        return self.sasl_mechanism in ("OAUTHBEARER", "AWS_MSK_IAM")

    def sasl_extensions(self) -> dict[str, str]:
        entries = [entry.strip() for entry in self.oauth_extensions.split(",")] if self.oauth_extensions else []
        if not all(re.fullmatch(r"(?!auth=)[A-Za-z]+=[ -~]+", entry) for entry in entries):  # as RFC 7628 has them
            raise LeasestreamError("--kafka-oauth-extensions: must be KEY=VALUE, joined by commas")
        return dict(entry.split("=", 1) for entry in entries)

    def msk_region(self) -> str:
        named = re.search(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com", self.servers)
        region = self.aws_region or (named and named[1]) or os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION")
        if not region:
            raise LeasestreamError("the brokers' names do not give their AWS region: give --kafka-aws-region")
        return region

    def addresses(self) -> list[tuple[str, int]]:
        return [host_and_port(server, "--kafka") for server in self.servers.split(",")]

    def security(self) -> dict[str, object]:
        """Arguments that every aiokafka client and connection takes."""
        options: dict[str, object] = {"security_protocol": self.security_protocol}
        if self.security_protocol.endswith("SSL"):
            import ssl  # here, since every command imports this module

            try:
                options["ssl_context"] = context = ssl.create_default_context(cafile=self.ca_file)
                if self.cert_file:
                    context.load_cert_chain(self.cert_file, self.key_file, password=lambda: "")
            except OSError as error:
                raise LeasestreamError(f"cannot read the Kafka certificate files: {error.strerror or error}") from None
        if self.uses_tokens:
            from .tokens import tokens_for

            options |= {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": tokens_for(self)}
        elif self.username:
            options |= {
                "sasl_mechanism": self.sasl_mechanism,
                "sasl_plain_username": self.username,
                "sasl_plain_password": self.password,
            }
        return options

    def client_options(self) -> dict[str, object]:
        servers = [server.strip() for server in self.servers.split(",")]
        return {
            "bootstrap_servers": servers,
            "client_id": "leasestream",
            "request_timeout_ms": 20_000,
        } | self.security()
