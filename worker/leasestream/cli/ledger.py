import sys
from typing import Annotated, Literal

from leasestream.kafka.settings import Kafka

from .options import MarketName, grouped, kafka_options, option
from .terminal import end_progress, progress


@grouped(kafka=kafka_options)
def ledger(
    market: MarketName,
    kafka: Kafka,
    form: Annotated[Literal["jsonl", "csv"], option("CSV is safe to open in a spreadsheet.", "--format")] = "jsonl",
    after_seq: Annotated[int, option("Start after this seq.", min=0, metavar="N")] = 0,
    follow: Annotated[bool, option("Keep printing new records.", "--follow")] = False,
) -> None:
    """Print a market's committed ledger in seq order."""
    import asyncio
    from contextlib import aclosing

    import msgspec

    from leasestream.files.ledgers import write_csv
    from leasestream.kafka.connected import connected
    from leasestream.remote.ledger import open_ledger

    async def read() -> None:
        count = 0
        async with connected(kafka) as cluster:
            batches = await open_ledger(cluster, market, after_seq, follow)
            if form == "csv":
                sys.stdout.reconfigure(encoding="utf-8", newline="")  # type: ignore[union-attr]
                sys.stdout.write("\ufeff")  # or a spreadsheet would take it for its own code page
                write_csv([], sys.stdout)
            async with aclosing(batches):
                async for lines in batches:
                    if form == "csv":
                        write_csv(map(msgspec.json.decode, lines), sys.stdout, header=False)
                    else:
                        sys.stdout.buffer.write(b"".join([line + b"\n" for line in lines]))
                    count += len(lines)
                    if follow:
                        sys.stdout.flush()
                    elif not sys.stdout.isatty():
                        progress(f"{count:,} records")
        end_progress()

    asyncio.run(read())
