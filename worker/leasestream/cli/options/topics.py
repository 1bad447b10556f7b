"""Which topics an installation has, and how new ones are made. Shared by `worker`, `topics` and `doctor`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal

from leasestream.kafka.settings import Kafka, check_topic_name

from .common import option

if TYPE_CHECKING:
    from leasestream.store.topics import TopicPlan

PlanOf = Callable[[Kafka], "TopicPlan"]
Role = Annotated[Literal["worker", "producer", "billing", "operator"], option("What the principal runs.")]
InputTopics = Annotated[
    list[str] | None, option("In place of PREFIX.arrivals. May be repeated.", metavar="NAME", env="INPUT_TOPIC")
]


def input_topics(kafka: Kafka, given: list[str] | None) -> tuple[str, ...]:
    inputs = tuple(sorted({name for names in given or [kafka.topics.arrivals] for name in names.split(",")}))
    for name in inputs:
        check_topic_name(name, "--input-topic")
    return inputs


def topic_options(
    input_topic: InputTopics = None,
    partitions: Annotated[
        int, option("Of new topics. Fixed at the first start.", min=1, metavar="N", env="PARTITIONS")
    ] = 8,
    replication: Annotated[
        int | None,
        option("Of new topics. By default 3, or all brokers if fewer.", min=1, metavar="N", env="REPLICATION"),
    ] = None,
    topic_config: Annotated[
        list[str] | None,
        option("Such as ledger:retention.ms=N. May be repeated.", metavar="TOPIC:KEY=VALUE", env="TOPIC_CONFIG"),
    ] = None,
) -> PlanOf:
    def plan(kafka: Kafka) -> "TopicPlan":
        from leasestream.store.topics import TopicPlan

        return TopicPlan(kafka.topics, input_topics(kafka, input_topic), partitions, replication, topic_config or ())

    return plan
