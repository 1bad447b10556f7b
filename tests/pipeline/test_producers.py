"""Arrivals as other people's producers send them."""

import json
import subprocess

from tests.support.needs import tool


def test_any_partitioner_key_codec_or_topic(stack, load):
    kcat, topics = tool("kcat"), [f"{stack.kafka.prefix}.one", f"{stack.kafka.prefix}.two"]
    stack.worker("--input-topic", topics[0], "--input-topic", topics[1]).ready()
    keys = [lambda event: event["market"], lambda event: event["id"], lambda _: None]
    for number, codec in enumerate(["gzip", "snappy", "lz4", "zstd"] * 2):
        producer = stack.producer(**{"compression.type": codec, "linger.ms": 50})
        for event in load.next_day():
            producer.produce(topics[number % 2], json.dumps(event), keys[number % 3](event))
        assert producer.flush(30) == 0
        lines = "".join(f"{event['id']}|{json.dumps(event)}\n" for event in load.next_day())
        command = [kcat, "-P", "-b", stack.kafka.servers, "-t", topics[number % 2], "-z", codec, "-K|"]
        subprocess.run(command, input=lines, text=True, check=True)

    producer = stack.producer(**{"transactional.id": stack.kafka.prefix})
    producer.init_transactions(30)
    sample = json.loads(lines.splitlines()[0].partition("|")[2])
    for commits in (False, True, False):
        events = load.next_day() if commits else [sample | {"id": f"aborted-{n}"} for n in range(5)]
        producer.begin_transaction()
        for event in events:
            producer.produce(topics[0], json.dumps(event))
        producer.flush(30)
        producer.commit_transaction(30) if commits else producer.abort_transaction(30)
    assert any(b"aborted-" in message.value() for message in stack.read(topics[0], isolation="read_uncommitted"))
    load.judge(same_order=False)
