import random
import re
import shlex
import tomllib

import pytest

from leasestream.contract.errors import LeasestreamError
from leasestream.files.conventions import Conventions
from leasestream.files.sites import read_sites
from tests.support.markets import day

ROWS = "id,time,services,lat,lon\na,2021-03-01,ward,45.7,4.8\nb,2021-03-02,ICU,47.3,5\n"


def written(tmp_path):
    return tomllib.loads((tmp_path / "catalog.toml").read_text())


def test_a_raw_export_reaches_a_report_in_two_commands(run, tmp_path):
    rng = random.Random(1)
    days = [*range(20), *range(220, 240)] * 2
    rows = [f"fire,{day(on)},{rng.choice([45, 47]) + rng.random() / 9:.3f},4.5,2" for on in rng.sample(days, len(days))]
    export = "Kind,Reported,Latitude,Longitude,Count\n" + "\n".join(rows)
    told = run("catalog init --arrivals calls.csv --column time=Reported --facilities 2", {"calls.csv": export}).err
    document = written(tmp_path)
    assert (document["market"], str(document["start"]), document["ahead_days"]) == ("calls", day(0), 201)
    assert sorted(round(site["lat"]) for site in document["facilities"]) == [45, 47]
    assert "lower bound" in run([*shlex.split(told.splitlines()[-1])[1:], "--time-limit", "1"]).out
    assert "160" in (tmp_path / "report.html").read_text()
    assert "exists, and would be overwritten" in run("catalog init --arrivals calls.csv", status=2).err


def test_what_is_made_up_draws_a_warning_until_it_is_replaced(run, tmp_path):
    run("catalog init --arrivals rows.csv --timezone Europe/Paris", {"rows.csv": ROWS})
    text = (tmp_path / "catalog.toml").read_text()
    assert "(currency, cost_per_km, " in run("catalog check catalog.toml").err
    text = text.replace('currency = "EUR"', 'currency = "CHF"')
    assert "(cost_per_km, " in run("catalog check catalog.toml", {"catalog.toml": text}).err
    assert run("catalog check catalog.toml", {"catalog.toml": re.sub("# made up: .*", "", text)}).err == ""


def test_slips_in_the_history_do_not_shape_the_catalog(run, tmp_path):
    slips = "x,1921-03-01,ward,0,0\ny,2021-03-03,ward,4.8,45.7\nz,2021-03-04,ward,45.8,4.8\nw,2021-03-04,ward,45,4\n"
    run("catalog init --arrivals rows.csv", {"rows.csv": ROWS + slips})
    document = written(tmp_path)
    assert (str(document["start"]), {site["lat"] for site in document["facilities"]}) == (
        day(0),
        {45, 45.7, 45.8, 47.3},
    )


WIDE = """Sites 2021
Name;Latitude;Longitude;Service;Daily price;Price per month (€);Dormant fee;Capacity;Units;Phone
Lyon "Sud";45,7;4,8;ward;300;2 900,50 €;12;4;30;04 72
Lyon "Sud";45,7;4,8;icu;500;;;;;
"""
LONG = """site,location,service,term,price,dormant_fee,capacity,units,currency
"Lyon ""Sud""\",POINT(4.8 45.7),ward,day,300,12,4,30,EUR
"Lyon ""Sud""\",,ward,Monthly,2900.50,,,,EUR
"Lyon ""Sud""\",,icu,day,500,,,,EUR
"""


@pytest.mark.parametrize("sheet", [WIDE, LONG], ids=["wide", "long"])
def test_sites_and_prices_come_from_a_spreadsheet(run, tmp_path, sheet):
    told = run("catalog init --arrivals rows.csv --sites sites.csv", {"rows.csv": ROWS, "sites.csv": sheet}).err
    document = written(tmp_path)
    ward = {"dormant_fee": "12", "prices": {"day": "300", "month": "2900.50"}, "capacity": 4, "units": 30}
    services = {"ward": ward, "icu": {"prices": {"day": "500"}}}
    assert document["facilities"] == [{"id": 'Lyon "Sud"', "lat": 45.7, "lon": 4.8, "services": services}]
    assert (document["currency"], document["lease_types"]) == ("EUR", {"day": 1, "month": "1 month"})
    assert "(timezone, cost_per_km)" in told


def test_a_service_in_another_case_is_the_same_and_one_that_no_one_asks_for_is_named(run, tmp_path):
    sheet = "site,service,day\na,WARD,4\nb,ward,5\nb,wrad,6"
    told = run("catalog init --arrivals rows.csv --sites s.csv", {"rows.csv": ROWS, "s.csv": sheet}).err
    assert [site["services"]["ward"]["prices"]["day"] for site in written(tmp_path)["facilities"]] == ["4", "5"]
    assert "s.csv: no arrival asks for 'wrad';" in told


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("lat,lon\n45,4", "needs a column id, site or name; the columns found are 'lat', 'lon'"),
        ("site,price\na,4", "does not say for how long"),
        ("site,day\na,free", "line 2: prices.day: 'free' is not an amount"),
        ("site,day\na,4\na,5", "line 3: prices.day: differs from an earlier row"),
        ("site,lat,lon\na,95,4", "line 2: lat: must be less than or equal to 90"),
        ("site,day\na,€4\nb,£4", "the amounts are in £ and €"),
        ("site,day,units\na,4,2", "units: needs capacity"),
    ],
)
def test_a_fault_in_the_sites_is_named_and_nothing_is_written(run, tmp_path, sheet, message):
    told = run("catalog init --arrivals rows.csv --sites s.csv", {"rows.csv": ROWS, "s.csv": sheet}, status=2).err
    assert (message in told, (tmp_path / "catalog.toml").exists()) == (True, False)


def test_fuzz_of_the_sites(tmp_path):
    rng, outcomes = random.Random(1), set()
    for sheet in [WIDE, LONG] * 200:
        at, piece = rng.randrange(len(sheet)), rng.choice(["", ";", ",", '"', "\n", "e999", "-", "0", "9" * 5000])
        (tmp_path / "sites").write_text(sheet[:at] + piece + sheet[at + rng.randint(0, 3) :])
        try:
            outcomes.add(bool(read_sites(tmp_path / "sites", Conventions(), lambda _: None).by_id))
        except LeasestreamError:
            outcomes.add(False)
    assert outcomes == {True, False}
