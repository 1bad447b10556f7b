"""Templates. Everything put into them is escaped."""

from datetime import date
from decimal import Decimal
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from leasestream.views import words

from . import assets

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_NOTHING = "–"


def _number(value: str | int | Decimal | None) -> str:
    return _NOTHING if value is None else f"{Decimal(value):,}"


def _about(value: str | int) -> str:
    """An estimate, to three figures."""
    return f"{int(float(f'{float(value):.3g}')):,}"


def _percent(value: float | None, decimals: int = 0) -> str:
    return _NOTHING if value is None else f"{value:.{decimals}%}"


def _day(text: str) -> str:
    """Of a month too."""
    when = date.fromisoformat(f"{text}-01"[:10])
    return f"{when.day} " * (len(text) > 7) + f"{_MONTHS[when.month - 1]} {when.year}"


def _count(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def _inline(name: str) -> Markup:
    return Markup(assets.read(name).decode().replace("</script", "<\\/script"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("leasestream.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {"number": _number, "about": _about, "percent": _percent, "day": _day, "count_of": _count}
    environment.filters["words"] = lambda name: name.replace("_", " ")
    environment.globals |= {"address": assets.address, "inline": _inline, "outlines": assets.outlines, "words": words}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)
