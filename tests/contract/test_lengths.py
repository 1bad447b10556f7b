from datetime import date

import pytest

from leasestream.contract.catalog import POLICY_NAMES
from leasestream.contract.lengths import Length, read_length
from tests.support.markets import Replayed, arrival, catalog


@pytest.mark.parametrize(
    ("written", "length"),
    [
        (7, (7, 0)),
        ("7", (7, 0)),
        ("2 weeks", (14, 0)),
        ("1 Month", (30, 1)),
        ("1 quarter", (91, 3)),
        ("1 year", (365, 12)),
    ],
)
def test_spellings(written, length):
    assert read_length(written) == Length(*length)


@pytest.mark.parametrize("written", [0, -1, 1.5, True, "month", "0 months", "11 years", "1 fortnight"])
def test_what_is_no_length(written):
    with pytest.raises(ValueError, match="must be"):
        read_length(written)


@pytest.mark.parametrize(
    ("term", "origin", "bought", "last"),
    [
        ("1 month", "2025-01-31", "2025-01-31", "2025-02-28"),
        ("1 month", "2025-01-28", "2025-01-28", "2025-02-27"),
        ("1 month", "2024-01-30", "2024-01-30", "2024-02-29"),
        ("1 month", "2025-12-01", "2025-12-01", "2025-12-31"),
        ("1 year", "2024-02-29", "2024-02-29", "2025-02-28"),
        ("1 month", "2025-01-31", "2025-02-28", "2025-02-28"),  # on a grid
        ("1 month", "2025-01-31", "2025-03-01", "2025-03-30"),
        ("1 month", "2025-01-31", "2025-03-31", "2025-04-30"),
        ("3 months", "2025-01-15", "2025-07-14", "2025-07-14"),
    ],
)
def test_last_days(term, origin, bought, last):
    origin, bought, last = (date.fromisoformat(text).toordinal() for text in (origin, bought, last))
    assert read_length(term).last_day(bought, origin) == last


@pytest.mark.parametrize("policy", POLICY_NAMES)
@pytest.mark.parametrize(("alignment", "second"), [("rolling", "2021-05-09"), ("grid", "2021-04-30")])
def test_every_policy_buys_calendar_terms(policy, alignment, second):
    sites = [{"id": "lyon", "services": {"ward": {"prices": {"month": 100}}}}]
    document = catalog(policy=policy, alignment=alignment, lease_types={"month": "1 month"}, facilities=sites)
    run = Replayed(document, [arrival(f"a{on}", on, costs={"lyon": 1}) for on in (0, 30, 40)]).audited()
    assert run.of("lease_purchase", "last_day") == ["2021-03-31", second]
