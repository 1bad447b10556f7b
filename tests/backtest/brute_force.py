"""Tiny markets, and their least bill found by trying every placing and every purchase. It takes only prices and dates
from the product."""

import itertools
import math
import random
from functools import cache
from typing import NamedTuple

from tests.support.markets import Replayed, arrival, catalog, day, departure

DAYS = 6


def tiny_market(seed, capacities, stays, terms, messy):
    """A catalog, events that are all served, and changes."""
    rng = random.Random(f"tiny/{seed}")
    services, types = ["a", "b"][: rng.choice([1, 1, 2])], {"day": 1, "long": rng.choice([2, 3, 4])}

    def an_offer():
        price, fee = rng.choice([8, 20, 50]), rng.choice([0, 3, 9, 9])
        made = {"dormant_fee": fee, "prices": {"day": price, "long": round(price * rng.uniform(1, 2.5))}}
        if capacities:
            made |= {"capacity": rng.choice([1, 2, 3]), "units": rng.choice([1, 2, 2, 3])}
        if terms:
            made |= {"dormancy": {"long": round(fee * rng.uniform(0.5, 2))}, "recall_fee": rng.choice([0, 2, 12])}
        if messy and rng.random() < 0.3:
            first = rng.randrange(1, DAYS)
            made["closures"] = [{"first_day": day(first), "last_day": day(first + rng.randrange(2))}]
        if messy and rng.random() < 0.2:
            made["leased_until"] = day(rng.randrange(3))
        return made

    def sites(names):
        return [{"id": name, "services": {service: an_offer() for service in services}} for name in names]

    alignment = rng.choice(["rolling", "grid"])
    document = catalog(lease_types=types, facilities=sites("xy"), end=day(DAYS - 1), alignment=alignment)
    changes = {day(rng.randrange(1, 4)): document | {"facilities": sites(rng.choice(["x", "xy"]))}} if messy else {}
    events = []
    for number in range(rng.randint(2, 6 // len(services))):
        on, costs = rng.randrange(DAYS - 1), {name: rng.choice([0, 5, 40]) for name in "xy"}
        stay = {"size": rng.choice([1, 1, 2]), "stay_days": rng.choice([1, 2, 4, "open"]) if stays else 1}
        events.append(
            arrival(f"c{number}", on, rng.sample(services, rng.randint(1, len(services))), costs=costs, **stay)
        )
        events[-1]["time"] = f"{day(on)}T{10 + number}:00:00Z"
        if stays and rng.random() < 0.4:
            events.append(departure(f"c{number}", on + rng.randrange(2), f"{10 + number}:30"))
    events.sort(key=lambda event: event["time"])
    while rejected := Replayed(document, events, changes).rejected:
        del events[min(rejected)]
    return document, events, changes


class Day(NamedTuple):
    """One offer on one day."""

    terms: object
    closed: bool
    granted: int
    leases: list  # price and first day not covered
    rests: list


def offers_by_day(setting):
    market, days = setting.market(), {}
    for today in range(DAYS):
        board, names = market.board, market.schedule.terms
        for service, facility, terms in board.each_offer():
            leases = [(o.price, board.last_day(o.type) - board.start + 1) for o in board.renewals((service, facility))]
            granted = sum(units for last, units in terms.granted if last >= board.day)
            rests = [(option.price, today + option.days) for option in terms.dormancy]
            entry = Day(terms, (service, facility) in board.closed, granted, leases, rests)
            days.setdefault((names.facilities[facility], names.services[service]), []).append(entry)
        market.close_through(market.day)
    return days


def loads(events, ids):
    """By day, for these clients: the load overnight, and the greatest just after one of them arrives."""
    present, rows = {}, []
    for today in range(DAYS):
        present = {name: stay for name, stay in present.items() if stay[1] > today}
        overnight, peak = sum(size for size, _ in present.values()), 0
        for event in (event for event in events if event["time"].startswith(day(today))):
            present.pop(event.get("arrival_id"), None)
            if event.get("id") in ids:
                present[event["id"]] = (
                    event["size"],
                    DAYS if event["stay_days"] == "open" else today + event["stay_days"],
                )
                peak = max(peak, sum(size for size, _ in present.values()))
        rows.append((overnight, peak))
    return rows


def least_for_offer(days, loads):
    @cache
    def buy(today, leases, rests):
        if today == DAYS:
            return 0
        (terms, closed, granted, on_sale, _), (overnight, peak) = days[today], loads[today]
        unlimited = terms.capacity > 10**9
        held = min(granted + len(leases), 1 if unlimited else 99)
        within_limit = granted + sum(not extra for _, extra in leases)
        must_renew, idle, best = held * terms.capacity < overnight, max(0, terms.units - held - len(rests)), math.inf
        if not must_renew and peak <= (not closed) * terms.capacity * min(held, max(terms.units, within_limit)):
            best = close(today, leases, rests, idle * (not closed))
        for price, end in on_sale:
            has_spare = terms.units and all(end > other for other, _ in leases) if unlimited else held < terms.units
            if must_renew or (has_spare and not closed):
                recalled = bool(rests and not idle)
                more = tuple(sorted([*leases, (end, must_renew and held >= terms.units)]))
                best = min(best, price + recalled * terms.recall_fee + buy(today, more, rests[recalled:]))
        return best

    def close(today, leases, rests, idle):
        running = tuple(lease for lease in leases if lease[0] > today + 1), tuple(e for e in rests if e > today + 1)
        best = idle * days[today].terms.fee + buy(today + 1, *running)
        for price, end in days[today].rests if idle else ():
            best = min(best, price + close(today, leases, tuple(sorted([*rests, end])), idle - 1))
        return best

    return buy(0, (), ())


def least_bill(setting, events):
    offers = offers_by_day(setting)
    requests = [(event, service) for event in events for service in event.get("services", ())]
    offer_cost = cache(lambda offer, ids: least_for_offer(offers[offer], loads(events, ids)))

    def bill(facilities):
        placed = list(zip(requests, facilities, strict=True))
        trips = {(event["id"], facility): event["costs"][facility] for (event, _), facility in placed}
        clients = {o: frozenset(event["id"] for (event, s), f in placed if (f, s) == o) for o in offers}
        return 100 * sum(trips.values()) + sum(offer_cost(*each) for each in clients.items())

    return min(map(bill, itertools.product("xy", repeat=len(requests))))
