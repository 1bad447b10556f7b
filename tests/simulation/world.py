"""One episode: workers, a load and seeded faults; then calm, and the verdict of the audit.

The operator does only what the workers' messages ask for, and sends again only what was deleted before it was read.
"""

import asyncio
import json
import logging
import random
import zlib
from collections import Counter
from datetime import timedelta
from unittest import mock

from leasestream.backtest.audit import Audit
from leasestream.contract.credit import Credit
from leasestream.contract.decode import CheckedArrival, encode_arrival
from leasestream.kafka.clients import KafkaTrouble, partition_of
from leasestream.kafka.settings import Kafka as KafkaSettings
from leasestream.pipeline import probes
from leasestream.store import journal
from leasestream.store.checks import Accepted
from leasestream.store.layout import Refusal
from leasestream.store.topics import TopicPlan, ledger_topics
from tests.support.faulty_worker import STEPS
from tests.support.load import Undisturbed
from tests.support.markets import NOW, START, arrival, catalog, checked, departure, setting

from .process import CURRENT, SESSION_S, Group, Process
from .servers import REDIS_ERRORS, JumpingLoop, Kafka, Log, Redis

PLAIN, BEDS = ("north", "south"), "east"
MARKETS = (*PLAIN, BEDS)
PARTITIONS = 2
DAYS = 12
LAST_DAY = START + timedelta(DAYS)
CRASHES = {
    "request_lost": 9, "reply_lost": 9, "request_late": 9, "kill": 1.5, "kill_at_a_step": 2, "stop": 0.5, "freeze": 1,
    "freeze_at_a_step": 2, "rebalance": 1, "redis_fails": 2, "redis_flushed": 2, "redis_rolled_back": 2,
    "redis_loses_a_row": 2, "changelog_compacted": 1, "group_offsets_expire": 1, "failover_at_a_takeover": 1.5,
}  # fmt: skip
OPERATIONS = {
    "input_remade": 0.6, "input_grown": 0.3, "journal_remade": 0.3, "journal_trimmed": 0.3, "ledger_remade": 0.2,
    "layout_lost": 0.3,
}  # fmt: skip


def with_beds(document):
    """Lyon's ward has a capacity, Dijon's takes the overflow, and every offer may rest."""
    lyon, dijon = (facility["services"] for facility in document["facilities"])
    lyon["ward"] |= {"capacity": 2, "units": 3}
    for offer in (*lyon.values(), *dijon.values()):
        offer |= {"dormancy": {"week": "7"}, "recall_fee": "4"}
    return document


