"""Makes scenarios from public demand of several kinds, with random sites and prices.

    python -m benchmarks.demands DATA_FOLDER OUT_FOLDER

DATA_FOLDER holds NAME.csv.gz for each name in PERIODS, with the columns date, lat, lon and perhaps a count. Only the days
and places are real. The planner was tuned on none of these periods. It prints each bill over that of `greedy`.
"""

import csv
import gzip
import random
import sys
from datetime import date, timedelta
from pathlib import Path
from statistics import fmean

from leasestream.backtest.replay import Setting, replay, total_cost
from leasestream.contract.catalog_review import read_catalog

from .regions import LADDERS, batches_of, km, write

MOST_ARRIVALS = 6000  # a random sample stands for more
PERIODS = [
    ("wildfire", "2013-01-01", 1095),
    ("wildfire", "2016-01-01", 1095),
    ("wildfire", "2022-01-01", 730),
    ("wildfire", "2024-01-01", 730),
    ("tornadoes", "2013-01-01", 365),
    ("london-rescues", "2009-01-01", 730),
    ("london-rescues", "2014-01-01", 730),
    ("italy", "2020-12-03", 365),
    ("italy", "2022-06-01", 540),
    ("edinburgh-bikes", "2018-09-15", 320),
]


def spread_out(places, count, rng):
    """Each next site is the best of a few places at bringing clients nearer."""
    clients, sites = rng.sample(places, min(300, len(places))), []
    distances = [1e4] * len(clients)
    for _ in range(count):
        trials = [
            ([min(known, km(site, client)) for known, client in zip(distances, clients, strict=True)], site)
            for site in rng.sample(places, 12)
        ]
        distances, site = min(trials, key=lambda trial: sum(trial[0]))
        sites.append(site)
    return sites, fmean(distances)


def scenario(seed, rows, start, days):
    rng, end = random.Random(seed), str(date.fromisoformat(start) + timedelta(days - 1))
    rows = [row for row in rows if start <= row["date"] <= end]
    rows = [row for row in rows for _ in range(int(row.get("count") or row.get("icu_admissions") or 1))]
    rows = sorted(rng.sample(rows, min(len(rows), MOST_ARRIVALS)), key=lambda row: row["date"])
    places = [{"lat": float(row["lat"]), "lon": float(row["lon"])} for row in rows]
    arrivals = [
        {"id": f"a{n}", "market": "demand", "time": f"{row['date']}T12:00:00Z", "services": ["crew"], "location": place}
        for n, (row, place) in enumerate(zip(rows, places, strict=True))
    ]

    sites, usual_km = spread_out(places, rng.randint(6, 12), rng)
    ladder, discount, fee = rng.choice(LADDERS[:-1]), rng.uniform(0.62, 0.85), rng.choice([0, 0.01, 0.04])
    trips = rng.uniform(1.5, 5) * max(1, len(rows) / days / len(sites))  # a day's lease, in usual connections
    facilities = []
    for number, site in enumerate(sites):
        price = 500 * trips * rng.uniform(0.7, 1.4)
        prices = {f"d{length}": round(price * length**discount) for length in ladder}
        offer = {"dormant_fee": round(price * fee), "prices": prices}
        facilities.append({"id": f"site-{number}", **site, "services": {"crew": offer}})
    catalog = {
        "market": "demand",
        "currency": "EUR",
        "timezone": "UTC",
        "start": start,
        "end": end,
        "clock": "event",
        "cost_per_km": f"{500 / usual_km:.2f}",
        "lease_types": {f"d{length}": length for length in ladder},
        "facilities": facilities,
    }
    return catalog, arrivals


def main(data, out):
    for seed, (name, start, days) in enumerate(PERIODS):
        with gzip.open(Path(data, f"{name}.csv.gz"), "rt", encoding="utf-8") as file:
            catalog, arrivals = scenario(seed, csv.DictReader(file), start, days)
        write(folder := Path(out, f"{name}-{start[:4]}"), catalog, arrivals)
        setting, batches = Setting(read_catalog(catalog), 2**62), batches_of(arrivals)
        guarded, greedy = (total_cost(replay(setting.overridden(policy), batches)) for policy in ("guarded", "greedy"))
        print(folder.name, len(arrivals), "arrivals; cost", guarded / 100, "; over greedy", round(guarded / greedy, 3))


if __name__ == "__main__":
    main(*sys.argv[1:])
