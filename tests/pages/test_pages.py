"""A real worker's pages, and the report, in a real browser. One worker and one browser serve all the tests."""

import csv
import json
from base64 import b64encode
from decimal import Decimal
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest

from leasestream.views.answers import VIEWS
from tests.support.browser import Tab, chromium
from tests.support.commands import leasestream, until, write_case
from tests.support.markets import DIJON, LYON, Replayed, arrival, catalog, day, offer
from tests.support.stack import Stack, fetch

SITE, SERVICE, TYPE = "<img src=x onerror=alert(1)>", "=<i>icu</i>%{x}", "<a href=x>week</a>"
MARKET, NOTE = '"><img src=x onerror=alert(2)>&', "</script><script>alert(3)</script>" + "w" * 60
PASSWORD, QUERY = "sésame:1", "?" + urlencode({"market": MARKET})
PRICES = {"day": "100", TYPE: "400"}
SITES = [
    {"id": SITE, **LYON, "services": {SERVICE: offer(prices=PRICES, capacity=2, units=3)}},
    {"id": "dijon", **DIJON, "services": {"ward": offer("30", prices=PRICES, dormancy={TYPE: "90"})}},
    {"id": "spare", "lat": 46.5, "lon": 2, "services": {"ward": offer("20", prices={"day": "900"})}},
]
CATALOG = catalog(market=MARKET, facilities=SITES, lease_types={"day": 1, TYPE: 7}, policy="guarded")
SERVED = [arrival(f"a{on}", on, [SERVICE], market=MARKET, stay_days=5) for on in range(45)]
SERVED[20:20] = [arrival(f"w{n}", 20, market=MARKET, location={"lat": 47.2, "lon": 5}) for n in range(6)]
EVENTS = [*SERVED, arrival(NOTE, 44, [SERVICE], market=MARKET, size=5)]  # no room
QUOTE = json.loads(json.dumps(CATALOG).replace('"400"', '"300"'))
LOOKS = [(1280, "light"), (390, "dark")]


def total(records):
    return sum(Decimal(record.get("amount", 0)) for record in records)


def ask(worker, path, password=PASSWORD):
    return fetch(worker.url + path, {"Authorization": "Basic " + b64encode(f"any:{password}".encode()).decode()})


def answers(worker):
    """Of every view, once they have caught up. The lag is of the moment."""
    found = {view: ask(worker, f"/{view}.json{QUERY}") for view in VIEWS}
    found = {view: json.loads(text) | {"lag": None} for view, (status, text) in found.items() if status == 200}
    is_level = all("stale" not in each and not any(each["behind"].values()) for each in found.values())
    return is_level and len(found) == len(VIEWS) and found["unserved"]["strays"]["total"] and found


@pytest.fixture(scope="module")
def live(broker, tmp_path_factory):
    stack = Stack(broker.address, tmp_path_factory.mktemp("pages"), partitions=2)
    try:
        stack.use(CATALOG, catalog(), catalog(market="yen", currency="JPY", facilities=SITES[2:], cost_per_km=0))
        worker = stack.worker("--http-password", PASSWORD).ready()
        stack.publish([*EVENTS, arrival("a"), arrival("a", market="yen"), arrival("a", market="nowhere")])
        stack.close(MARKET, "rhone", "yen")
        lease = next(record for record in stack.ledgers()[MARKET] if record["type"] == "lease_purchase")
        credit = ["--record", lease["id"], "--id", "t-1", "--amount", "12.50", "--reason", NOTE]
        stack.run("credit", "--market", MARKET, *credit)
        stack.run("catalog", "apply", stack.catalog_file(QUOTE), "--from", day(60))
        ledgers = until(lambda: "credits" in (found := stack.ledgers())[MARKET][-1] and found)
        until(lambda: answers(worker), "the views to catch up")
        with chromium() as browser:
            tab = Tab(browser, worker.url, http_credentials={"username": "any", "password": PASSWORD})
            yield SimpleNamespace(stack=stack, worker=worker, browser=browser, tab=tab, ledgers=ledgers)
    finally:
        stack.stop()


def check_page(tab, scheme):
    assert tab.faults == []
    assert tab.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert tab.page.locator("img, svg a, h1 *, td i:not(.meter)").count() == 0
    red = int(tab.page.evaluate("getComputedStyle(document.body).backgroundColor")[4:].split(",")[0])
    assert (red < 60) == (scheme == "dark")


def tooltips(tab, chart, count):
    """As the keyboard brings them up."""
    plot, found = tab.page.locator(f"[data-chart={chart}] .plot").first, []
    for key in ["ArrowLeft"] + ["ArrowRight"] * (count - 1):
        plot.press(key)
        until(lambda: (text := plot.locator(".hoverlayer").text_content()) and [text] != found[-1:], "a tooltip", 20)
        found.append(plot.locator(".hoverlayer").text_content())
    return found


