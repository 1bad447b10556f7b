"""How the beds of a sample market filled and emptied."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import accumulate

from leasestream.contract.catalog import Catalog
from leasestream.contract.decode import CheckedArrival
from leasestream.contract.records import LeasePurchase
from leasestream.embedded.epidemic import DAYS, Epidemic

from .terminal import print_table

_SHOWN = range(9, DAYS, 10)  # days, counted from 0


def print_beds(epidemic: Epidemic, catalog: Catalog, leases: Sequence[LeasePurchase]) -> None:
    """Every patient of the sample is served, so its events tell who is there. The ledger tells what was leased."""
    changes = (sum(1 if isinstance(event, CheckedArrival) else -1 for event in epidemic.day(n)) for n in range(DAYS))
    patients = list(accumulate(changes))
    capacity = {(facility.id, service): offer.capacity or 0 for facility, service, offer in catalog.offers()}

    def beds(number: int) -> int:
        day = catalog.start + timedelta(number)
        running = (lease for lease in leases if lease.first_day <= day <= lease.last_day)
        return sum((lease.units or 1) * capacity[lease.facility, lease.service] for lease in running)

    print()
    print_table(
        [f"{catalog.market}, on day", *(str(number + 1) for number in _SHOWN)],
        [["patients at midnight", *(patients[number] for number in _SHOWN)], ["beds leased", *map(beds, _SHOWN)]],
    )
