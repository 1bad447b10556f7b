"""A worker on the servers in memory. The code is the real one, from the checks at the start to the last commit; only
the clients of Kafka and Redis, and Faust's consumer and agents, are stood in for."""

import asyncio
import contextvars
from contextlib import asynccontextmanager
from types import SimpleNamespace

import faust
import redis.exceptions
from aiokafka import TopicPartition, errors
from prometheus_client import CollectorRegistry

from leasestream.kafka.cluster import Cluster, Member
from leasestream.kafka.topic_ids import TopicFacts
from leasestream.monitor.health import Health
from leasestream.monitor.metrics import Metrics
from leasestream.pipeline.feed import sizes_of
from leasestream.pipeline.lane import Shared
from leasestream.pipeline.worker import Worker
from leasestream.pipeline.writer import Writers
from leasestream.store.checks import establish
from leasestream.store.redis_rows import _SCAN
from leasestream.store.tables import PartitionTables, declare_tables

from .servers import Transaction

SESSION_S = 1
CURRENT = contextvars.ContextVar("process")
_FAUST = faust.App("simulation", store="redis://")
_METRICS = Metrics(CollectorRegistry())
_METRICS.show = lambda *_: None  # it costs more than a decision


class Process:
    def __init__(self, world, accepted):
        self.world, self.accepted = world, accepted
        self.health, self.app = Health(), App(self)
        self.dead = False
        self.awake = asyncio.Event()
        self.awake.set()
        self.listening = asyncio.Lock()  # the consumer calls one listener at a time
        self.mishap = None  # befalls the next request
        self.at_step = None  # a step, and what to do on reaching it
        self._endings = asyncio.Queue()
        self._context = contextvars.copy_context()
        self._context.run(CURRENT.set, self)
        self.task = self.spawn(self._run())

    def spawn(self, work):
        return asyncio.create_task(work, context=self._context.copy())

    def stop(self):
        self._endings.put_nowait(None)

    def kill(self):
        """No later request has any effect. Those on their way still arrive."""
        self.dead = True
        self.awake.set()
        self.stop()

    async def request(self, effect, *arguments, error=errors.KafkaConnectionError):
        if not self.awake.is_set():
            await self.awake.wait()
        mishap, self.mishap = self.mishap, None
        if mishap:
            self.world.faults[mishap] += 1
        if self.dead or mishap == "request lost":
            await asyncio.sleep(0)
            raise error()
        loop, rng = asyncio.get_running_loop(), self.world.rng
        reply = loop.create_future()

        def arrive():
            try:
                outcome = effect(*arguments), None
            except (errors.KafkaError, redis.exceptions.RedisError) as refusal:
                outcome = None, refusal
            reply.done() or reply.set_result(outcome)

        loop.call_later(rng.random() * (3 if mishap == "request arrives after its timeout" else 0.004), arrive)
        if mishap == "request arrives after its timeout":
            raise error()
        result, refusal = await reply
        if not self.awake.is_set():
            await self.awake.wait()
        if refusal or mishap or self.dead:
            raise refusal or error()
        return result

    async def _run(self):
        """Gives what ended it."""
        workers = []
        serving = asyncio.create_task(self._serve(workers))
        serving.add_done_callback(lambda task: task.cancelled() or self._endings.put_nowait(task.exception()))
        ending = await self._endings.get()
        for worker in workers:
            await worker.stop()
        self.kill()
        serving.cancel()
        return ending

    async def _serve(self, workers):
        world, cluster = self.world, SimulatedCluster(self)
        redis_settings = SimpleNamespace(async_client=lambda: RedisClient(self), address="memory")
        settings = SimpleNamespace(
            kafka=world.settings,
            redis=redis_settings,
            plan=world.plan,
            accepted=self.accepted,
            instance_id=None,
            session_timeout_s=SESSION_S,
        )
        layout = await establish(cluster, world.plan, self.accepted)
        tables = declare_tables(self.app, redis_settings, world.plan.topics, layout)
        own, fail = (Producer(self), Writers(cluster, _METRICS.commits)), self._endings.put_nowait
        workers.append(
            Worker(self.app, Shared(settings, layout, cluster, self.app, *own, tables, _METRICS, self.health, fail))
        )
        await workers[0].run()


