"""Makes scenarios over random French regions, periods and prices, each with a proven lower bound.

    python -m benchmarks.regions DATA_FOLDER OUT_FOLDER [--first 0] [--count 24]

DATA_FOLDER holds admissions.csv (Santé publique France, SI-VIC: dep;jour;incid_hosp;incid_rea;incid_rad),
centroids.csv (dep,name,lat,lon) and cities.csv (id,lat,lon,population). Only the daily counts are real.
"""

import argparse
import csv
import gzip
import json
import math
import random
from datetime import date, timedelta
from pathlib import Path

from leasestream.backtest.optimum import find_optimum
from leasestream.backtest.replay import Setting
from leasestream.contract.catalog_review import read_catalog
from leasestream.contract.decode import check_arrival

LADDERS = [(1, 7, 30, 91), (1, 7, 30), (1, 7, 30, 182), (1, 5, 20, 60), (1, 14, 90), (1, 4, 16, 64)]


def km(a, b):
    return 111.2 * math.hypot(a["lat"] - b["lat"], (a["lon"] - b["lon"]) * math.cos(math.radians(a["lat"])))


def table(path, **options):
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, **options))
    return [row | {key: float(row[key]) for key in ("lat", "lon") if key in row} for row in rows]


def scenario(seed, admissions, departments, cities):
    rng = random.Random(seed)
    centre = rng.choice(departments)
    region = sorted(departments, key=lambda place: km(centre, place))[: rng.randint(8, 30)]
    days = rng.randint(200, 400)
    start = date(2020, 3, 19) + timedelta(rng.randint(0, 1100 - days))
    services = rng.choice([["icu"], ["ward", "icu"], ["ward", "icu"], ["ward", "icu", "rehab"]])
    arrivals = []
    for day in (str(start + timedelta(n)) for n in range(days)):
        today = []
        for place in region:
            row = admissions[place["dep"], day]
            ward, icu, rehab = (max(0, int(row[key])) for key in ("incid_hosp", "incid_rea", "incid_rad"))
            for wanted, count in ((["ward"], ward - icu), (["ward", "icu"], icu), (["rehab"], rehab)):
                if wanted := [service for service in wanted if service in services]:
                    today += [{"services": wanted, "location": {"lat": place["lat"], "lon": place["lon"]}}] * count
        rng.shuffle(today)
        arrivals += [arrival | {"time": f"{day}T12:00:00Z"} for arrival in today]
    arrivals = [{"id": f"a{n}", "market": f"region-{seed}", **arrival} for n, arrival in enumerate(arrivals)]

    ladder, discount, fee = rng.choice(LADDERS), rng.uniform(0.62, 0.88), rng.choice([0, 0.04, 0.04, 0.1, 0.15])
    sites = sorted(cities, key=lambda city: min(km(city, place) for place in region))[: rng.randint(8, 24)]
    trips = math.exp(rng.uniform(math.log(80), math.log(500)))  # a day's lease, in km for each of a site's clients
    facilities = []
    for index, city in enumerate(sites):
        offers = {}
        for service in services:
            if not index or service == services[0] or rng.random() < 0.7:
                daily = sum(service in arrival["services"] for arrival in arrivals) / days / len(sites)
                price = 2 * trips * max(daily, 0.5) * rng.uniform(0.7, 1.4)
                prices = {f"d{length}": round(price * length**discount) for length in ladder}
                offers[service] = {"dormant_fee": round(price * fee), "prices": prices}
        facilities.append({"id": city["id"], "lat": city["lat"], "lon": city["lon"], "services": offers})
    catalog = {
        "market": f"region-{seed}",
        "currency": "EUR",
        "timezone": "Europe/Paris",
        "start": str(start),
        "end": str(start + timedelta(days - 1)),
        "clock": "event",
        "alignment": "grid" if ladder == LADDERS[-1] else "rolling",
        "cost_per_km": "2.00",
        "lease_types": {f"d{length}": length for length in ladder},
        "facilities": facilities,
    }
    return catalog, arrivals


def batches_of(arrivals):
    return [(list(range(len(arrivals))), list(map(check_arrival, arrivals)))]


def write(folder, catalog, arrivals):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "catalog.json").write_text(json.dumps(catalog))
    (folder / "arrivals.jsonl.gz").write_bytes(
        gzip.compress("".join(json.dumps(a) + "\n" for a in arrivals).encode(), 3)
    )


def save(folder, catalog, arrivals, seconds=60):
    write(folder, catalog, arrivals)
    optimum = find_optimum(Setting(read_catalog(catalog), 2**62), batches_of(arrivals), seconds)
    (folder / "bound.json").write_text(json.dumps({"lower_bound": f"{optimum.lower_bound / 100:.2f}"}))
    print(folder.name, len(arrivals), "arrivals; best plan / bound", round(optimum.cost / optimum.lower_bound, 4))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=24)
    options = parser.parse_args()
    admissions = {(row["dep"], row["jour"]): row for row in table(options.data / "admissions.csv", delimiter=";")}
    departments, cities = table(options.data / "centroids.csv"), table(options.data / "cities.csv")
    for seed in range(options.first, options.first + options.count):
        save(options.out / f"region-{seed:02}", *scenario(seed, admissions, departments, cities), seconds=15)


if __name__ == "__main__":
    main()
