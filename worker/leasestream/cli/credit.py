import json
from typing import Annotated

from leasestream.kafka.settings import Kafka

from .options import MarketName, Timeout, grouped, kafka_options, option
from .terminal import money, progress, say


@grouped(kafka=kafka_options)
def credit(
    market: MarketName,
    record: Annotated[str, option("The id of the lease, fee or assignment, as the ledger has it.", metavar="ID")],
    name: Annotated[str, option("Your own name for this credit. It counts once.", "--id", metavar="NAME")],
    kafka: Kafka,
    amount: Annotated[str | None, option("By default all that is left.", "--amount", metavar="AMOUNT")] = None,
    reason: Annotated[str | None, option("Kept in the ledger.", metavar="TEXT")] = None,
    timeout: Timeout = 60,
) -> None:
    """Take back all or part of a charge, on the open day, and print the credit's record."""
    from leasestream.remote.commands import run_on
    from leasestream.remote.credits import checked_credit, give_credit

    asked = checked_credit("--", market=market, record=record, id=name, amount=amount, reason=reason)
    given = json.loads(run_on(kafka, lambda cluster, layout: give_credit(cluster, layout, asked, timeout, progress)))
    ends = ", and the lease has ended" if given.get("ends_lease") else ""
    say(f"credited {money(given['amount'].lstrip('-'))} {given['currency']} on {given['day']}{ends}")
    print(json.dumps(given))
