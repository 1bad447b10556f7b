"""A Quix Streams exactly-once app that forwards and keeps one counter: python quix.py BROKER IN OUT"""

import sys
import tempfile

from quixstreams import Application

broker, source, target = sys.argv[1:]
app = Application(
    broker, consumer_group=target, auto_offset_reset="earliest", processing_guarantee="exactly-once", commit_interval=1.0,
    state_dir=tempfile.mkdtemp(dir="."), loglevel="WARNING",
)  # fmt: skip


def count(event, state):
    state.set("count", state.get("count", 0) + 1)


app.dataframe(app.topic(source)).update(count, stateful=True).to_topic(app.topic(target))
app.run()
