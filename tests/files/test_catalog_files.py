import json
import random

import pytest

from leasestream.contract.errors import LeasestreamError
from leasestream.files.catalogs import load_catalog
from tests.support.markets import Replayed, arrival, catalog

TOML = """
market = "rhone"  # Rhône
currency = "EUR"
timezone = "Europe/Paris"
start = 2021-03-01
clock = "event"
cost_per_km = 2.0
policy = "greedy"
seed = "1"
lease_types = { week = "7", day = 1 }

[[facilities]]
id = "lyon"
lat = "45,7485"
lon = 4.8467
services.icu = { dormant_fee = "5,00", prices = { day = 100, week = "400.00" } }
services.ward = { dormant_fee = 3, prices = { week = 4e2, day = "100" } }

[[facilities]]
id = "dijon"
lat = 47.3167
lon = 5.0167
services.ward = { dormant_fee = 2.00, prices = { day = 100, week = 400 } }
"""
TEXTS = {"catalog.toml": TOML, "catalog.json": json.dumps(catalog(), indent=1)}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_way_of_saving_gives_the_same_ledger(tmp_path, name, encoding, end):
    (tmp_path / name).write_bytes(TEXTS[name].replace("\n", end).encode(encoding))
    arrivals = [arrival(services=["ward", "icu"], location={"lat": 46, "lon": 5}, on=2)]
    assert (
        Replayed(json.loads(load_catalog(tmp_path / name).to_json()), arrivals).ledger
        == Replayed(catalog(), arrivals).ledger
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ('{"a": 1, "a": 2}', "'a' is given twice"),
        ("a = ", "not valid TOML"),
        ('{"a":' * 10_000, "nested deeper"),
        ("a=" + "[" * 10_000, "nested deeper"),
    ],
    ids=range(5),
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, message):
    (tmp_path / "catalog").write_text(content)
    with pytest.raises(LeasestreamError, match=message):
        load_catalog(tmp_path / "catalog")


@pytest.mark.parametrize("name", TEXTS)
def test_fuzz(tmp_path, name):
    rng, outcomes = random.Random(name), set()
    for _ in range(1000):
        content, at = TEXTS[name], rng.randrange(len(TEXTS[name]))
        piece = rng.choice(["", "0", "-", "e999999", "9" * 5000, "\\ud800", "nan", '"', "/", ".", "\0"])
        (tmp_path / name).write_text(content[:at] + piece + content[at + rng.randint(0, 2) :])
        try:
            outcomes.add(load_catalog(tmp_path / name).decimals)
        except LeasestreamError:
            outcomes.add(None)
    assert outcomes == {2, None}
