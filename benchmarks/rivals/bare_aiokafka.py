"""A bare loop that forwards bytes exactly once: python bare_aiokafka.py BROKER IN OUT"""

import asyncio
import sys

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer


async def main(broker, source, target):
    consumer = AIOKafkaConsumer(
        source, bootstrap_servers=broker, group_id=target, auto_offset_reset="earliest", enable_auto_commit=False
    )
    producer = AIOKafkaProducer(bootstrap_servers=broker, transactional_id=target, max_batch_size=2**19)
    async with consumer, producer:
        while True:
            if fetched := await consumer.getmany(timeout_ms=500):
                await producer.begin_transaction()
                for records in fetched.values():
                    for record in records:
                        await producer.send(target, record.value, record.key, record.partition)
                await producer.send_offsets_to_transaction({p: r[-1].offset + 1 for p, r in fetched.items()}, target)
                await producer.commit_transaction()


asyncio.run(main(*sys.argv[1:]))
