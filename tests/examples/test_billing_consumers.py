import signal
import sqlite3
import subprocess
import sys
from decimal import Decimal

from tests.support.commands import json_lines
from tests.support.kafka import java
from tests.support.load import MARKETS
from tests.support.needs import ROOT


def test_the_example_survives_being_killed_and_notices_a_wrong_line(stack, load, tmp_path):
    stack.worker().ready()
    load.send(40)
    load.start()
    command = [
        sys.executable,
        ROOT / "examples/billing.py",
        "--market",
        MARKETS[0],
        "--database",
        tmp_path / "db",
        *stack.flags,
    ]
    for invoices in (1, 7, 3):
        with subprocess.Popen([*command, "--follow"], stdout=subprocess.PIPE, text=True) as consumer:
            assert all(consumer.stdout.readline().startswith("invoice") for _ in range(invoices))
            consumer.send_signal(signal.SIGKILL)
    ledger = load.judge()[MARKETS[0]]
    assert subprocess.run(command, check=True, capture_output=True).stderr == b""
    database = sqlite3.connect(tmp_path / "db")
    charges = [(record["id"], record["amount"]) for record in ledger if "amount" in record]
    assert database.execute("SELECT id, amount FROM invoice_lines ORDER BY seq").fetchall() == charges
    totals = [Decimal(total) for (total,) in database.execute("SELECT total FROM invoices")]
    assert (len(totals), sum(totals)) == (load.days, sum(Decimal(amount) for _, amount in charges))
    mistyped = subprocess.run([*command, "--market", "nort"], capture_output=True, text=True)
    assert (mistyped.returncode, mistyped.stderr) == (1, "error: there is no market 'nort' (did you mean 'north'?)\n")

    with database:
        database.execute("UPDATE invoice_lines SET amount = '0.01' WHERE seq = 1")
        database.execute("DELETE FROM invoices")
    assert "do not match the statement" in subprocess.run(command, capture_output=True, text=True).stderr


def test_kafkas_own_java_consumer_sees_only_what_was_committed(stack, load):
    load.start()
    assert stack.worker(name="one", signal_at="KILL:decider.sent:9").exit_status() == -9
    stack.worker(name="one")
    committed = sorted(
        (record for records in load.judge().values() for record in records), key=lambda record: record["id"]
    )
    topics = rf"{stack.kafka.prefix}\.(lease-purchases|dormant-fees|assignments|statements)"
    options = ["--bootstrap-server", stack.kafka.servers, "--include", topics, "--from-beginning", "--timeout-ms", 8000]
    command = java("org.apache.kafka.tools.consumer.ConsoleConsumer", *options, "--isolation-level", "read_committed")
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    lines = "\n".join(line for line in output.splitlines() if line.startswith("{"))
    assert sorted(json_lines(lines), key=lambda record: record["id"]) == committed
