"""A stock Faust agent that only forwards: python stock_faust.py BROKER IN OUT"""

import sys
import tempfile

import faust

broker, source, target = sys.argv[1:]
app = faust.App(
    target, broker=f"kafka://{broker}", web_enabled=False, datadir=tempfile.mkdtemp(dir="."), topic_partitions=8
)
out = app.topic(target, key_type=bytes, value_type=bytes)


@app.agent(app.topic(source, key_type=bytes, value_serializer="json"))
async def forward(events):
    async for key, event in events.items():
        await out.send(key=key, value=event, value_serializer="json")


sys.argv[1:] = ["--quiet", "worker"]
app.main()
