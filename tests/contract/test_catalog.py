import json

import pytest
from jsonschema import Draft202012Validator

from leasestream.contract.catalog_review import read_catalog, warnings
from leasestream.contract.errors import LeasestreamError
from leasestream.contract.schemas import schema_files
from tests.support.markets import arrival, catalog, day, offer
from tests.support.needs import ROOT


def with_ward(**ward):
    document = catalog()
    document["facilities"][1]["services"]["ward"] = {
        key: value for key, value in offer(**ward).items() if value is not None
    }
    return document


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (catalog(curency="EUR"), "curency: unknown key (did you mean 'currency'?)"),
        (
            with_ward(fee=None, dormant_fees=1),
            "facilities[1].services.ward.dormant_fees: unknown key (did you mean 'dormant_fee'?)",
        ),
        (
            with_ward(prices={"weak": 1}),
            "facilities[1].services.ward.prices.weak: is not in lease_types (did you mean 'week'?)",
        ),
        (with_ward(fee="3.001"), "facilities[1].services.ward.dormant_fee: '3.001' has more decimals than EUR"),
        (with_ward(fee="7,500"), "'7,500' is ambiguous: write 7500 or 7.500"),
        (with_ward(fee="1e999999"), "dormant_fee: must be below"),
        (with_ward(closures=[{"first_day": day(2), "last_day": day(1)}]), "closures[0]: last_day is before first_day"),
        (catalog(timezone="Europe/Pariss"), "(did you mean 'Europe/Paris'?)"),
        (catalog(currency="EURO"), "(did you mean 'EUR'?)"),
        (catalog(start="03/04/2021"), "start: '03/04/2021' is not a date in the form 2027-01-04"),
        (catalog(end=day(-1)), "end: is before start"),
        (catalog(lease_types={"day": 0, "week": 7}), "lease_types.day: must be from 1 to 3,660 days long"),
        (catalog(lease_types={f"t{n}": n + 1 for n in range(33)}), "more than the limit of 32"),
        (catalog(max_km={"wards": 5}), "max_km.wards: no facility offers this service (did you mean 'ward'?)"),
        (catalog(facilities=catalog()["facilities"] * 2), "facilities[2].id: 'lyon' is used twice"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_an_error_gives_the_path_and_the_cause(document, message):
    with pytest.raises(LeasestreamError) as error:
        read_catalog(document)
    assert message in str(error.value)


def test_warnings():
    assert list(warnings(read_catalog(catalog()))) == []
    assert list(warnings(read_catalog(with_ward(prices={"day": 10, "week": 71})))) == [
        "dijon.ward: 'week' costs more per day than 'day'"
    ]
    swapped = catalog()
    swapped["facilities"].append({"id": "macon", "lat": 4.83, "lon": 46.3, "services": {"ward": offer()}})
    assert [warning.partition(" look")[0] for warning in warnings(read_catalog(swapped))] == ["macon: lat and lon"]


def test_the_schemas_have_not_drifted_from_the_models():
    """`leasestream schemas schemas` writes them again."""
    assert {path.name: path.read_text() for path in (ROOT / "schemas").iterdir()} == schema_files()


def test_the_schemas_tell_good_input_from_bad():
    arrivals, catalogs = (
        Draft202012Validator(json.loads(schema_files()[f"{name}.schema.json"])) for name in ("arrival", "catalog")
    )
    events = [
        arrival(),
        arrival(costs={"a": "1"}),
        arrival(location=None),
        arrival(services=[]),
        arrival(costs={}) | arrival(),
    ]
    assert [arrivals.is_valid(event) for event in events] == [True, True, False, False, False]
    assert [catalogs.is_valid(document) for document in (catalog(), catalog(colour="red"))] == [True, False]