@pytest.mark.parametrize(("width", "scheme"), LOOKS)
def test_each_view_shows_the_ledgers_figures(live, width, scheme):
    tab, ledger = live.tab.look(width, scheme).open("/"), live.ledgers[MARKET]
    bought = [record for record in ledger if "first_day" in record and "credits" not in record]

    def follow(name):
        check_page(tab, scheme)
        with tab.page.expect_navigation():
            tab.page.get_by_role("link", name=name).first.press("Enter")
        tab.drawn()

    assert tab.text("#billed-EUR") == f"{total(ledger) + total(live.ledgers['rhone']):,} EUR"
    assert tab.text("#billed-JPY") == "900 JPY"
    assert "No such market" in tab.text("main")

    follow(MARKET)
    assert (tab.text("h1"), tab.text("#to-date")) == (MARKET, f"{total(ledger):,} EUR")
    assert tab.text("#load") == "5 of 6"
    tab.page.locator("#leases + details summary").press("Enter")
    shown = {row[-1].split()[-1]: row[3].split()[0] for row in tab.rows("#leases")}
    assert shown == {record["id"]: f"{Decimal(record['amount']):,}" for record in bought}
    assert all(words in tab.text("#leases") for words in ("12.50 credited", "dormancy term", TYPE))
    assert all(words in tab.text("#pending") for words in ("30 Apr 2021", "300"))
    assert tab.rows("#resting")[0][0] == "dijon ward"
    assert any(SITE in tip and SERVICE in tip and TYPE in tip for tip in tooltips(tab, "timeline", 3))

    follow("Map")
    assert [row[:4] for row in tab.rows("#facilities")][:2] == [
        [SITE, f"Held {SERVICE}", "5 of 6", "45"],
        ["dijon", "Dormant", "–", "6"],
    ]
    tips = "\n".join(tooltips(tab, "map", 5))
    assert f"45 clients45 to {SITE}" in tips
    assert f"{SITE}Held: {SERVICE}5 of 6 places taken" in tips

    follow("Cost")
    assert tab.text("#billed") == f"{total(ledger):,} EUR"
    months = [f"{total(r for r in ledger if r['day'].startswith(month)):,}" for month in ("2021-04", "2021-03")]
    assert [row[4] for row in tab.rows("#by-month")] == months
    assert tab.rows("#credits")[0][3:] == ["12.50", f"{NOTE} {ledger[-1]['credits']}"]
    newest, chart = (tab.page.locator(part).first.bounding_box() for part in (".barlayer", ".plot"))
    assert newest["x"] + newest["width"] <= chart["x"] + chart["width"] <= width
    assert "14 Apr 2021" in tooltips(tab, "cost", 1)[0]

    follow("Value")
    judged = json.loads(ask(live.worker, "/value.json" + QUERY)[1])
    assert tab.text("#saving") == f"{Decimal(judged['saving']):,} EUR"
    assert "Places taken at the peak: 5" in tooltips(tab, "use", 1)[0]

    follow("Outlook")
    assert tab.text("#expected-arrivals") == "33"  # one a day, and six more on one day of the last 28
    ahead = [r for r in bought if r["last_day"] > day(44)]
    days_left = [sum(day(44 + n) <= r["last_day"] for n in range(1, 8)) for r in ahead]
    committed = sum(Decimal(r["amount"]) * left / 7 for r, left in zip(ahead, days_left, strict=True))
    assert tab.text("#committed") == f"{committed:,.2f} EUR"

    follow("Unserved")
    assert (tab.text("#rejected"), tab.rows("#latest-no_room")[0][1]) == ("1", NOTE)
    assert "Raise an offer's units" in tab.text("main")
    check_page(tab, scheme)


def test_dates_zoom_and_csv_by_keyboard(live):
    tab, ledger = live.tab.look(1280).open("/cost" + QUERY), live.ledgers[MARKET]
    tab.page.keyboard.press("Tab")
    assert tab.text(":focus") == "Skip to the content"
    tab.page.get_by_label("From").fill(day(10))
    tab.page.get_by_label("To", exact=True).fill(day(25))
    with tab.page.expect_navigation():
        tab.page.get_by_role("button", name="Show").press("Enter")
    billed = total(record for record in ledger if day(10) <= record["day"] <= day(25))
    assert tab.drawn().text("#billed") == f"{billed:,} EUR"

    plot = tab.page.locator(".plot").first
    plot.press("+")
    until(lambda: plot.evaluate("plot => plot.layout.xaxis.range[0]") > day(12), "the zoom", 20)
    with tab.page.expect_download() as download:
        tab.page.get_by_role("link", name="Download CSV").press("Enter")
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert sum(Decimal(row["billed"]) for row in rows) == billed
    assert {row["service"] for row in rows} == {"ward", "'" + SERVICE}
    check_page(tab, "light")


