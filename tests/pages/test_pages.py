"""The status page and the report, in a real browser."""

import json
import re
from html.parser import HTMLParser

from tests.support.browser import chromium
from tests.support.commands import leasestream, until, write_case
from tests.support.markets import DIJON, LYON, arrival, catalog, day, offer

HOSTILE = "<script>alert(1)</script>"
MARKET = '"><img src=x onerror=alert(2)>&'
SITES = [
    {"id": HOSTILE, **LYON, "services": {"ward": offer(), "icu": offer()}},
    {"id": "dijon", **DIJON, "services": {"ward": offer()}},
]
CATALOG = catalog(market=MARKET, facilities=SITES, policy="nearest")
ARRIVALS = [arrival(f"a{on}", on, market=MARKET) for on in range(3)]


class Page(HTMLParser):
    def __init__(self, dom):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(dom)
        assert not self.tags & {"script", "img", "iframe"}
        assert not re.search(r"https?://|url\(|@import", dom)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name == "href" and tag == "a"]

    def handle_data(self, text):
        self.texts.append(text.strip())


def test_the_status_page(stack):
    worker = stack.use(catalog(market="first"), CATALOG).worker().ready()
    stack.publish(ARRIVALS)
    until(lambda: worker.total("leasestream_arrivals_served_total") == 3)
    page = Page(chromium(worker.url))
    assert page.texts.count(HOSTILE) == 2  # its ward is leased, and its ICU dormant
    assert {MARKET, "412.00 EUR", "0.00 EUR", day(6), "Active leases (1)", "Dormant offers (2)"} <= set(page.texts)
    assert "path" in page.tags
    summary = json.loads(worker.get("/" + page.links[-1])[1])
    assert summary["leases"] == [{"facility": HOSTILE, "service": "ward", "lease_type": "week", "last_day": day(6)}]
    assert [row["total"] for row in summary["days"]] == ["406.00", "6.00"]
    assert "Dormant offers (3)" in Page(worker.get("/" + page.links[1])[1]).texts
    assert [worker.get(path)[0] for path in ("/?market=none", "/table/", "/healthz")] == [404, 404, 200]


def test_the_report(tmp_path):
    leasestream("compare", *write_case(tmp_path, CATALOG, ARRIVALS), "--html", tmp_path / "report.html")
    page = Page(chromium((tmp_path / "report.html").as_uri()))
    assert {HOSTILE, "418.00", "318.00", "31.4%"} <= set(page.texts)  # a week, where three days would have done
    assert {"path", "polyline", "rect", "circle"} <= page.tags


def test_a_report_on_no_arrivals(tmp_path):
    leasestream("compare", *write_case(tmp_path, catalog(), []), "--html", tmp_path / "report.html")
    assert "n/a" in Page((tmp_path / "report.html").read_text()).texts
