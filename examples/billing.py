"""A billing consumer: invoice lines into SQLite, each day reconciled against its statement.

    python examples/billing.py --market rhone --database invoices.db [--kafka HOST:PORT] [--follow]

A day's lines and its invoice are written in one SQLite transaction, and a restart goes on after the last invoice.
So it can be killed at any moment. The record's id is the primary key: nothing can be billed twice.
A credit is a line like any other, with a negative amount. Its `credits` is the id of the line that it corrects.
"""

import argparse
import os
import sqlite3
import sys
from decimal import Decimal

from leasestream.client import Client, Kafka, LeasestreamError, LedgerRecord, Statement

KINDS = {"lease_purchase": "leases", "dormant_fee": "dormant_fees", "assignment": "connections"}
# Amounts are text, because SQLite would turn a decimal into a float.
SCHEMA = """
CREATE TABLE IF NOT EXISTS invoice_lines (
    id TEXT PRIMARY KEY, market TEXT NOT NULL, seq INTEGER NOT NULL, day TEXT NOT NULL, kind TEXT NOT NULL,
    amount TEXT NOT NULL, record TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS lines_by_day ON invoice_lines (market, day);
CREATE TABLE IF NOT EXISTS invoices (
    id TEXT PRIMARY KEY, market TEXT NOT NULL, seq INTEGER NOT NULL, day TEXT NOT NULL, currency TEXT NOT NULL,
    total TEXT NOT NULL
);
"""


def invoice(database: sqlite3.Connection, lines: list[LedgerRecord], statement: Statement) -> Decimal:
    """Writes one day, or nothing of it if the stored lines do not add up to the statement."""
    market, day = statement.market, str(statement.day)
    with database:
        database.executemany(
            "INSERT OR IGNORE INTO invoice_lines VALUES (?, ?, ?, ?, ?, ?, ?)",
            [(r.id, market, r.seq, day, KINDS[r.type], str(r.amount), r.model_dump_json()) for r in lines],
        )
        for kind in KINDS.values():
            query = "SELECT amount FROM invoice_lines WHERE market = ? AND day = ? AND kind = ?"
            amounts = [Decimal(amount) for (amount,) in database.execute(query, (market, day, kind))]
            if (sum(amounts), len(amounts)) != (getattr(statement.totals, kind), getattr(statement.counts, kind)):
                raise LeasestreamError(f"{day}: the {kind} in the database do not match the statement")
        total = sum(getattr(statement.totals, kind) for kind in KINDS.values())
        row = statement.id, market, statement.seq, day, statement.currency, str(total)
        database.execute("INSERT OR IGNORE INTO invoices VALUES (?, ?, ?, ?, ?, ?)", row)
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--market", required=True)
    parser.add_argument("--database", required=True)
    parser.add_argument("--kafka", default=os.environ.get("LEASESTREAM_KAFKA", "127.0.0.1:9092"))
    parser.add_argument("--prefix", default=os.environ.get("LEASESTREAM_PREFIX", "leasestream"))
    parser.add_argument("--follow", action="store_true", help="keep waiting for more days")
    options = parser.parse_args()

    database = sqlite3.connect(options.database)
    database.executescript(SCHEMA)
    (done,) = database.execute(
        "SELECT coalesce(max(seq), 0) FROM invoices WHERE market = ?", [options.market]
    ).fetchone()
    lines: list[LedgerRecord] = []
    with Client(Kafka(servers=options.kafka, prefix=options.prefix)) as client:
        for record in client.ledger(options.market, after_seq=done, follow=options.follow):
            if isinstance(record, Statement):
                total = invoice(database, lines, record)
                print(f"invoice {record.market} {record.day}: {len(lines)} lines, {total} {record.currency}")
                for credit in (line for line in lines if line.credits):
                    print(f"  credit {credit.credit_id!r} of {credit.credits}: {credit.amount} {credit.currency}")
                sys.stdout.flush()
                lines = []
            else:
                lines.append(record)


if __name__ == "__main__":
    try:
        main()
    except (LeasestreamError, sqlite3.Error) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