def test_the_password_guards_all_but_probes_and_metrics(live):
    assert [live.worker.get(path)[0] for path in ("/healthz", "/readyz", "/metrics")] == [200] * 3
    for path in ("/", "/status.json", "/cost.json" + QUERY, "/held.csv" + QUERY, "/static/pages.css"):
        assert [live.worker.get(path)[0], ask(live.worker, path, "é")[0], ask(live.worker, path)[0]] == [401, 401, 200]
    assert PASSWORD not in live.worker.log


def test_odd_questions(live):
    for path, status, words in [
        ("/table/", 404, "not found"),
        ("/?market=none", 404, "no such market"),
        ("/cost.json", 400, "name a market"),
        (f"/cost{QUERY}&from=1/2/21", 400, "from: '1/2/21' is not a date"),
        (f"/held{QUERY}&skip=-1", 400, "skip: "),
        (f"/map{QUERY}&to=0001-01-01", 200, "No days in this range"),
        ("/outlook?market=yen", 200, "A forecast needs 7 closed days"),
        ("/status.json?market=yen", 200, '"open_day":"2021-03-01"'),
    ]:
        answer = ask(live.worker, path)
        assert (answer[0], words in answer[1]) == (status, True), path
    for dates in ("from=9999-12-31", "to=0001-01-01", "from=0001-01-01&to=9999-12-31", f"from={day(9)}&to={day(2)}"):
        for path in ("markets", "cost.csv", "held.csv", *VIEWS, *(f"{view}.json" for view in VIEWS)):
            assert ask(live.worker, f"/{path}{QUERY}&{dates}")[0] == 200, (path, dates)


def test_status_and_outlook_agree_with_the_pages(live):
    page = answers(live.worker)["outlook"]
    for source in ([], ["--redis", live.stack.redis.url]):
        shown = [line.split()[-3:] for line in live.stack.run("status", *source).stdout.splitlines()]
        assert shown[-3:-1] == [[MARKET.split()[-1], "no_room", "1"], ["market)", "unknown_market", "1"]]
        printed = json.loads(live.stack.run("outlook", "--market", MARKET, "--json", *source).stdout)
        assert printed["amortised"] and printed.items() <= page.items()


def test_the_views_are_stale_while_redis_is_down_and_the_same_once_it_is_back_empty(live):
    before = answers(live.worker)
    live.stack.redis.client.flushall()
    live.stack.redis.kill()
    tab = live.tab.open("/cost" + QUERY)
    assert "This page is stale" in tab.text("main")
    assert tab.text("#billed") == f"{total(live.ledgers[MARKET]):,} EUR"
    assert ask(live.worker, "/cost.csv" + QUERY)[0] == 503
    live.stack.redis.start()
    assert until(lambda: answers(live.worker), "the views to be rebuilt") == before


def test_a_page_refreshes_itself_and_says_when_it_cannot(live):
    tab = Tab(live.browser, live.worker.url, http_credentials={"username": "any", "password": PASSWORD})
    tab.page.clock.install()
    billed = tab.open("/cost" + QUERY).text("#billed")
    tab.page.evaluate("document.querySelector('#billed').textContent = 'old'")

    def in_time(condition):
        until(lambda: tab.page.clock.fast_forward(10_000) or tab.page.wait_for_timeout(300) or condition())

    tab.page.route("**/cost?*", lambda request: request.abort())
    in_time(tab.page.locator("#away").is_visible)
    assert tab.text("#billed") == "old"
    tab.page.unroute_all()
    in_time(lambda: tab.text("#billed") == billed)
    assert tab.page.locator("#away").is_hidden()


def test_the_report(live, tmp_path):
    (tmp_path / "quote.json").write_text(json.dumps(QUOTE))
    flags = ["--html", tmp_path / "report.html", "--against", tmp_path / "quote.json", "--time-limit", 5, "--json"]
    summary = json.loads(leasestream("compare", *write_case(tmp_path, CATALOG, EVENTS), *flags, status=1).stdout)
    own = next(row for row in summary["policies"] if row["policy"] == "guarded")
    bill = total(record for record in Replayed(CATALOG, EVENTS).ledger if record["day"] <= day(44))
    tab = Tab(live.browser, (tmp_path / "report.html").as_uri())
    for width, scheme in LOOKS:
        tab.look(width, scheme).open()
        assert tab.text("#bill") == tab.text("#billed") == f"{bill:,} EUR"
        assert f"{MARKET} cost {bill - Decimal(own['unexpired']):,} EUR" in tab.text("h1")
        assert tab.text("#amortised") == tab.text("#cost-of-days")
        assert all(note in tab.text("main") for note in summary["notes"])
        for finding in ("Dropping spare ward would have saved 900.00", "The other catalog", "1 event was rejected"):
            assert finding in tab.text("#findings")
        assert tab.rows("#latest-no_room")[0][:2] == [f"line {len(EVENTS)}", NOTE]
        assert tab.rows("#more")[0][-1] == "+1"
        assert any(SITE in tip for tip in tooltips(tab, "map", 3))
        check_page(tab, scheme)