class SimulatedCluster(Cluster):
    def __init__(self, process):
        super().__init__(process.world.settings, None, None)
        self._process, self._ask, self._kafka = process, process.request, process.world.kafka
        self._metadata = SimpleNamespace(describe=lambda names: self._ask(self._facts, names))

    def _facts(self, names):
        return {name: TopicFacts(len(t.logs), t.id) for name in names if (t := self._kafka.topics.get(name))}

    async def brokers(self):
        return 1

    async def create(self, wanted):
        await self._ask(lambda: [self._kafka.create(each.name, each.partitions, each.config) for each in wanted])

    async def configs(self, topics):
        return await self._ask(
            lambda: {t: self._kafka.log(t, 0) and self._kafka.topics[t].config for t in sorted(topics)}
        )

    async def ends(self, partitions):
        return await self._ask(lambda: {each: self._kafka.log(*each).end for each in partitions})

    async def beginnings(self, partitions):
        return await self._ask(lambda: {each: self._kafka.log(*each).first for each in partitions})

    async def stable_end(self, topic, number):
        return await self._ask(lambda: self._kafka.log(topic, number).stable_end)

    async def read(self, topic, number, start=None, end=None):
        end = await self.end(topic, number) if end is None else end
        if end > (start or 0):
            for _ in range(30):
                if await self.stable_end(topic, number) >= end:
                    yield self._kafka.log(topic, number).committed(start or 0, end)
                    return
                await asyncio.sleep(0.1)
            raise TimeoutError

    @asynccontextmanager
    async def producer(self, transactional_id=None):
        producer = Producer(self._process)
        if transactional_id:
            await self._ask(self._kafka.fence, transactional_id, producer)
        yield producer

    async def members(self):
        return await self._ask(self._process.world.group.describe)


class Batch(list):
    @property
    def _builder(self):
        return SimpleNamespace(append=lambda _, *row: self.append(row[:3]) or True)

    def record_count(self):
        return len(self)


class Producer:
    def __init__(self, process):
        self._ask, self._kafka = process.request, process.world.kafka
        self.transaction, self.fenced = None, False

    create_batch = Batch

    async def send_batch(self, batch, topic, *, partition):
        return self._ask(self._kafka.append, topic, partition, batch, self.transaction)

    async def begin_transaction(self):
        self.transaction = Transaction("aborted" if self.fenced else "open")

    async def commit_transaction(self):
        await self._ask(self._kafka.end, self.transaction, "committed")

    async def get(self):
        return self

    async def discard(self, producer):
        pass


class RedisClient:
    def __init__(self, process):
        self._process, self._redis, self.connection_pool = process, process.world.redis, self

    def _ask(self, *request):
        return self._process.request(*request, error=redis.exceptions.TimeoutError)

    async def eval(self, script, count, *rest):
        request = self._redis.run, script, rest[:count], rest[count:]
        if script is _SCAN and not self._redis.hashes[rest[1]]:  # most tables are empty, and a request is dear
            return request[0](*request[1:])
        answer = await self._ask(*request)
        return answer if script is _SCAN else answer.encode()

    async def ping(self):
        await self._ask(self._redis.check)

    async def disconnect(self):
        pass


