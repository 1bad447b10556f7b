"""Catalogs and arrivals for tests, and replays of them."""

import copy
import json
import random
from datetime import date, timedelta
from decimal import Decimal

from leasestream.backtest.audit import Audit
from leasestream.backtest.replay import Setting, replay
from leasestream.contract.catalog_review import read_catalog
from leasestream.contract.decode import check_arrival
from leasestream.contract.times import microseconds, read_time

START = date(2021, 3, 1)
NOW = microseconds(read_time("2026-01-01T00:00:00Z"))
LYON, DIJON = {"lat": 45.7485, "lon": 4.8467}, {"lat": 47.3167, "lon": 5.0167}


def day(number):
    return str(START + timedelta(number))


def offer(fee="3.00", **more):
    return {"dormant_fee": fee, "prices": {"day": "100", "week": "400"}} | more


def catalog(**more):
    """As a document. Lyon has a ward and an ICU, and Dijon a ward."""
    return copy.deepcopy(
        {
            "market": "rhone",
            "currency": "EUR",
            "timezone": "Europe/Paris",
            "start": day(0),
            "clock": "event",
            "cost_per_km": "2.00",
            "policy": "greedy",
            "seed": 1,
            "lease_types": {"day": 1, "week": 7},
            "facilities": [
                {"id": "lyon", **LYON, "services": {"ward": offer(), "icu": offer("5.00")}},
                {"id": "dijon", **DIJON, "services": {"ward": offer("2.00")}},
            ],
        }
        | more
    )


def arrival(name="a", on=0, services=("ward",), **more):
    place = {} if "costs" in more else {"location": LYON}
    return {"id": name, "market": "rhone", "time": f"{day(on)}T12:00:00Z", "services": list(services)} | place | more


def departure(name="a", on=0, at="18:00"):
    return {"type": "departure", "market": "rhone", "arrival_id": name, "time": f"{day(on)}T{at}:00Z"}


def setting(document, changes=None):
    return Setting(
        read_catalog(document), NOW, {date.fromisoformat(d): read_catalog(c) for d, c in (changes or {}).items()}
    )


def checked(arrivals):
    return [check_arrival(each) if isinstance(each, dict) else each for each in arrivals]


def batch(arrivals):
    return [(list(range(len(arrivals))), checked(arrivals))]


class Replayed:
    def __init__(self, document, arrivals, changes=None, **options):
        self.setting = document if isinstance(document, Setting) else setting(document, changes)
        self.arrivals, records, self.rejected = checked(arrivals), [], {}
        self.market = replay(self.setting, batch(self.arrivals), records.extend, self.rejected.__setitem__, **options)
        self.ledger = [json.loads(line) for _, _, line in records]

    def of(self, kind, *fields):
        rows = [tuple(record[field] for field in fields) for record in self.ledger if record["type"] == kind]
        return [row[0] for row in rows] if len(fields) == 1 else rows

    @property
    def codes(self):
        return {position: refusal.code for position, refusal in self.rejected.items()}

    @property
    def cost(self):
        return sum(Decimal(record.get("amount", 0)) for record in self.ledger)

    def audited(self):
        Audit(self.setting, self.arrivals).check(self.ledger)
        return self


