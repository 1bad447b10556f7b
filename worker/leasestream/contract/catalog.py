"""The catalog: everything that defines a market."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from . import limits
from .errors import quoted, suggestion
from .fields import Amount, Latitude, Longitude, Model, Name, key_path
from .money import LARGEST, could_be_thousands, currency_decimals
from .times import read_time

PolicyName = Literal["guarded", "planner", "competitive", "paper", "greedy", "nearest"]
POLICY_NAMES: tuple[PolicyName, ...] = get_args(PolicyName)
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


Day = Annotated[date, BeforeValidator(_day)]
Whole = Annotated[int, BeforeValidator(_not_a_truth_value)]
Label = Annotated[Name, AfterValidator(_printable)]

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


class Offer(_Table):
    """One service at one facility."""

    dormant_fee: Amount = Field(description="Due for each day on which the offer is not leased.")
    prices: dict[Label, Amount] = Field(min_length=1, description="By lease type.")
    closures: tuple[Closure, ...] = ()
    leased_until: Day | None = Field(default=None, description="Last day of a lease already held; it is not billed.")


class Facility(_Table):
    """A site and its offers."""

    id: Label
    lat: Latitude | None = None
    lon: Longitude | None = None
    closures: tuple[Closure, ...] = Field(default=(), description="Apply to every offer here.")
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
    lease_types: dict[Label, Annotated[Whole, Field(ge=1, le=limits.LEASE_DAYS)]] = Field(
        min_length=1, max_length=limits.LEASE_TYPES, description="Length in days, by name."
    )
    facilities: tuple[Facility, ...] = Field(min_length=1, max_length=limits.FACILITIES)

    @property
    def decimals(self) -> int:
        return currency_decimals(self.currency)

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
        if self.cost_per_km is not None and (problem := self._money_problem(self.cost_per_km, _HALF_EQUATOR_KM)):
            yield ("cost_per_km",), problem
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
            for service, offer in facility.services.items():
                here = ("facilities", index, "services", service)
                if problem := self._money_problem(offer.dormant_fee):
                    yield (*here, "dormant_fee"), problem
                for name, price in offer.prices.items():
                    if name not in self.lease_types:
                        yield (*here, "prices", name), f"is not in lease_types{suggestion(name, self.lease_types)}"
                    if problem := self._money_problem(price):
                        yield (*here, "prices", name), problem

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