class World:
    """Each method named in CRASHES or OPERATIONS is a fault."""

    def __init__(self, seed, kinds):
        self.rng = rng = random.Random(seed)
        self.settings, self.kafka, self.redis, self.group = KafkaSettings(), Kafka(), Redis(), Group(self)
        self.topics = self.settings.topics
        self.plan = TopicPlan(self.topics, (self.topics.arrivals,), PARTITIONS)
        self.kinds = kinds or (CRASHES | OPERATIONS if rng.random() < 0.5 else CRASHES)
        plain = [catalog(market=m, policy=rng.choices(["greedy", "paper", "guarded"], [6, 3, 1])[0]) for m in PLAIN]
        beds = with_beds(catalog(market=BEDS, policy=rng.choice(["greedy", "guarded"])))
        self.markets = {document["market"]: setting(document) for document in (*plain, beds)}
        self.sent, self.staying, self.bad, self.day = [], [], 0, 0
        self.credits = {}  # by charge: the command, and the events in the journal before it
        self.faults, self.damaged, self.processes = Counter(), set(), {}
        self.advice, self.must_publish_again, self.refusals = Accepted(), False, 0
        self._later = asyncio.get_running_loop().call_later
        self._supervisors = [asyncio.create_task(self._supervise(slot)) for slot in range(rng.choice([1, 2, 2, 3]))]

    async def _supervise(self, slot):
        while True:
            accepted = self.advice if self.rng.random() < 0.7 else Accepted()
            self.must_publish_again |= accepted.journal
            self.processes[slot] = process = Process(self, accepted)
            ending = await asyncio.shield(process.task)
            self._later(SESSION_S, self.group.expire, process)
            if isinstance(ending, Refusal):
                assert any(topic in str(ending) for topic in self.damaged), f"a refusal without a cause: {ending}"
                self.refusals += 1
                journal, ledger = (f"--accept-{name}-loss" in str(ending) for name in ("journal", "ledger"))
                self.advice = Accepted(self.advice.journal or journal, self.advice.ledger or ledger)
            elif ending and not isinstance(ending, KafkaTrouble):
                raise ending
            await asyncio.sleep(self.rng.random() * 0.3)

    async def pass_time(self, seconds):
        await asyncio.sleep(seconds)
        for task in (*self._supervisors, self.group.task):
            task.done() and task.result()

    # The load

    def publish(self, events):
        count = len(self.kafka.topics[self.topics.arrivals].logs)
        for event in events:
            row = self.rng.randrange(1, 10**6), None, encode_arrival(event)  # producers' clocks prove nothing
            self.kafka.append(self.topics.arrivals, partition_of(event.market, count), [row])

    def publish_one_more(self, day):
        rng = self.rng
        costs = {"lyon": rng.choice([0, 30, 200]), "dijon": rng.choice([0, 30, 200])}
        event = arrival(f"a{len(self.sent)}", day, costs=costs, market=rng.choice(MARKETS))
        # Operations may reorder the input, and the audit must know where a departure stood.
        if event["market"] == BEDS and self.staying and self.kinds is CRASHES and rng.random() < 0.4:
            event = departure(self.staying.pop(rng.randrange(len(self.staying))), day, "12:00") | {"market": BEDS}
        elif event["market"] == BEDS:
            event |= {"size": rng.choice([1, 1, 2]), "stay_days": rng.choice([1, 2, 5, "open"])}
            self.staying += [event["id"]] * (event["stay_days"] == "open")
        self.sent += checked([event])
        self.publish(self.sent[-1:])
        if rng.random() < 0.1:
            self.bad += 1
            self.kafka.append(self.topics.arrivals, 0, [(self.bad, None, b"not JSON")])

    def ask_for_a_credit(self):
        """Of any charge in the ledger. Now and then it is the last one over again."""
        rng, topic = self.rng, self.rng.choice(ledger_topics(self.topics))
        if self.credits and rng.random() < 0.3:
            self.command(next(reversed(self.credits.values()))[0])
        elif records := self.kafka.ever_committed[topic]:
            charge = json.loads(line := rng.choice(records).value)
            if float(charge.get("amount", 0)) > 0 and (name := charge["id"]) not in self.credits:
                credit = Credit(market=charge["market"], record=name, id=name, amount=rng.choice([None, "0.01"]))
                request = journal.new_request_id(NOW, name)
                command = journal.GiveCredit(credit.market, request, credit.model_dump_json().encode(), line)
                self.credits[name] = command, self.routed()
                self.command(command)

    def routed(self):
        records = (record for log in self.kafka.topics[self.topics.journal].logs for record in log.committed())
        entries = (journal.decode_entry(record.value, "") for record in records)
        return {encode_arrival(e) for entry in entries if isinstance(entry, journal.Routed) for e in entry.events}

    def command(self, *commands):
        rows = [(0, None, journal.encode_entry(command)) for command in commands]
        self.kafka.append(self.topics.journal, partition_of(commands[0].market, PARTITIONS), rows)

    # Crashes

    def _any(self):
        return self.processes[self.rng.randrange(len(self.processes))]

    def request_lost(self):
        self._any().mishap = "request lost"

    def reply_lost(self):
        self._any().mishap = "reply lost"

    def request_late(self):
        self._any().mishap = "request arrives after its timeout"

    def kill(self, process=None):
        (process or self._any()).kill()
        return True

    def stop(self):
        self._any().stop()
        return True

    def freeze(self, process=None):
        if (process := process or self._any()).awake.is_set() and not process.dead:
            process.awake.clear()
            self._later(SESSION_S, self.group.expire, process)
            self._later(self.rng.random() * 2.5 * SESSION_S, process.awake.set)
            return True
        return False

    def kill_at_a_step(self):
        self._any().at_step = self.rng.choice(STEPS), self.kill

    def freeze_at_a_step(self):
        self._any().at_step = self.rng.choice(STEPS), self.freeze

    def reached(self, step):
        process = CURRENT.get()
        if process.at_step and process.at_step[0] == step and not process.dead:
            (_, fault), process.at_step = process.at_step, None
            self.faults[f"{fault.__name__} at a step"] += fault(process)

    def rebalance(self):
        self.group.changed.set()
        return True

    def redis_fails(self):
        self.redis.error = self.rng.choice(REDIS_ERRORS)
        self._later(self.rng.random() * 1.5, setattr, self.redis, "error", None)
        return True

    def redis_flushed(self):
        self.redis.save()
        self.redis.hashes.clear()
        return True

    def redis_rolled_back(self):
        """As after a failover to a replica that was behind."""
        self.redis.save()
        self._later(self.rng.random(), self.redis.roll_back)
        return True

    def failover_at_a_takeover(self):
        self.redis.save()
        self._any().at_step = "decider.fenced", self.failover

    def failover(self, _):
        self._later(self.rng.random() * 0.006, self.redis.roll_back)
        return True

    def redis_loses_a_row(self):
        tables = [rows for key, rows in sorted(self.redis.hashes.items()) if rows and not key.endswith(":meta")]
        return bool(tables and (rows := self.rng.choice(tables)).pop(self.rng.choice(sorted(rows))))

    def changelog_compacted(self):
        self.rng.choice(self.kafka.topics[self.topics.changelog].logs).compact()
        return True

    def group_offsets_expire(self):
        self.kafka.offsets.clear()
        return True

    # Operations

    def remake(self, name, partitions=None):
        if topic := self.kafka.topics.get(name):
            self.damaged.add(name)
            self.kafka.delete(name)
            self.kafka.create(name, partitions or len(topic.logs), topic.config)
        return bool(topic)

    def input_remade(self):
        held = {record.value for log in self.kafka.topics[self.topics.arrivals].logs for record in log.committed()}
        unread = held - self.routed()
        self.remake(self.topics.arrivals, self.rng.randint(1, 3))
        self.publish([event for event in self.sent if encode_arrival(event) in unread])
        for _ in range(self.rng.choice([0, 15])):
            self.publish_one_more(self.day)
        return True

    def input_grown(self):
        self.damaged.add(self.topics.arrivals)
        self.kafka.topics[self.topics.arrivals].logs.append(Log())
        return True

    def journal_remade(self):
        return self.remake(self.topics.journal)

    def journal_trimmed(self):
        self.damaged.add(self.topics.journal)
        log = self.rng.choice(self.kafka.topics[self.topics.journal].logs)
        log.first = log.end
        return True

    def ledger_remade(self):
        return self.remake(self.rng.choice(ledger_topics(self.topics)))

    def layout_lost(self):
        return self.remake(self.topics.layout)

    # The episode

    def ledger(self, market):
        key, seen = market.encode(), self.kafka.ever_committed
        records = (json.loads(r.value) for topic in ledger_topics(self.topics) for r in seen[topic] if r.key == key)
        return sorted(records, key=lambda record: record["seq"])

    def _is_calm(self):
        """Whether every worker is ready, and all the input has been routed and decided."""
        unwell = (p.dead or p.health.unready.texts() or p.health.stale.texts() for p in self.processes.values())
        read, done = (self.topics.arrivals, self.topics.journal), self.kafka.offsets
        logs = {(topic, n): log for topic in read for n, log in enumerate(self.kafka.topics[topic].logs)}
        return not any(unwell) and all(each in done and done[each].offset == log.end for each, log in logs.items())

    async def settle(self):
        for _ in range(200):
            await self.pass_time(0.3)
            if self._is_calm():
                return
        raise AssertionError(f"the workers are stuck: {[p.health.unready.texts() for p in self.processes.values()]}")

    async def run(self, faults):
        rng = self.rng
        while len(self.kafka.topics) < len(self.plan.configs()):
            await self.pass_time(0.1)
        for market, each in self.markets.items():
            request, data = journal.new_request_id(NOW, market), zlib.compress(each.catalog.to_json())
            self.command(journal.CatalogPart(market, request, 0, data), journal.SetCatalog(market, request, 1, 1))
        await self.settle()
        while (count := self.faults.total()) < faults:
            self.day = count * DAYS // faults
            if rng.random() < 0.3:
                self.publish_one_more(self.day)
            if rng.random() < 0.03:
                self.ask_for_a_credit()
            (name,) = rng.choices(list(self.kinds), list(self.kinds.values()))
            if getattr(self, name)():  # one that waits for a request or a step is counted when it strikes
                self.faults[name.replace("_", " ")] += 1
            await self.pass_time(rng.expovariate(rng.choice([100, 30, 5])))
        if rng.random() < 0.1:
            await self._lose_the_changelog()
        else:
            await self._finish()

    async def _calm_down(self):
        for process in self.processes.values():
            process.mishap = process.at_step = None
        await self.pass_time(3)  # for late requests, and for a check of the topics
        self.rebalance()  # the group's offsets, by which calm is judged, are then reported afresh
        await self.settle()

    async def _finish(self):
        await self._calm_down()
        if self.must_publish_again:
            self.publish(self.sent)
            for command, _ in self.credits.values():
                self.command(command)
            await self.settle()
        for market in MARKETS:
            self.command(journal.Close(market, journal.new_request_id(NOW, "close"), LAST_DAY.toordinal()))
        await self.settle()
        await self.pass_time(2.5)
        for market, each in self.markets.items():
            ledger, events = self.ledger(market), [event for event in self.sent if event.market == market]
            audit = Audit(each, events)
            audit.check(ledger)
            assert len(audit.served) == sum(type(event) is CheckedArrival for event in events), "an arrival was lost"
            asked = sorted(name for name, (command, _) in self.credits.items() if command.market == market)
            assert sorted(r["credits"] for r in ledger if "credits" in r) == asked, "a credit was lost or repeated"
            assert self.damaged or ledger == self._undisturbed(market), "the ledger differs from an undisturbed run's"
        rejections = [json.loads(r.value)["id"] for r in self.kafka.ever_committed[self.topics.outputs["rejection"]]]
        assert len(set(rejections)) == len(rejections), "a rejection was repeated"
        assert len(rejections) == self.bad or self.damaged, "a rejection was lost"
        for number, log in enumerate(self.kafka.topics[self.topics.changelog].logs):
            rows = {record.key: record.value for record in log.committed()}
            assert self.redis.rows(number) == {k: v for k, v in rows.items() if v}, "Redis has not caught up"

    def _undisturbed(self, market):
        run, events = Undisturbed(self.markets[market]), [event for event in self.sent if event.market == market]
        for command, before in self.credits.values():
            if command.market == market:
                run.events = [event for event in events if encode_arrival(event) in before]
                run.credit(Credit.model_validate_json(command.credit), json.loads(command.charge))
        run.events = events
        return run.ledger(LAST_DAY)

    def work(self):
        """What the faults fell upon."""
        arrivals = sum(type(event) is CheckedArrival for event in self.sent)
        terms = sum("term" in record and "credits" not in record for record in self.ledger(BEDS))
        return Counter(arrivals=arrivals, departures=len(self.sent) - arrivals, credits=len(self.credits), terms=terms)

    async def _lose_the_changelog(self):
        """With all else that remembers. Nothing can mend this, so the workers must refuse for ever."""
        self.remake(self.topics.changelog), self.redis_flushed(), self.group_offsets_expire(), self.rebalance()
        self.redis.save()
        self.faults["changelog remade"] += 1
        await self.pass_time(7)
        before = self.refusals
        await self.pass_time(1)
        assert self.refusals > before, "the refusal has worn off"
        assert all(process.health.unready.texts() for process in self.processes.values()), "a worker goes on"
        for market, each in self.markets.items():
            served = {record.get("arrival_id") for record in self.ledger(market)}
            Audit(each, [event for event in self.sent if event.id in served]).check(self.ledger(market))

    async def close(self):
        for task in (*self._supervisors, self.group.task):
            task.cancel()
        for process in self.processes.values():
            process.kill()
        await asyncio.sleep(0.1)


def episode(seed, faults=200, kinds=None):
    """Gives the faults that struck, and the work done. Raises if the verdict is bad."""

    async def run():
        world = World(seed, kinds)
        with mock.patch.multiple(probes, reached=world.reached, now_us=lambda: NOW):
            try:
                await world.run(faults)
            finally:
                await world.close()
        return world.faults, world.work()

    logging.disable()
    try:
        with asyncio.Runner(loop_factory=JumpingLoop) as runner:
            return runner.run(run())
    finally:
        logging.disable(logging.NOTSET)