def random_case(seed, policy, days=40, facilities=5, services=3, arrivals=120, messy=True):
    """A catalog, its changes and arrivals. `messy` adds closures, leases held, limits, changes and bad arrivals."""
    rng = random.Random(seed)
    names = [f"s{n}" for n in range(rng.randint(1, services))]
    types = {f"t{length}": length for length in rng.sample([1, 2, 3, 7, 10, 30], rng.randint(1, 3))}

    def an_offer(types):
        price = rng.choice([0, 5, 50, 50, 300, 300])
        chosen = rng.sample(sorted(types), rng.randint(1, len(types)))
        made = {
            "dormant_fee": rng.choice([0, 1, 4, 40]),
            "prices": {t: round(price * types[t] ** rng.uniform(0.5, 1)) for t in chosen},
        }
        if messy and rng.random() < 0.25:
            first = rng.randrange(days)
            made["closures"] = [{"first_day": day(first), "last_day": day(first + rng.randrange(9))}]
        if messy and rng.random() < 0.15:
            made["leased_until"] = day(rng.randrange(days))
        return made

    def point():
        return {"lat": round(rng.uniform(45, 46), 3), "lon": round(rng.uniform(4, 5), 3)}

    def a_facility(number, types, names):
        offered = names if number == 0 else rng.sample(names, rng.randint(1, len(names)))
        return {"id": f"f{number}", **point(), "services": {name: an_offer(types) for name in offered}}

    sites = [a_facility(number, types, names) for number in range(rng.randint(1, facilities))]
    document = catalog(
        policy=policy, seed=seed, lease_types=types, facilities=sites, alignment=rng.choice(["rolling", "grid"])
    )
    if rng.random() < 0.6:
        document["end"] = day(days - 1)
    changes = {}
    if messy:
        if rng.random() < 0.3:
            document["max_km"] = {names[0]: 60}
        for first in sorted(rng.sample(range(1, days), rng.randint(0, 2))):
            types, names = types | {"later": rng.choice([4, 5])}, [*names, "new"][: services + 1]
            names = list(dict.fromkeys(names))
            kept = [0, *rng.sample(range(1, facilities + 2), rng.randint(0, facilities))]
            changes[day(first)] = document | {
                "lease_types": types,
                "facilities": [a_facility(number, types, names) for number in kept],
                "policy": rng.choice([policy, policy, "guarded", "paper"]),
            }
    events, places = [], [point() for _ in range(4)]
    for number, on in enumerate(sorted(rng.randrange(days) for _ in range(rng.randint(1, arrivals)))):
        costs = {
            site["id"]: rng.choice([0, 3, 20, 90, 400]) for site in sites if site is sites[0] or rng.random() < 0.7
        }
        place = rng.choice([{"costs": costs}, {"location": point()}, {"location": rng.choice(places)}])
        on -= rng.choice([0] * 12 + [1, 5]) * messy
        events.append(arrival(f"a{number}", on, rng.sample(names, rng.randint(1, len(names))), **place))
        if messy and rng.random() < 0.08:
            events.append(rng.choice(events) | rng.choice([{}, {"services": ["nothing"]}]))
    if messy and rng.random() < 0.4:
        for each in (document, *changes.values()):
            each["late_days"] = rng.choice([0, 1, 4, 60])
    return document, events, changes


def random_stays(seed, policy, capacities=True, terms=False, **options):
    """A `random_case` in which clients have sizes, stay and depart. Most offers get capacities, or dormancy terms."""
    document, arrivals, changes = random_case(seed, policy, **options)
    rng, messy, days = random.Random(f"stays/{seed}"), options.get("messy", True), options.get("days", 40)
    for each in (document, *changes.values()):
        each |= {"max_stay_days": rng.choice([3, 12, 365]), "policy": policy if capacities else each["policy"]}
        for facility in each["facilities"]:
            if rng.random() < 0.15:
                facility["flat_cost"] = rng.choice([0, 60, 500])
            for made in facility["services"].values():
                if capacities and (rng.random() < 0.85 or facility is each["facilities"][0]):
                    made |= {"capacity": rng.choice([1, 2, 5]), "units": rng.choice([1, 2, 4, 9])}
                    if "leased_until" in made and rng.random() < 0.7:
                        made["leased"] = [{"units": rng.randint(1, made["units"]), "until": made.pop("leased_until")}]
                if terms and rng.random() < 0.8:
                    fee, lengths = made["dormant_fee"], each["lease_types"]
                    made["dormancy"] = {name: round(fee * n ** rng.uniform(0.4, 1)) for name, n in lengths.items()}
                    made["recall_fee"] = rng.choice([0, fee, 3 * fee])
    events, leaving, stays = [], [], {}
    for each in arrivals:
        stay = {"size": rng.choice([1, 1, 1, 2, 3]), "stay_days": rng.choice([1, 1, 2, 5, 20, "open", "open"])}
        on = (date.fromisoformat(each["time"][:10]) - START).days
        if each["id"] not in stays and rng.random() < 0.5 and 0 <= (left := on + rng.choice([0, 1, 3, 8])) < days:
            leaving.append(departure(each["id"], left))
        now = [gone for gone in leaving if gone["time"] < each["time"] or (messy and rng.random() < 0.01)]
        leaving = [gone for gone in leaving if gone not in now]
        events += [*sorted(now, key=lambda gone: gone["time"]), each | stays.setdefault(each["id"], stay)]
        if now and messy and rng.random() < 0.1:
            events.append(now[0])
    return document, events + sorted(leaving, key=lambda gone: gone["time"]), changes
