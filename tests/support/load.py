"""A steady load on several markets, and the judge of what the workers made of it."""

import json
import random
import threading
import time
from datetime import date, timedelta
from itertools import zip_longest

from pydantic import TypeAdapter

from leasestream.backtest.audit import Audit
from leasestream.backtest.replay import Setting
from leasestream.client import Client, LeasestreamError
from leasestream.contract.credit import Credit
from leasestream.contract.decode import CheckedArrival, encode_arrival
from leasestream.contract.records import Charge
from leasestream.embedded.epidemic import Epidemic
from leasestream.embedded.hospitals import Hospitals

from .commands import until
from .markets import Replayed

MARKETS = ("north", "south", "east", "west", "centre", "coast")
START = date(2001, 1, 1)  # so long ago that no run reaches the present


def insist(call, *arguments, **options):
    """As a user does: what has failed is safe to send again."""
    deadline = time.monotonic() + 150
    while True:
        try:
            return call(*arguments, **options)
        except LeasestreamError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.3)


class Undisturbed:
    """One market that is given its events and credits directly, with no servers."""

    def __init__(self, setting):
        self.setting, self.events = setting, []
        self._market, self._ledger, self._served = setting.market(), [], 0

    def ledger(self, closed_through=None):
        waiting, self._served = self.events[self._served :], len(self.events)
        self._ledger += Replayed(self.setting, waiting, market=self._market, leave_open=True).ledger
        if closed_through:
            self._market.close_through(closed_through.toordinal())
        self._ledger += [json.loads(line) for _, _, line in self._market.take_records()]
        return self._ledger

    def credit(self, credit, charge):
        """It comes after the events so far."""
        self.ledger()
        return json.loads(self._market.credit(credit, TypeAdapter(Charge).validate_python(charge)))


class Load:
    """Each step publishes one day of each market, and one arrival that must be rejected. Market n has the seed n.

    The last `hospitals` markets have capacities, stays, departures and dormancy terms.
    """

    def __init__(self, stack, daily=12, pause=0.2, hospitals=0, credit_every=None):
        self.stack, self._pause, self._credit_every = stack, pause, credit_every
        kinds = [Epidemic] * (len(MARKETS) - hospitals) + [Hospitals] * hospitals
        self.epidemics = [kinds[seed](market, seed, 5, daily, START) for seed, market in enumerate(MARKETS)]
        self._undisturbed = {e.market: Undisturbed(Setting(e.catalog(days=None), 2**62)) for e in self.epidemics}
        self.sent = {market: [] for market in MARKETS}  # the arrivals
        self.days = 0
        self._going, self._thread = threading.Event(), None
        stack.use(*(epidemic.catalog(days=None) for epidemic in self.epidemics))

    def next_day(self):
        events = []
        for epidemic in self.epidemics:
            self._undisturbed[epidemic.market].events += (day := epidemic.day(self.days))
            self.sent[epidemic.market] += [each for each in day if isinstance(each, CheckedArrival)]
            events += [json.loads(encode_arrival(each)) for each in day]
        self.days += 1
        return [*events, self.bad_event(self.days)]

    def _next_credits(self):
        """Of all or part of a charge in one market. It is a new one, since older ledger topics may be gone."""
        if not self._credit_every or self.days % self._credit_every:
            return []
        rng, today = random.Random(self.days), str(START + timedelta(self.days - 1))
        undisturbed = self._undisturbed[market := rng.choice(MARKETS)]
        charges = [r for r in undisturbed.ledger()[-200:] if r["day"] == today and float(r.get("amount", 0)) > 0]
        if not charges:
            return []
        (charge,) = rng.choices(charges, [1 if each["type"] == "assignment" else 10 for each in charges])
        credit = Credit(market=market, record=charge["id"], id=today, amount=rng.choice([None, "0.01"]))
        undisturbed.credit(credit, charge)
        return [credit]

    def bad_event(self, number):
        time = str(START + timedelta(number - 1))
        return {"id": f"bad-{number}", "market": MARKETS[0], "services": ["none"], "costs": {}, "time": time}

    def arrivals(self):
        return sum(map(len, self.sent.values()))

    def send(self, days):
        insist(self.stack.publish, [event for _ in range(days) for event in self.next_day()])

    def start(self):
        self._going.set()
        self._thread = threading.Thread(target=self._flow, daemon=True)
        self._thread.start()
        return self

    def _flow(self):
        with insist(Client, self.stack.kafka) as client:
            while self._going.is_set():
                insist(client.publish, self.next_day())
                for credit in self._next_credits():
                    insist(self._ask_for, credit)
                time.sleep(self._pause)

    def _ask_for(self, credit):
        """Where the markets are now. The producer above stays with the prefix that it began with."""
        with Client(self.stack.kafka) as client:
            client.credit(**credit.model_dump(), timeout=5)

    def stop(self):
        self._going.clear()
        if self._thread:
            self._thread.join(180)
            assert not self._thread.is_alive()

    def advance(self, *workers):
        """Until these workers have served all that has been sent so far, and a little more."""
        wanted = self.arrivals() + self._going.is_set()
        until(
            lambda: sum(w.total("leasestream_arrivals_served_total") for w in workers) >= wanted,
            "arrivals to be served",
        )

    def served(self):
        """The ids in the committed assignments, repeats included, by market and in order."""
        ledgers = self.stack.ledgers()
        return {m: [r["arrival_id"] for r in ledgers.get(m, ()) if r["type"] == "assignment"] for m in MARKETS}

    def each_served_once(self):
        """With no command, which would go through the journal and might hide a stall."""
        wanted = {market: sorted(arrival.id for arrival in arrivals) for market, arrivals in self.sent.items()}
        until(lambda: {market: sorted(ids) for market, ids in self.served().items()} == wanted, "each arrival", 60)

    def whole_ledgers(self, through=date.min):
        """Once all that was sent has been decided, and those days closed."""
        replies = insist(self.stack.close, *MARKETS, through=through)
        last = {market: reply["seq"] for market, reply in zip(MARKETS, replies, strict=True)}

        def whole():
            found = self.stack.ledgers()  # a commit's markers reach the topics one by one
            return all(len(found.get(market, ())) >= seq for market, seq in last.items()) and found

        return until(whole, f"the ledgers to reach {last}")

    def judge(self, same_order=True):
        """The committed ledgers pass the audit, and equal those of an undisturbed run."""
        self.stop()
        last_day = START + timedelta(self.days - 1)
        ledgers = self.whole_ledgers(through=last_day)
        for market, undisturbed in self._undisturbed.items():
            audit = Audit(undisturbed.setting, undisturbed.events)
            audit.check(ledgers[market])
            assert len(audit.served) == len(self.sent[market])
            for found, expected in zip_longest(ledgers[market], undisturbed.ledger(last_day)) if same_order else ():
                assert found == expected, (found, expected)
        rejections = self.stack.rejections()
        assert len({rejection["id"] for rejection in rejections}) == len(rejections)
        assert {rejection["arrival_id"] for rejection in rejections} == {f"bad-{n + 1}" for n in range(self.days)}
        return ledgers
