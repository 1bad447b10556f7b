from pathlib import Path
from typing import Annotated

import typer

from leasestream.contract.errors import LeasestreamError
from leasestream.kafka.settings import Kafka

from .options import Seed, grouped, kafka_options, option


@grouped(kafka=kafka_options)
def sample(
    kafka: Kafka,
    folder: Annotated[Path | None, typer.Argument(help="Write catalog.json and arrivals.jsonl here.")] = None,
    flow: Annotated[bool, option("Or register the sample markets in Kafka, and keep publishing.", "--flow")] = False,
    seed: Seed = 1,
) -> None:
    """Make sample data: a made-up epidemic."""
    import asyncio
    import json

    from leasestream.contract.decode import encode_arrival
    from leasestream.embedded.epidemic import DAYS
    from leasestream.embedded.hospitals import sample_markets

    from .flow import register_and_flow
    from .terminal import say

    if bool(folder) == flow:
        raise LeasestreamError("give a folder, or --flow")
    epidemics = sample_markets(seed or 0)
    if folder is None:
        asyncio.run(register_and_flow(kafka, epidemics))
        return
    files = {
        folder / "catalog.json": json.dumps(json.loads(epidemics[0].catalog().to_json()), indent=2).encode() + b"\n",
        folder / "arrivals.jsonl": b"".join(
            encode_arrival(a) + b"\n" for day in range(DAYS) for a in epidemics[0].day(day)
        ),
    }
    for path, content in files.items():
        if path.exists() and path.read_bytes() != content:
            raise LeasestreamError(f"{path}: exists, and would be overwritten")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        path.write_bytes(content)
        say(f"wrote {path}")
