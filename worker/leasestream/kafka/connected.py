"""One short piece of work against a cluster, as the commands and the client do."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from leasestream.contract.errors import LeasestreamError

from .clients import KafkaTrouble
from .cluster import Cluster, open_cluster
from .rights import right_lacked
from .settings import Kafka


def kafka_error(kafka: Kafka, error: BaseException) -> LeasestreamError:
    if right := right_lacked(kafka, error):
        cause = f"this principal lacks {right}; `leasestream acls` prints the commands that grant it"
    else:
        cause = str(error)[:300] or "no answer in time"
    return LeasestreamError(f"Kafka at {kafka.servers}: {cause}")


@asynccontextmanager
async def connected(kafka: Kafka, patience_s: float = 0) -> AsyncIterator[Cluster]:
    """Trouble with Kafka becomes an error for the user."""
    try:
        async with open_cluster(kafka, patience_s) as cluster:
            yield cluster
    except BrokenPipeError:  # of standard output: aiokafka wraps those of its sockets
        raise
    except KafkaTrouble as error:
        raise kafka_error(kafka, error) from None
