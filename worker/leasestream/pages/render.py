"""Templates. Everything put into them is escaped."""

from decimal import Decimal
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("leasestream.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = lambda value: f"{Decimal(value):,}"
    environment.filters["words"] = lambda name: name.replace("_", " ")
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)
