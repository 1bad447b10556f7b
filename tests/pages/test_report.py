"""The report's questions and `leasestream outlook`, with no browser."""

import json
from decimal import Decimal

import pytest

from leasestream.backtest.digest import digest
from leasestream.backtest.what_if import Questions, what_if
from leasestream.contract.errors import LeasestreamError
from tests.support.commands import leasestream, write_case
from tests.support.markets import DIJON, LYON, Replayed, arrival, batch, catalog, day, offer, setting

DAILY = {"day": "100"}
LYON_WARD = {"id": "lyon", **LYON, "services": {"ward": offer(prices=DAILY, capacity=1, units=2)}}
DIJON_WARD = {"id": "dijon", **DIJON, "services": {"ward": offer(prices=DAILY, capacity=1)}}
CATALOG = catalog(facilities=[LYON_WARD, DIJON_WARD], end=day(4))
EVENTS = [arrival(f"a{n}", n // 4) for n in range(20)]


def test_each_what_if_is_the_backtest_of_the_catalog_edited_by_hand():
    larger = LYON_WARD | {"services": {"ward": offer(prices=DAILY, capacity=1, units=3)}}
    quote = json.loads(json.dumps(CATALOG).replace('"100"', '"80"'))
    questions = Questions(["dijon"], ["lyon/ward"], 0, setting(quote | {"market": "quote", "start": day(2)}).catalog)
    own, base = setting(CATALOG), Replayed(CATALOG, EVENTS)
    answer = what_if(own, batch(EVENTS), digest(own, batch(EVENTS)), questions, print)
    for (row,), document in [
        (answer["without"], CATALOG | {"facilities": [LYON_WARD]}),
        (answer["more"], CATALOG | {"facilities": [larger, DIJON_WARD]}),
        ([answer["quote"]], quote),
    ]:
        other = Replayed(document, EVENTS)
        assert Decimal(row["saving"]) == base.cost - other.cost != 0
        assert row["unserved"] == len(other.rejected) - len(base.rejected)


@pytest.mark.parametrize(
    ("questions", "cause"),
    [
        (Questions(without=["lyon/wards"]), "did you mean 'lyon/ward'"),
        (Questions(more=["lyon"]), "has no capacity"),
        (Questions(against=setting(catalog(currency="USD")).catalog), "is in USD"),
    ],
)
def test_a_question_that_has_no_answer(questions, cause):
    with pytest.raises(LeasestreamError, match=cause):
        questions.check(setting(catalog()))


@pytest.mark.parametrize(("events", "words"), [([], "no day to report on"), ([arrival()], 'id="too-short"')])
def test_a_report_on_too_little(tmp_path, events, words):
    flags = write_case(tmp_path, catalog(), events)
    leasestream("compare", *flags, "--policy", "greedy", "--html", tmp_path / "report.html")
    assert words in (tmp_path / "report.html").read_text()


def test_a_report_says_that_its_prices_are_made_up(tmp_path):
    flags = ["--arrivals", write_case(tmp_path, {}, [arrival(), arrival("b", location=DIJON)])[-1]]
    leasestream("catalog", "init", *flags, "--out", "first.toml", cwd=tmp_path)
    flags += ["--catalog", "first.toml", "--policy", "greedy", "--what-ifs", 0]
    leasestream("compare", *flags, "--html", "report.html", cwd=tmp_path)
    assert "values are still made up" in (tmp_path / "report.html").read_text()


def test_the_outlook_of_a_history(tmp_path):
    flags = write_case(tmp_path, catalog(), [arrival(f"a{n}", n // 2) for n in range(200)])
    lines = leasestream("outlook", *flags, "--on", day(59)).stdout.splitlines()
    _, low, expected, high, actual, held, *_ = next(line for line in lines if line.startswith("arrivals")).split()
    assert lines[0] == f"rhone, {day(60)} to {day(89)}"
    assert (expected, actual, held) == ("60", "60", "100%")
    assert int(low) < 60 < int(high)
