import shlex

from leasestream.kafka.settings import Kafka

from .options import AsJson, grouped, kafka_options
from .options.topics import PlanOf, topic_options
from .terminal import print_command, print_json


@grouped(plan_of=topic_options, kafka=kafka_options)
def topics(plan_of: PlanOf, kafka: Kafka, as_json: AsJson = False) -> None:
    """Print the topics that workers need, as commands for whoever may create them. It connects to nothing."""
    wanted = plan_of(kafka).wanted()
    if as_json:
        print_json([topic._asdict() for topic in wanted])
        return
    for name, partitions, replication, config in wanted:
        flags = [f"--create --if-not-exists --topic {name}", f"--partitions {partitions}"]
        flags += [f"--replication-factor {replication}"]
        flags += [f"--config {shlex.quote(f'{key}={value}')}" for key, value in sorted(config.items())]
        print_command([f"kafka-topics.sh --bootstrap-server {shlex.quote(kafka.servers)}", *flags])
