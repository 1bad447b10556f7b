"""Random markets with every kind of rule, a policy that buys at random, and a replay that credits at random."""

import json
import random
from decimal import Decimal

from leasestream.contract.credit import Credit
from leasestream.contract.records import RECORD_MODELS
from leasestream.solver.holdings import Rest
from leasestream.solver.occupancy import Visit
from leasestream.solver.reach import NO_LINK
from leasestream.solver.units.placing import ByUnit
from tests.support.markets import NOW, checked, random_stays, setting

ANYONE = Visit(1, 0, False)


class Gambler(ByUnit):
    """Any legal choice: facilities, lengths, spare leases and dormancy terms."""

    reason = "forecast"

    def __init__(self, holdings):
        super().__init__(holdings)
        self.rng = random.Random(self.board.seed)

    def burdens(self, service, shorts, visit):
        return {link: self.rng.choice([0, 10**5]) for link in shorts}

    def lease(self, offer, units, visit):
        first = self.rng.randint(1, units)
        return [
            self.purchase(offer, self.rng.choice(self.board.renewals(offer)), part, visit)
            for part in (first, units - first)
            if part
        ]

    def serve(self, client):
        wanted = [(s, reach) for s, reach in client if reach.first(self.holdings.live[s]) == NO_LINK]
        offers = [(s, reach.first(self.board.buyable[s])[1]) for s, reach in wanted]
        return [purchase for offer in offers for purchase in self.lease(offer, 1, ANYONE)]

    def _some_offers(self, share):
        offers = [(service, facility) for service, row in enumerate(self.board.options) for facility in row]
        return [offer for offer in offers if self.rng.random() < share]

    def close_day(self):
        spare = [o for o in self._some_offers(0.05) if self.holdings.units(o) < self.board.terms(o).units]
        return [purchase for offer in spare for purchase in self.lease(offer, 1, ANYONE)]

    def rest(self):
        return [
            Rest(*offer, self.rng.choice(self.board.terms(offer).dormancy), self.rng.randint(1, idle))
            for offer in self._some_offers(0.3)
            if self.board.terms(offer).dormancy and (idle := self.holdings.idle(offer))
        ]


def any_market(seed, policy, capacities=True, **options):
    """A `random_stays` with terms, and now and then calendar terms, a limit on days ahead, and odd spellings."""
    document, events, changes = random_stays(seed, policy, capacities, terms=True, **options)
    rng = random.Random(f"any/{seed}")
    if rng.random() < 0.3:
        for each in (document, *changes.values()):
            each["lease_types"] = {name: "1 month" if n >= 10 else n for name, n in each["lease_types"].items()}
    if rng.random() < 0.2:
        for each in (document, *changes.values()):
            each["ahead_days"] = 3
    for event in events:
        if "location" in event and rng.random() < 0.05:
            lat, lon = event["location"].values()
            event["location"] = rng.choice([{"lat": 0, "lon": 0}, {"lat": lon, "lon": lat}, {"lat": 50, "lon": lon}])
        if "services" in event and rng.random() < 0.05:
            event["services"] = [name.upper() for name in event["services"]]
    return setting(document, changes), checked(events)


def credited_ledger(setting, events, seed, gamble=False):
    """Of a replay in which one event in four is followed by a credit of a recent charge."""
    rng, market, ledger, left = random.Random(seed), setting.market(), [], {}
    if gamble:
        market.use_policy(Gambler(market.holdings))
    for number, event in enumerate(events):
        market.serve([event], NOW)
        ledger += [json.loads(line) for _, _, line in market.take_records()]
        charges = [record for record in ledger[-30:] if left.get(record["id"], Decimal(record.get("amount", 0))) > 0]
        if charges and rng.random() < 0.25:
            charge = rng.choice([each for each in charges if each["type"] == "lease_purchase"][-2:] + charges[:2])
            most = left.get(charge["id"], Decimal(charge["amount"]))
            amount = rng.choice([most, most, min(most, Decimal("1.50"))])
            credit = Credit(market=market.name, record=charge["id"], id=f"ticket-{number}", amount=amount)
            market.credit(credit, RECORD_MODELS[charge["type"]].model_validate(charge))
            left[charge["id"]] = most - amount
    market.close_through(market.day + 3)
    return ledger + [json.loads(line) for _, _, line in market.take_records()]
