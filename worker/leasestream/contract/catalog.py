"""The catalog: everything that defines a market."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from . import limits
from .errors import quoted, suggestion
from .fields import Amount, Latitude, Longitude, Model, Name, key_path
from .lengths import read_length
from .money import LARGEST, could_be_thousands, currency_decimals
from .times import read_time

PolicyName = Literal["guarded", "planner", "competitive", "deterministic", "paper", "greedy", "nearest"]
POLICY_NAMES: tuple[PolicyName, ...] = get_args(PolicyName)
CAPACITY_POLICIES: tuple[PolicyName, ...] = ("guarded", "planner", "greedy", "nearest")
_HALF_EQUATOR_KM = 20_016


def _day(value: object) -> date:
    try:
        moment = read_time(value if isinstance(value, str | date) else None)
    except ValueError:
        raise ValueError(f"{quoted(value)} is not a date in the form 2027-01-04") from None
    if moment.hour or moment.minute or moment.second:
        raise ValueError("must be a date with no time of day")
    return moment.date()


def _not_a_truth_value(value: object) -> object:
    if isinstance(value, bool) or (isinstance(value, Decimal) and value.is_finite() and value.adjusted() > 20):
        raise ValueError("must be a whole number within range")
    return value


def _printable(name: str) -> str:
    if any(character < " " or character in "\x7f\ufffe\uffff" for character in name) or name != name.strip():
        raise ValueError("must hold no control character, and no space at either end")
    return name


def _length(value: object) -> int | str:
    months = (length := read_length(value)).months
    if not months:
        return length.days
    count, unit = (months, "month") if months % 12 else (months // 12, "year")
    return f"{count} {unit}{'s' * (count > 1)}"


def no_capacities(policy: str) -> str:
    """Why this policy refuses them."""
    return (
        f"{quoted(policy)} cannot run a market with capacities: its method and its guarantee assume that one lease "
        f"serves any number of clients. Use one of {', '.join(CAPACITY_POLICIES)}"
    )


Day = Annotated[date, BeforeValidator(_day)]
Whole = Annotated[int, BeforeValidator(_not_a_truth_value)]
Label = Annotated[Name, AfterValidator(_printable)]
Units = Annotated[Whole, Field(ge=1, le=limits.UNITS)]
LeaseLength = Annotated[
    int | str,
    BeforeValidator(_length),
    WithJsonSchema({"type": ["integer", "string"], "minimum": 1, "description": 'Days, or "1 month", "1 year"...'}),
]
Kilometres = Amount


class _Table(Model):
    model_config = ConfigDict(extra="forbid")


class Closure(_Table):
    """Days, both ends included, on which an offer serves no one and owes no dormant fee."""

    first_day: Day
    last_day: Day

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last_day < self.first_day:
            raise ValueError("last_day is before first_day")
        return self


class Leased(_Table):
    """Units that are already held. They are used, and not billed."""

    units: Units
    until: Day = Field(description="Their last day.")


class Offer(_Table):
    """One service at one facility. Prices and fees are for one unit."""

    dormant_fee: Amount = Field(default=Decimal(0), description="Due for each day on which a unit is not leased.")
    prices: dict[Label, Amount] = Field(min_length=1, description="By lease type.")
    closures: tuple[Closure, ...] = ()
    leased_until: Day | None = Field(default=None, description="Last day of a lease already held; it is not billed.")
    capacity: Annotated[Whole, Field(ge=1, le=limits.CAPACITY)] | None = Field(
        default=None, description="Places in one unit. Without it, one lease serves any number of clients."
    )
    units: Units | None = Field(default=None, description="The most that can be under lease at once; 1 by default.")
    leased: tuple[Leased, ...] | None = None
    dormancy: dict[Label, Amount] | None = Field(
        default=None, description="By lease type: the price of resting for that long, in place of the daily fees."
    )
    recall_fee: Amount | None = Field(default=None, description="For leasing a unit during its rest; 0 by default.")

    def held(self) -> list[tuple[date, int]]:
        """The last day and the units of each lease that is already held."""
        one = [(self.leased_until, 1)] if self.leased_until else []
        return one + [(each.until, each.units) for each in self.leased or ()]

    def _problems(self, start: date) -> Iterator[tuple[str, str]]:
        for key in ("units", "leased"):
            if getattr(self, key) is not None and self.capacity is None:
                yield key, "needs capacity, the number of places in one unit"
        if (held := sum(units for until, units in self.held() if until >= start)) > (self.units or 1):
            yield "leased", f"holds {held:,} units, and the offer has {self.units or 1:,}"


class Facility(_Table):
    """A site and its offers."""

    id: Label
    lat: Latitude | None = None
    lon: Longitude | None = None
    closures: tuple[Closure, ...] = Field(default=(), description="Apply to every offer here.")
    flat_cost: Amount | None = Field(default=None, description="Any client reaches it at this cost.")
    services: dict[Label, Offer] = Field(min_length=1)

    @model_validator(mode="after")
    def _both_coordinates(self) -> Self:
        if (self.lat is None) != (self.lon is None):
            raise ValueError("give both lat and lon, or neither")
        return self


class Catalog(_Table):
    """A market: its calendar, currency, facilities and prices."""

    market: Label
    currency: str = Field(description="ISO 4217 code; decides the number of decimals.")
    timezone: str = Field(description="IANA zone whose calendar days are billed.")
    start: Day = Field(description="First billed day.")
    end: Day | None = Field(default=None, description="Last billed day.")
    clock: Literal["wall", "event"] = "wall"
    alignment: Literal["rolling", "grid"] = "rolling"
    cost_per_km: Amount | None = Field(default=None, description="Needed for arrivals that give a location.")
    max_km: dict[Label, Kilometres] = Field(default={}, description="Greatest distance, by service.")
    expected_clients: Annotated[Whole, Field(ge=1, le=10**15)] | None = None
    policy: PolicyName = "guarded"
    seed: Annotated[Whole, Field(ge=-(2**63), lt=2**63)] | None = None
    lease_types: dict[Label, LeaseLength] = Field(
        min_length=1, max_length=limits.LEASE_TYPES, description="Length, by name."
    )
    facilities: tuple[Facility, ...] = Field(min_length=1, max_length=limits.FACILITIES)
    max_stay_days: Annotated[Whole, Field(ge=1, le=36_600)] | None = Field(
        default=None, description=f"After which an open stay ends; {limits.OPEN_STAY_DAYS} by default."
    )
    ahead_days: Annotated[Whole, Field(ge=1, le=limits.LEASE_DAYS)] | None = Field(
        default=None, description=f"How far past the open day an event may be dated; {limits.AHEAD_DAYS} by default."
    )
    late_days: Annotated[Whole, Field(ge=0, le=limits.LEASE_DAYS)] | None = Field(
        default=None,
        description=f"How far before the open day an arrival may be dated, and so how long ids are kept; "
        f"{limits.LATE_DAYS} by default.",
    )
    check_locations: bool | None = Field(default=None, description="False serves even an implausible location.")

    @property
    def decimals(self) -> int:
        return currency_decimals(self.currency)

    @property
    def days_late(self) -> int:
        return limits.LATE_DAYS if self.late_days is None else self.late_days

    @property
    def lease_days(self) -> dict[str, int]:
        """By lease type. Of a calendar term, the mean."""
        return {name: read_length(length).days for name, length in self.lease_types.items()}

    @property
    def has_capacities(self) -> bool:
        return any(offer.capacity for _, _, offer in self.offers())

    def offers(self) -> Iterator[tuple[Facility, str, Offer]]:
        return ((facility, *entry) for facility in self.facilities for entry in facility.services.items())

    def to_json(self) -> bytes:
        """Names the policy even if it is the default, which a later release may change."""
        return self.model_dump_json(exclude_none=True).encode()

    @field_validator("currency")
    @classmethod
    def _known_currency(cls, code: str) -> str:
        currency_decimals(code)
        return code

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{quoted(name)} is not an IANA zone{suggestion(name, available_timezones())}") from None
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for location, problem in self._problems():
            raise ValueError(f"{key_path(location)}: {problem}")
        return self

    def _problems(self) -> Iterator[tuple[tuple[int | str, ...], str]]:
        if self.end and self.end < self.start:
            yield ("end",), "is before start"
        if self.cost_per_km is not None and (problem := self._rate_problem(self.cost_per_km)):
            yield ("cost_per_km",), problem
        if self.policy not in CAPACITY_POLICIES and self.has_capacities:
            yield ("policy",), no_capacities(self.policy)
        services = {service for _, service, _ in self.offers()}
        if len(services) > limits.SERVICES:
            yield ("facilities",), f"has {len(services)} services; the limit is {limits.SERVICES}"
        if sum(len(facility.services) for facility in self.facilities) > limits.OFFERS:
            yield ("facilities",), f"has more than the limit of {limits.OFFERS:,} offers"
        for service in self.max_km.keys() - services:
            yield ("max_km", service), f"no facility offers this service{suggestion(service, services)}"
        ids: set[str] = set()
        for index, facility in enumerate(self.facilities):
            if facility.id in ids:
                yield ("facilities", index, "id"), f"{quoted(facility.id)} is used twice"
            ids.add(facility.id)
            if facility.flat_cost and (problem := self._money_problem(facility.flat_cost)):
                yield ("facilities", index, "flat_cost"), problem
            for service, offer in facility.services.items():
                for keys, problem in self._offer_problems(offer):
                    yield ("facilities", index, "services", service, *keys), problem

    def _offer_problems(self, offer: Offer) -> Iterator[tuple[tuple[str, ...], str]]:
        for key, problem in offer._problems(self.start):
            yield (key,), problem
        amounts: dict[tuple[str, ...], Decimal] = {("dormant_fee",): offer.dormant_fee}
        if offer.recall_fee:
            amounts["recall_fee",] = offer.recall_fee
        for key, prices in (("prices", offer.prices), ("dormancy", offer.dormancy or {})):
            for name, price in prices.items():
                if name not in self.lease_types:
                    yield (key, name), f"is not in lease_types{suggestion(name, self.lease_types)}"
                amounts[key, name] = price
        for keys, amount in amounts.items():
            if found := self._money_problem(amount, offer.units or 1):
                yield keys, found

    def _rate_problem(self, rate: Decimal) -> str | None:
        """A rate may be finer than the currency, since only the connecting cost is rounded."""
        if int(rate.as_tuple().exponent) < -20 or (not self.decimals and could_be_thousands(str(rate))):
            return self._money_problem(rate)
        return self._money_problem(rate.to_integral_value(), _HALF_EQUATOR_KM)

    def _money_problem(self, amount: Decimal, times: int = 1) -> str | None:
        decimals = self.decimals
        if amount * times * 10**decimals >= LARGEST:
            return f"is too large: amounts stay below 1e{limits.AMOUNT_DIGITS} minor units"
        written = -int(amount.as_tuple().exponent)
        if written > decimals and (
            written > 20 or amount != round(amount, decimals) or could_be_thousands(str(amount))
        ):
            return f"{quoted(amount)} has more decimals than {self.currency}, which has {decimals}"
        return None
