"""The records that Leasestream publishes. Readers should ignore fields that they do not know."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal, get_args

from pydantic import Field, WithJsonSchema

from .errors import RejectionCode
from .fields import Model

Reason = Literal[
    "forecast",
    "no_lease_in_reach",
    "saves_dormant_fees",
    "guard",
    "threshold",
    "cheapest_path",
    "nearest",
    "optimum",
    "renewal",
]
REASONS: tuple[Reason, ...] = get_args(Reason)
Money = Annotated[Decimal, WithJsonSchema({"type": "string", "pattern": r"^-?[0-9]+(\.[0-9]+)?$"})]
COST_KINDS = ("leases", "dormant_fees", "connections")


class _Record(Model):
    id: str = Field(max_length=64, description="Follows from what is billed: a unique key for ever.")
    market: str
    seq: int = Field(ge=1, description="1, 2, 3... per market across all four types, with no gaps.")
    day: date = Field(description="The open day on which the decision was made.")
    currency: str


class _Charge(_Record):
    credits: str | None = Field(default=None, description="On a credit, whose amount is negative: the charge's id.")
    credit_id: str | None = Field(default=None, description="On a credit: the name that its sender gave it.")
    credit_reason: str | None = None


class LeasePurchase(_Charge):
    """A lease was bought. It precedes the assignment that needs it."""

    type: Literal["lease_purchase"]
    facility: str
    service: str
    lease_type: str
    first_day: date
    last_day: date = Field(description="Inclusive.")
    amount: Money
    reason: str = Field(description="One of " + ", ".join(REASONS) + ". Later releases may add more.")
    expected_saving: Money | None = Field(
        default=None, description="Where there is a forecast: connections and fees saved, less the price."
    )
    units: int | None = Field(default=None, ge=1, description="Of an offer with a capacity. The amount is for all.")
    recall_fee: Money | None = Field(default=None, description="The part of the amount that ends dormancy terms.")
    ends_lease: bool | None = Field(default=None, description="On a credit: true if the lease ends with it.")


class DormantFee(_Charge):
    """An offer was not leased on this day. Made when the day closes."""

    type: Literal["dormant_fee"]
    facility: str
    service: str
    amount: Money
    units: int | None = Field(default=None, ge=1, description="Of an offer with a capacity. The amount is for all.")
    term: str | None = Field(default=None, description="The name of a dormancy term, paid in place of daily fees.")
    first_day: date | None = Field(default=None, description="Of that term.")
    last_day: date | None = Field(default=None, description="Of that term, inclusive.")


class Connection(Model):
    """One facility that serves a client."""

    facility: str
    services: tuple[str, ...]
    amount: Money


class Assignment(_Charge):
    """An arrival was served."""

    type: Literal["assignment"]
    arrival_id: str
    late: bool = Field(description="The arrival is dated before the day on which it was served.")
    amount: Money
    connections: tuple[Connection, ...]


class Totals(Model):
    """A day's amounts."""

    leases: Money
    dormant_fees: Money
    connections: Money


class Counts(Model):
    """A day's numbers of lease purchases, dormant fees and assignments, credits included."""

    leases: int
    dormant_fees: int
    connections: int


class Statement(_Record):
    """The last record of a closed day."""

    type: Literal["statement"]
    totals: Totals
    counts: Counts


class Source(Model):
    """Where in Kafka the input was read."""

    topic: str
    partition: int
    offset: int


class Rejection(Model):
    """Input that cannot be served. It has no `seq`, and changes no state."""

    type: Literal["rejection"] = "rejection"
    id: str = Field(max_length=64, description="Follows from the source.")
    code: RejectionCode
    message: str = Field(description="Names the field and the cause.")
    arrival_id: str | None = Field(description="If it was readable.")
    market: str | None = Field(description="If it was readable.")
    source: Source


Charge = LeasePurchase | DormantFee | Assignment
LedgerRecord = Annotated[Charge | Statement, Field(discriminator="type")]
RECORD_MODELS: dict[str, type[Model]] = {
    "lease_purchase": LeasePurchase,
    "dormant_fee": DormantFee,
    "assignment": Assignment,
    "statement": Statement,
    "rejection": Rejection,
}
