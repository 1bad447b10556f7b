from typing import TYPE_CHECKING, Annotated

from leasestream.kafka.settings import Kafka, check_topic_name

from .options import grouped, kafka_options, option, redis_options
from .options.topics import PlanOf, topic_options
from .terminal import progress, say, warn

if TYPE_CHECKING:
    from leasestream.store.settings import Redis


@grouped(plan_of=topic_options, kafka=kafka_options, redis=redis_options)
def move(
    to: Annotated[str, option("A prefix under which no worker has run.", metavar="PREFIX")],
    plan_of: PlanOf,
    kafka: Kafka,
    redis: "Redis | None",
    market: Annotated[list[str] | None, option("By default all. May be repeated.", metavar="NAME")] = None,
) -> None:
    """Take markets to a new prefix, with any number of partitions. If it is stopped, run it again."""
    import asyncio
    from dataclasses import replace

    from leasestream.kafka.connected import connected
    from leasestream.moving.steps import Move, Result

    check_topic_name(to, "--to")
    plan = plan_of(replace(kafka, prefix=to))

    async def run() -> Result:
        async with connected(kafka) as cluster:
            return await Move(cluster, plan, set(market or ()), plan_of(kafka).inputs, redis, progress).run()

    layout, was_done, journal_was_whole = asyncio.run(run())
    if not journal_was_whole:
        warn(f"{kafka.topics.journal} had lost records, so the input was read again: repeat any unanswered command")
    names, count = layout.earlier[-1].markets, layout.partitions[plan.topics.journal]
    which = ", ".join(names) if len(names) <= 8 else f"{len(names):,} markets"
    say(f"{which} {'had already moved' if was_done else 'moved'} to the prefix {to}, which has {count} partitions")
    old_inputs = f" They also read {', '.join(layout.inherited)}, so producers need not change." * bool(
        layout.inherited
    )
    say(f"Start workers with --prefix {to}, and point billing there.{old_inputs}")
