import re
import shlex
from typing import Annotated

from leasestream.contract.errors import LeasestreamError, quoted
from leasestream.kafka.settings import Kafka

from .options import AsJson, grouped, kafka_options, option
from .options.topics import InputTopics, Role, input_topics
from .terminal import print_command, print_json


@grouped(kafka=kafka_options)
def acls(
    principal: Annotated[str, option("Whom to give the rights.", metavar="User:NAME")],
    kafka: Kafka,
    role: Role = "worker",
    input_topic: InputTopics = None,
    create_topics: Annotated[bool, option("Let a worker create its topics too.", "--create-topics")] = False,
    as_json: AsJson = False,
) -> None:
    """Print the least rights of a role, as commands for whoever may grant them. It connects to nothing."""
    from leasestream.remote.roles import grants, rights_of

    if not re.fullmatch(r"\w+:.+", principal):
        raise LeasestreamError(f"--principal: must be a type and a name, such as User:billing, not {quoted(principal)}")
    rights = rights_of(role, kafka, input_topics(kafka, input_topic), create_topics)
    if as_json:
        print_json([{"principal": principal} | right._asdict() for right in rights])
        return
    for flags in grants(rights, principal):
        print_command([f"kafka-acls.sh --bootstrap-server {shlex.quote(kafka.servers)}", *flags])