class App:
    """What a worker uses of its Faust app, and of the app's place in the group."""

    member_id = crash_reason = None

    def __init__(self, process):
        self._process, self._world, self._pumps = process, process.world, {}
        self.group = self.consumer = self

    def Table(self, name, options):
        return PartitionTables(_FAUST, name=name, options=options)

    def channel(self, maxsize):
        return SimpleNamespace()

    def agent(self, channel, **_):
        async def only(lane):
            yield lane

        return lambda agent: setattr(channel, "put", lambda lane: agent(only(lane)))

    async def subscribe(self, topics):
        self.topics = set(topics)
        self._world.group.join(self._process)

    async def rejoin(self):
        await self._process.request(self._world.group.changed.set)

    async def stop(self):
        pass

    async def pump(self):
        await asyncio.Future()

    wait_until_stopped = pump

    async def committed(self, partition):
        return await self._process.request(self._world.kafka.offsets.get, partition)

    async def commit(self, offsets):
        await self._process.request(self._world.group.commit, self._process, self._world.group.generation, offsets)

    def follow(self, partition, run):
        if pump := self._pumps.pop(partition, None):
            pump.cancel()
        if run:
            self._pumps[partition] = self._process.spawn(self._fetch(partition, run))

    def made_room(self, partition):
        pass

    async def _fetch(self, partition, run):
        """By name and offset, as aiokafka does: it cannot tell that a topic was made again."""
        kafka = self._world.kafka

        def fetch(position, most):
            log = kafka.log(*partition)
            if not log.first <= position <= log.end:
                raise errors.OffsetOutOfRangeError
            end = min(log.end, position + most)
            more = asyncio.get_running_loop().create_future()
            more.set_result(None) if end < log.end else kafka.waiting[partition].append(more)
            return log.committed(position, end), end, more

        while not self._process.dead:
            try:
                most = self._world.rng.choice((1, 3, 100, 100))
                records, position, more = await self._process.request(fetch, run.fetched_position, most)
            except errors.OffsetOutOfRangeError as error:
                run.feed.receive(run, [], [], run.fetched_position, error)
                return
            except errors.KafkaError:
                await asyncio.sleep(0.2)
                continue
            if position != run.fetched_position:
                run.fetched_position = position
                run.fetched_bytes += sum(sizes := sizes_of(records))
                run.feed.receive(run, records, sizes, position, None)
            await more


class Group:
    """The coordinator. Like Kafka's, it leaves a new partition unassigned until a member asks for a rebalance."""

    def __init__(self, world):
        self._world, self._stable = world, True
        self.members, self.generation, self.changed = {}, 0, asyncio.Event()  # with each member's partitions
        self.task = asyncio.create_task(self._coordinate())

    def join(self, process):
        """Half the time it takes the place of a dead member, as one with an instance id does."""
        last = next((member for member in self.members if member.dead), None)
        if last and self._stable and not self.changed.is_set() and self._world.rng.random() < 0.5:
            self.members[process] = self.members.pop(last)
            process.spawn(self._tell(process, self.members[process]))
        else:
            self.members[process] = []
            self.changed.set()

    def expire(self, process):
        """When its session has run out."""
        if (process.dead or not process.awake.is_set()) and self.members.pop(process, None) is not None:
            self.changed.set()
            process.spawn(self._return(process))

    async def _return(self, process):
        await process.awake.wait()
        await asyncio.sleep(self._world.rng.random())  # until its next heartbeat it believes that nothing has changed
        await self._tell(process, None)
        if not process.dead:
            self.join(process)

    async def _tell(self, process, partitions):
        async with process.listening:
            await process.awake.wait()
            if not process.dead:
                await process.app.revoked()
                if partitions is not None:
                    await process.app.assigned(partitions)

    async def _coordinate(self):
        topics = self._world.kafka.topics
        while await self.changed.wait():
            self._stable = False
            revoking = {process: process.spawn(self._tell(process, None)) for process in self.members}
            while any(not task.done() for process, task in revoking.items() if process in self.members):
                await asyncio.wait([task for task in revoking.values() if not task.done()], timeout=0.2)
            self.changed.clear()
            self.members = {process: [] for process in self.members if not process.dead}
            self.generation, self._stable = self.generation + 1, True
            if order := self._world.rng.sample(list(self.members), len(self.members)):
                for name in sorted(order[0].app.topics & topics.keys()):
                    for number in range(len(topics[name].logs)):
                        self.members[order[number % len(order)]].append(TopicPartition(name, number))
            for process, partitions in self.members.items():
                process.spawn(self._tell(process, partitions))

    def commit(self, process, generation, offsets):
        if process not in self.members or generation != self.generation:
            raise errors.CommitFailedError
        self._world.kafka.offsets.update(offsets)

    def describe(self):
        return [Member(process.app.topics, own) for process, own in self.members.items() if self._stable]
