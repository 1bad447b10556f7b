from typing import TYPE_CHECKING

import typer

from leasestream.kafka.settings import Kafka

from .options import AsJson, grouped, kafka_options, redis_options
from .options.topics import PlanOf, Role, topic_options
from .terminal import print_json

if TYPE_CHECKING:
    from leasestream.remote.doctor import Finding
    from leasestream.store.settings import Redis


@grouped(plan_of=topic_options, kafka=kafka_options, redis=redis_options)
def doctor(
    plan_of: PlanOf, kafka: Kafka, redis: "Redis | None", role: Role = "worker", as_json: AsJson = False
) -> None:
    """Check brokers, rights, topics, Redis and clocks, and say what to mend. It changes nothing."""
    import asyncio

    from leasestream.remote.doctor import examine

    async def run() -> "list[Finding]":
        findings = []
        async for finding in examine(kafka, redis, plan_of(kafka), role):
            findings.append(finding)
            if not as_json:
                print(f"{finding.verdict:<8} {finding.subject:<8} {finding.text}", flush=True)
        return findings

    findings = asyncio.run(run())
    if as_json:
        print_json([finding._asdict() for finding in findings])
    if any(finding.verdict == "mend" for finding in findings):
        raise typer.Exit(2)
