"""`planner` with capacities: one desk for each service. docs/capacities.md explains the method."""

from collections import Counter
from collections.abc import Iterator, Sequence

from leasestream.contract.records import Reason

from ..board import Board, Offer
from ..holdings import Holdings, Purchase, Rest
from ..occupancy import Visit
from ..planner.prices import fee_saver
from ..policy import PastClient, Row, Rows
from ..reach import Link, Reach
from .desk import Desk
from .placing import ByUnit


class PlannerByUnit(ByUnit):
    reason: Reason = "forecast"

    def __init__(self, holdings: Holdings):
        super().__init__(holdings)
        self.desks = [Desk(service, holdings) for service in range(len(self.board.offers))]
        self._past: list[PastClient] = []  # of a history, with the days that they still had to stay

    def open_day(self, board: Board) -> None:
        super().open_day(board)
        self.desks += [Desk(service, self.holdings) for service in range(len(self.desks), len(board.offers))]
        for desk in self.desks:
            desk.open_day()

    def burdens(self, service: int, shorts: dict[Link, int], visit: Visit) -> dict[Link, float]:
        return self.desks[service].burdens(shorts, visit)

    def placing(self, offer: Offer, link: Link, reach: Reach, visit: Visit) -> None:
        load = self.holdings.occupancy.by_service.get(offer[0], 0) + visit.size
        self.desks[offer[0]].observe(link, reach, visit.size, visit.last_day - self.board.day + 1, visit.is_open, load)

    def lease(self, offer: Offer, units: int, visit: Visit | None) -> list[Purchase]:
        lengths = self.desks[offer[0]].lengths(offer[1], units, visit)
        return [self.purchase(offer, option, count, visit) for option, count in lengths]

    def close_day(self) -> list[Purchase]:
        """Leases the idle units for which that costs less than leaving them dormant."""
        board, purchases = self.board, []
        for service, facility, _ in self.holdings.dormant():
            if saver := fee_saver(board, service, facility):
                units = self.holdings.idle((service, facility))
                purchases.append(saver._replace(units=units, expected_saving=units * (saver.expected_saving or 0)))
        occupancy, tomorrow = self.holdings.occupancy, board.day + 1
        staying, still_open = Counter[int](), Counter[int]()
        for offer in occupancy.load:
            staying[offer[0]] += occupancy.load_on(offer, tomorrow)
            still_open[offer[0]] += sum(n for last, n in occupancy.open.get(offer, {}).items() if last >= tomorrow)
        for desk in self.desks:
            desk.close_day(staying[desk.service], still_open[desk.service])
        return purchases

    def rest(self) -> list[Rest]:
        return [
            Rest(service, facility, option, units)
            for service, facility, _ in self.holdings.dormant()
            if self.board.terms((service, facility)).dormancy
            for option, units in self.desks[service].rests(facility)
        ]

    def learn_stays(self, clients: Sequence[PastClient]) -> None:
        """Each client is taken to have gone to the nearest offer. No one from the history is present at the start."""
        self._count_past()
        for client, size, days, was_open in clients:
            for service, reach in client:
                desk = self.desks[service]
                load = desk.today.overnight + desk.today.size + size
                desk.observe(reach.first(self.board.buyable[service]), reach, size, days, was_open, load)
        self._past = [each._replace(days=each.days - 1) for each in (*self._past, *clients) if each.days > 1]
        still_open = Counter[int]()
        for client, size, _, was_open in self._past:
            still_open.update({service: size * was_open for service, _ in client})
        for desk in self.desks:
            desk.close_day(0, still_open[desk.service])
            desk.today.overnight_open = 0

    def _count_past(self) -> None:
        for client, size, _, was_open in self._past:
            for service, _ in client:
                self.desks[service].today.overnight += size
                self.desks[service].today.overnight_open += size * was_open

    def take_rows(self) -> Iterator[Row]:
        return (("planner", *row) for desk in self.desks for row in desk.take_rows())

    def load(self, rows: Rows) -> None:
        for desk in self.desks:
            desk.load(rows["planner"])
