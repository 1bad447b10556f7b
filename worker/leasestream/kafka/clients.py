"""Opening and closing Kafka clients, with errors that a user can act on."""

import asyncio
import ssl
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from functools import lru_cache
from typing import TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import AIOKafkaConnection, create_conn
from aiokafka.partitioner import murmur2
from aiokafka.protocol.metadata import MetadataRequest

from leasestream.contract.errors import LeasestreamError

from .aiokafka_seams import Consumer, KafkaProducer, abandon
from .protocols import Client, Producer, Reader
from .settings import Kafka
from .tokens import NoToken

RECORD_BYTES = 4 * 2**20  # the largest event, with room to spare
BATCH_BYTES = 2**19
TRANSACTION_MS = 120_000
KafkaTrouble = (errors.KafkaError, OSError, TimeoutError)
_REFUSED = {
    "OAUTHBEARER": "it refused the token: check its audience and issuer, --kafka-oauth-scope and the extensions",
    "AWS_MSK_IAM": "it refused the AWS signature: check the region, and that the role has kafka-cluster:Connect",
}
_Client = TypeVar("_Client", bound=Client)


@lru_cache(maxsize=8192)
def partition_of(market: str, partitions: int) -> int:
    """As Java's default partitioner places this key."""
    return int(murmur2(market.encode()) & 0x7FFFFFFF) % partitions


async def connect(kafka: Kafka, addresses: Sequence[tuple[str, int]], patience_s: float = 0) -> AIOKafkaConnection:
    """To the first broker that answers. The clients hide why a broker turned them away; a bare connection tells."""
    security, deadline = kafka.security(), time.monotonic() + patience_s
    while True:
        for host, port in addresses:
            try:
                return await _greet(kafka, host, port, security)
            except Exception as error:
                failure = error
        if time.monotonic() >= deadline or not isinstance(failure, OSError) or isinstance(failure, ssl.SSLError):
            servers = ",".join(f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in addresses)
            raise LeasestreamError(f"Kafka at {servers}: {_why(failure, kafka)}")
        await asyncio.sleep(0.25)


async def _greet(kafka: Kafka, host: str, port: int, security: dict[str, object]) -> AIOKafkaConnection:
    async with asyncio.timeout(8):
        connection = await create_conn(host, port, request_timeout_ms=7000, **security)
        try:
            # aiokafka takes a token's refusal for a welcome. The broker then answers with nothing.
            if not (await connection.send(MetadataRequest([]))).brokers and kafka.uses_tokens:
                raise errors.AuthenticationFailedError
        except BaseException:
            connection.close()
            raise
    return connection


async def check_connection(kafka: Kafka, patience_s: float = 0) -> None:
    (await connect(kafka, kafka.addresses(), patience_s)).close()


def _why(error: Exception, kafka: Kafka) -> str:
    if isinstance(error, NoToken):
        return str(error.args[0])
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}): check --kafka-ca-file"
    if isinstance(error, errors.UnsupportedSaslMechanismError):
        return f"it does not accept {kafka.sasl_mechanism}: check --kafka-sasl-mechanism"
    if "authentication" in f"{type(error).__name__} {error}".lower():
        return _REFUSED.get(kafka.sasl_mechanism, "the user name or password was refused")
    if isinstance(error, OSError) and not isinstance(error, ssl.SSLError | ConnectionResetError | TimeoutError):
        return "nothing answers there: check --kafka, and that the broker is up"
    return f"no answer to {kafka.security_protocol}: check the port, --kafka-security-protocol and any certificate"


async def shut(client: AIOKafkaProducer | AIOKafkaConsumer | AIOKafkaAdminClient, seconds: float = 2) -> None:
    """A client cannot stop in good order while its broker is away; its sockets are then just closed."""
    stopping = asyncio.ensure_future(client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop())
    stopping.add_done_callback(lambda task: task.cancelled() or task.exception())
    await asyncio.wait([stopping], timeout=seconds)
    if not stopping.done() or stopping.cancelled() or stopping.exception():
        stopping.cancel()
        with suppress(Exception):
            await abandon(client)


async def started(client: _Client) -> _Client:
    try:
        async with asyncio.timeout(30):
            await client.start()
    except BaseException:
        await shut(client, 0.1)
        raise
    return client


@asynccontextmanager
async def running(client: _Client) -> AsyncIterator[_Client]:
    await started(client)
    try:
        yield client
    finally:
        await shut(client)


def new_admin(kafka: Kafka) -> AIOKafkaAdminClient:
    return AIOKafkaAdminClient(**kafka.client_options())


def new_reader(kafka: Kafka, committed: bool = True) -> Reader:
    return Consumer(
        **kafka.client_options(),
        isolation_level="read_committed" if committed else "read_uncommitted",
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        fetch_max_wait_ms=100,
    )


def new_producer(kafka: Kafka, transactional_id: str | None = None) -> AIOKafkaProducer:
    return KafkaProducer(
        **kafka.client_options(),
        enable_idempotence=True,
        transactional_id=transactional_id,
        transaction_timeout_ms=TRANSACTION_MS,
        max_batch_size=BATCH_BYTES,
        max_request_size=RECORD_BYTES,
        retry_backoff_ms=25,
    )


class SharedProducer:
    """One producer for many senders, so that their batches travel together. It is made anew after `discard`."""

    def __init__(self, kafka: Kafka):
        self._kafka = kafka
        self._producer: Producer | None = None
        self._starting = asyncio.Lock()

    async def get(self) -> Producer:
        async with self._starting:
            self._producer = self._producer or await started(new_producer(self._kafka))
            return self._producer

    async def discard(self, producer: Producer) -> None:
        if producer is self._producer:
            self._producer = None
            await shut(producer, 0.5)
