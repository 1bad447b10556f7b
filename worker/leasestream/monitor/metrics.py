"""Prometheus metrics. A market's totals are read from its committed state, so they always equal its ledger."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from leasestream.contract.errors import REJECTION_CODES
from leasestream.contract.records import COST_KINDS
from leasestream.contract.times import SECOND_US, day_start_us
from leasestream.market.books import CONNECTIONS, LEASES
from leasestream.market.market import Market
from leasestream.market.summary import Fill, fill
from leasestream.solver.board import UNLIMITED

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.5, 1, 2.5, 5, 10, 30, 120)
_MARKET_METRICS: dict[str, tuple[type[CounterMetricFamily | GaugeMetricFamily], str, tuple[str, ...]]] = {
    "cost": (CounterMetricFamily, "Charged to date, in the market's currency.", ("currency", "kind", "service")),
    "open_day_cost": (GaugeMetricFamily, "Billed so far on the open day, less credits.", ("currency", "kind")),
    "credits": (CounterMetricFamily, "Credited to date. The bill is the cost less this.", ("currency", "kind")),
    "policy_cost": (CounterMetricFamily, "Running cost of each policy inside `guarded`.", ("currency", "policy")),
    "guard_overrides": (CounterMetricFamily, "Times that the guard overrode the planner.", ()),
    "leases_bought": (CounterMetricFamily, "Leases bought to date.", ()),
    "leases_active": (GaugeMetricFamily, "Offers under lease and open today.", ("service",)),
    "offers_dormant": (GaugeMetricFamily, "Offers open and not leased today.", ("service",)),
    "load": (GaugeMetricFamily, "Places taken, at offers that have a capacity.", ("service",)),
    "places": (GaugeMetricFamily, "Places under lease there.", ("service",)),
    "room": (GaugeMetricFamily, "Places that would be free if every unit were leased.", ("service",)),
    "units_leased": (GaugeMetricFamily, "Units under lease there.", ("service",)),
    "units_max": (GaugeMetricFamily, "Units that can be leased there.", ("service",)),
    "clients_present": (GaugeMetricFamily, "Clients whose stay has not ended.", ()),
    "stays_timed_out": (CounterMetricFamily, "Open stays that ended without a departure.", ()),
    "arrivals_served": (CounterMetricFamily, "Arrivals served to date.", ()),
    "arrivals_late": (CounterMetricFamily, "Arrivals served after their own day.", ()),
    "arrivals_repeated": (CounterMetricFamily, "Identical repeats dropped.", ()),
    "open_day_timestamp_seconds": (GaugeMetricFamily, "When the open day began. Absent once ended.", ("clock",)),
    "market_stopped": (GaugeMetricFamily, "1 if an exception has stopped the market.", ()),
}
_Sample = tuple[str, tuple[str, ...], float]


def _samples(market: Market) -> Iterator[_Sample]:
    books, catalog, services = market.books, market.catalog, market.schedule.terms.services
    unit, figures = 10**catalog.decimals, market.policy.figures()
    for kind, totals, today, credited in zip(COST_KINDS, books.by_service, books.today, books.credited, strict=True):
        yield "credits", (catalog.currency, kind), credited / unit
        yield "open_day_cost", (catalog.currency, kind), today / unit
        for service, total in zip(services, totals, strict=True):
            yield "cost", (catalog.currency, kind, service), total / unit
    for service, live, buyable in zip(services, market.holdings.live, market.board.buyable, strict=True):
        yield "leases_active", (service,), 0 if market.ended else live.count(1)
        dormant = int.from_bytes(buyable) & ~int.from_bytes(live)
        yield "offers_dormant", (service,), 0 if market.ended else dormant.bit_count()
    for policy in ("planner", "competitive", "pay_as_you_go"):
        if policy in figures:
            yield "policy_cost", (catalog.currency, policy), figures[policy] / unit
    yield from _capacity_samples(market)
    yield "clients_present", (), market.stays.present
    yield "stays_timed_out", (), market.stays.timed_out
    yield "guard_overrides", (), figures.get("overrides", 0)
    yield "leases_bought", (), books.closed_counts[LEASES] + books.today_counts[LEASES]
    yield "arrivals_served", (), books.closed_counts[CONNECTIONS] + books.today_counts[CONNECTIONS]
    yield "arrivals_late", (), books.late
    yield "arrivals_repeated", (), market.repeats
    if not market.ended:
        yield "open_day_timestamp_seconds", (catalog.clock,), day_start_us(market.day, market.zone) / SECOND_US


def _capacity_samples(market: Market) -> Iterator[_Sample]:
    fills: dict[int, list[Fill]] = {}
    for service, facility, offered in (
        market.board.each_offer() if market.board.has_capacities and not market.ended else ()
    ):
        if offered.capacity != UNLIMITED:
            fills.setdefault(service, []).append(fill(market, (service, facility)))
    for service, each in fills.items():
        for name, values in zip(
            ("load", "places", "room", "units_leased", "units_max"), zip(*each, strict=True), strict=True
        ):
            yield name, (market.schedule.terms.services[service],), sum(values)


class Metrics:
    def __init__(self, registry: CollectorRegistry):
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry
        self._shown: dict[int, dict[str, list[_Sample]]] = {}  # by partition and market; read by the HTTP thread
        counter = partial(Counter, namespace="leasestream", registry=registry)
        gauge = partial(Gauge, namespace="leasestream", registry=registry)
        timer = partial(Histogram, namespace="leasestream", registry=registry, buckets=_SECONDS)
        self.rejected = counter("arrivals_rejected", "Rejections committed by this process.", ["code"])
        self.input_lost = counter("input_lost_records", "Input that retention took before it was read.")
        self.lag = gauge("lag_records", "Records waiting in this worker's partitions.", ["stage"])
        self.partitions = gauge("partitions", "Partitions assigned to this worker.", ["stage", "state"])
        self.unread = gauge("unread_partitions", "Partitions that no worker in the group reads.", ["topic"])
        self.redis_up = gauge("redis_up", "1 if Redis answers and is up to date with this worker.")
        self.kafka_up = gauge("kafka_up", "1 if Kafka answers.")
        self.decisions = timer("decision_seconds", "From the router's stamp to the commit, by batch.")
        self.commits = timer("commit_seconds", "One Kafka transaction.")
        self.recoveries = timer("recovery_seconds", "Taking over one partition.", ["source"])
        for code in REJECTION_CODES:
            self.rejected.labels(code)
        for stage in ("router", "decider"):
            self.lag.labels(stage)
            self.partitions.labels(stage, "ready")
            self.partitions.labels(stage, "waiting")
        self.recoveries.labels("redis")
        self.recoveries.labels("changelog")
        ProcessCollector(registry=registry)
        registry.register(self)

    def count(self, rejection_codes: list[str], received_us: list[int], now_us: int) -> None:
        for code in rejection_codes:
            self.rejected.labels(code).inc()
        for stamp in received_us:
            self.decisions.observe(max(0, now_us - stamp) / SECOND_US)

    def show(
        self,
        partition: int,
        changed: Iterable[str],
        running: Mapping[str, Market],
        stopped: Mapping[str, Market | None],
    ) -> None:
        shown = dict(self._shown.get(partition, {}))
        for name in (*changed, *stopped):
            market = running.get(name) or stopped.get(name)
            shown[name] = [*(_samples(market) if market else ()), ("market_stopped", (), name in stopped)]
        self._shown = self._shown | {partition: shown}

    def hide(self, partition: int) -> None:
        self._shown = {number: markets for number, markets in self._shown.items() if number != partition}

    def collect(self) -> Iterable[Metric]:
        families = {
            name: kind(f"leasestream_{name}", text, labels=("market", *labels))
            for name, (kind, text, labels) in _MARKET_METRICS.items()
        }
        for markets in self._shown.values():
            for market, samples in markets.items():
                for name, labels, value in samples:
                    families[name].add_metric((market, *labels), float(value))
        return families.values()
