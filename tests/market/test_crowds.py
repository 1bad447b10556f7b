"""Arrivals that are served together, as arrays, leave just what they would leave one at a time."""

import random
from collections import Counter

from leasestream.market import crowds
from leasestream.market.books import Books
from leasestream.market.rows import TABLES
from leasestream.market.saving import restore, take_rows
from leasestream.solver import guarded
from leasestream.solver.planner import cells
from tests.support.markets import NOW, checked, random_case, random_stays, setting


def busy_market(seed):
    """Mostly plain arrivals, among repeats, conflicts, late and odd ones. Some have stays, terms or a radius."""
    rng = random.Random(f"busy/{seed}")
    policy, size = rng.choice(["guarded", "guarded", "planner"]), {"days": 9, "arrivals": 900}
    size["facilities"] = rng.choice([2, 6, 12, 60])
    if seed % 3:
        document, events, changes = random_case(seed, policy, **size)
    else:
        document, events, changes = random_stays(seed, policy, capacities=False, terms=True, **size)
        events = [each for each in events if "id" in each or rng.random() < 0.05]
    services = {name for site in document["facilities"] for name in site["services"]}
    shared = {"currency": rng.choice(["EUR", "EUR", "JPY"]), "cost_per_km": rng.choice([0, 1, 2, 40])}
    for each in (document, *changes.values()):
        each |= shared
    if not changes and rng.random() < 0.3:
        document["max_km"] = dict.fromkeys(services, 45)
    for site in document["facilities"] if seed % 8 == 7 else ():
        del site["lat"], site["lon"]
        site |= rng.choice([{}, {"flat_cost": 30}]) if seed % 16 == 7 else {}
    for each in events:
        if "id" in each and rng.random() < 0.97:
            each.pop("costs", None)
            own = random.Random(f"{seed}/{each['id']}")
            each["location"] = {"lat": round(own.uniform(45, 46), 2), "lon": round(own.uniform(4, 5), 2)}
            each |= {"size": 1, "stay_days": 1, "services": each["services"][:2]}
            odd = [
                {"location": {"lat": 0, "lon": 0}},
                {"location": {"lat": 4, "lon": 45}},
                {"time": "2021-03-02 10:00"},
            ]
            each |= rng.choice([{}] * 200 + odd)
    return setting(document, changes), checked(events)


def outcome(market, batches, step, seed):
    rng, stored = random.Random(seed), {table: {} for table in TABLES}
    for batch in batches:
        starts = range(0, len(batch), step)
        yield [(n + at, why.code, why.message) for n in starts for at, why in market.serve(batch[n : n + step], NOW)]
        yield market.take_records()
        for table, name, value in take_rows(market):
            stored[table].pop(name, None) if value is None else stored[table].update({name: value})
        yield from ((table, dict(rows)) for table, rows in stored.items())
        if rng.random() < 0.3:
            market = restore(stored)


def test_the_ledger_the_rejections_and_the_stored_rows_are_the_same(monkeypatch):
    served, assignments = Counter(), Books.assignments

    def counted(books, ids, *more):
        served[seed] += len(ids)
        assignments(books, ids, *more)

    monkeypatch.setattr(Books, "assignments", counted)
    monkeypatch.setattr(crowds, "SMALLEST", 2)
    for seed in range(24):
        monkeypatch.setattr(crowds, "_MOST_ALONE", 1 if seed % 5 else 256)
        monkeypatch.setattr(guarded, "FACTOR", 1 if seed % 4 == 0 else 5)  # with 1, the guard often steps in
        case, events = busy_market(seed)
        size = random.Random(seed).choice([40, 300, 800])
        batches = [events[first : first + size] for first in range(0, len(events), size)]
        monkeypatch.setattr(cells, "_FEW", 0)
        together = list(outcome(case.market(), batches, size, seed))
        monkeypatch.setattr(cells, "_FEW", 1000)
        alone = outcome(case.market(), batches, 1, seed)
        for ours, theirs in zip(together, alone, strict=True):
            assert ours == theirs, seed
    assert len(served) > 15 and served.total() > 3000
