import signal

from tests.support.commands import until
from tests.support.load import Load


def test_the_broker_dies_and_freezes_in_mid_transaction(own_broker, stack_on):
    broker = own_broker()
    stack = stack_on(broker.address)
    load = Load(stack).start()

    worker = stack.worker(name="one", session=None, signal_at="STOP:decider.sent:9")
    worker.frozen()
    broker.kill()
    worker.signal("CONT")
    worker.unready_for("Kafka")
    broker.start(0)
    load.advance(worker)
    worker.stop()

    # The request to commit now lies unread in the broker's socket, so the worker cannot know what becomes of it.
    worker = stack.worker(name="one", session=None, signal_at="STOP:decider.sent:9")
    worker.frozen()
    broker.nodes[0].process.send_signal(signal.SIGSTOP)
    worker.signal("CONT")
    until(lambda: ".journal partition" in worker.log.partition("WARNING")[2], "the commit to time out")
    broker.nodes[0].process.send_signal(signal.SIGCONT)
    load.advance(worker)
    load.judge()

    broker.kill()
    worker.stop()  # even with no broker, it exits 0 within 10 s
