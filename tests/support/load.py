"""A steady load on several markets, and the judge of what the workers made of it."""

import json
import threading
import time
from datetime import timedelta

from leasestream.backtest.audit import Audit
from leasestream.backtest.replay import Setting
from leasestream.client import Client, LeasestreamError
from leasestream.contract.decode import encode_arrival
from leasestream.embedded.epidemic import START, Epidemic

from .commands import until
from .markets import Replayed

MARKETS = ("north", "south", "east", "west", "centre", "coast")


class Load:
    """Each step publishes one day of each market, and one arrival that must be rejected. Market n has the seed n."""

    def __init__(self, stack, daily=12, pause=0.2):
        self.stack, self._pause = stack, pause
        self.epidemics = [Epidemic(market, seed, towns=5, daily=daily) for seed, market in enumerate(MARKETS)]
        self.sent = {market: [] for market in MARKETS}
        self.days = 0
        self._going, self._thread = threading.Event(), None
        stack.use(*(epidemic.catalog(days=None) for epidemic in self.epidemics))

    def next_day(self):
        events = []
        for epidemic in self.epidemics:
            self.sent[epidemic.market] += (arrivals := epidemic.day(self.days))
            events += [json.loads(encode_arrival(each)) for each in arrivals]
        self.days += 1
        return [*events, self.bad_event(self.days)]

    def bad_event(self, number):
        time = str(START + timedelta(number - 1))
        return {"id": f"bad-{number}", "market": MARKETS[0], "services": ["none"], "costs": {}, "time": time}

    def arrivals(self):
        return sum(map(len, self.sent.values()))

    def send(self, days):
        self.stack.publish([event for _ in range(days) for event in self.next_day()])

    def start(self):
        self._going.set()
        self._thread = threading.Thread(target=self._flow, daemon=True)
        self._thread.start()
        return self

    def _flow(self):
        events = None
        while events or self._going.is_set():
            try:
                with Client(self.stack.kafka) as client:
                    while events or self._going.is_set():
                        client.publish(events := events or self.next_day())
                        events = None
                        time.sleep(self._pause)
            except LeasestreamError:
                time.sleep(0.5)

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

    def judge(self, same_order=True):
        """The committed ledgers pass the audit, and equal those of an undisturbed run."""
        self.stop()
        last_day = START + timedelta(self.days - 1)
        self.stack.close(*MARKETS, through=last_day)
        expected = {}
        for epidemic in self.epidemics:
            setting = Setting(epidemic.catalog(days=None), 2**62)
            undisturbed = setting.market()
            undisturbed_run = Replayed(setting, self.sent[epidemic.market], market=undisturbed, leave_open=True)
            undisturbed.close_through(last_day.toordinal())
            expected[epidemic.market] = (
                setting,
                undisturbed_run.ledger + [json.loads(r[2]) for r in undisturbed.take_records()],
            )

        def closed():
            found = self.stack.ledgers()  # a commit's markers reach the topics one by one
            whole = all(len(found.get(m, ())) >= found[m][-1]["seq"] for m in found)
            return (
                whole
                and [(found[m][-1]["type"], found[m][-1]["day"]) for m in found]
                == [("statement", str(last_day))] * len(MARKETS)
                and found
            )

        ledgers = until(closed, "the last statements")
        for market, (setting, undisturbed) in expected.items():
            audit = Audit(setting, self.sent[market])
            audit.check(ledgers[market])
            assert len(audit.served) == len(self.sent[market])
            assert ledgers[market] == undisturbed or not same_order
        rejections = self.stack.rejections()
        assert len({rejection["id"] for rejection in rejections}) == len(rejections)
        assert {rejection["arrival_id"] for rejection in rejections} == {f"bad-{n + 1}" for n in range(self.days)}
        return ledgers
