"""Notes each day's offers and clients during a replay, so that hindsight honours every rule that the market does."""

from array import array
from collections.abc import Sequence

from leasestream.contract.catalog import PolicyName
from leasestream.contract.errors import LeasestreamError
from leasestream.market.market import Market
from leasestream.market.stays import Stay, Stays
from leasestream.solver.board import Board, Offer
from leasestream.solver.cover import Cover
from leasestream.solver.holdings import Purchase, Rest
from leasestream.solver.occupancy import Occupancy, Visit
from leasestream.solver.policy import PastClient, Policy
from leasestream.solver.reach import NO_LINK, Client, Link
from leasestream.solver.registry import policy_class

STILL_THERE = 1 << 62


class TooLarge(LeasestreamError):
    def __init__(self) -> None:
        super().__init__("this history is too large for the offline optimum: use a shorter stretch of it")


def wants(client: Client) -> tuple[tuple[int, tuple[Link, ...]], ...]:
    return tuple([(service, tuple(reach.through(NO_LINK))) for service, reach in client])


class Recorder(Policy):
    """Decides as the policy named does. Each table is flat, with the columns that its comment gives.

    A *moment* is a day's opening, or a run of arrivals with no departure among them: a load peaks at the end of one.
    A *demand* is a day and a set of services, each with the facilities in reach.
    """

    def __init__(self, market: Market, name: PolicyName, largest: int):
        super().__init__(market.holdings)
        self.offers: dict[Offer, int] = {}
        self.ends: list[list[tuple[int, int]]] = []  # by day and type: the first day after a lease, and after a term
        self.slots = array("q")  # day, offer, fee, capacity, units, units granted, whether it is for sale, recall fee
        self.prices = array("q")  # day, type, offer, price, whether it is a dormancy term
        self.moments = array("q")  # day
        self.needs = array("q")  # demand, and the number of its links for one service
        self.links = array("q")  # offer, cost, facility
        self.clients = array("q")  # demand, size, first moment, last moment
        self.looks: list[tuple[int, int]] = []  # a hash of what a policy sees of a client that it places, and its row
        self.stayers: list[int] = []  # the rows of the clients who take places, or stay
        self._name, self._largest = name, largest
        self._policy = policy_class(name, self.board)(self.holdings)
        self._demands: dict[object, int] = {}  # today's
        self._demands_before, self._has_peaked = 0, True
        market.stays = self.stays = _WatchedStays(self)
        market.use_policy(self)

    def _offer(self, service: int, facility: int) -> int:
        return self.offers.setdefault((service, facility), len(self.offers))

    def open_day(self, board: Board) -> None:
        super().open_day(board)
        if type(self._policy) is not (wanted := policy_class(self._name, board)):
            self._policy = wanted(self.holdings)
        self._policy.open_day(board)
        self.moments.append(board.day - board.start)
        self._demands_before, self._demands, self._has_peaked = self._demands_before + len(self._demands), {}, True

    def _note(self, client: Client, size: int) -> object:
        board, wanted = self.board, wants(client)
        if self._has_peaked:
            self.moments.append(board.day - board.start)
            self._has_peaked = False
        if (demand := self._demands.get(wanted)) is None:
            demand = self._demands[wanted] = self._demands_before + len(self._demands)
            for service, links in wanted:
                usable = [link for link in links if link[1] in board.offers[service]]
                usable = [(cost, facility) for cost, facility in usable if (service, facility) not in board.closed]
                self.needs.extend((demand, len(usable)))
                self.links.extend([n for cost, f in usable for n in (self._offer(service, f), cost, f)])
            if len(self.links) > 3 * self._largest:
                raise TooLarge
        self.clients.extend((demand, size, len(self.moments) - 1, len(self.moments) - 1))
        return wanted

    def note_entry(self) -> int:
        """The client just served stays. Gives its row."""
        self.clients[-1] = STILL_THERE
        self.stayers.append(len(self.clients) // 4 - 1)
        return self.stayers[-1]

    def note_leaving(self, row: int) -> None:
        self.clients[4 * row + 3], self._has_peaked = len(self.moments) - 1, True

    def serve(self, client: Client) -> Sequence[Purchase]:
        self._note(client, 1)
        return self._policy.serve(client)

    def place(self, client: Client, visit: Visit) -> tuple[Sequence[Purchase], Cover]:
        self.looks.append((hash((self.board.day, self._note(client, visit.size), visit)), len(self.clients) // 4 - 1))
        return self._policy.place(client, visit)

    def renew(self, offer: Offer, units: int) -> Sequence[Purchase]:
        return self._policy.renew(offer, units)

    def learn_stays(self, clients: Sequence[PastClient]) -> None:
        self._policy.learn_stays(clients)

    def rest(self) -> Sequence[Rest]:
        return self._policy.rest()

    def close_day(self) -> Sequence[Purchase]:
        board, day = self.board, len(self.ends)
        for service, facility, terms in board.each_offer():
            offer, for_sale = self._offer(service, facility), board.buyable[service][facility]
            granted = sum(units for last_day, units in terms.granted if last_day >= board.day)
            fee = terms.fee * for_sale
            self.slots.extend((day, offer, fee, terms.capacity, terms.units, granted, for_sale, terms.recall_fee))
            for is_term, options in enumerate((board.renewals((service, facility)), terms.dormancy * for_sale)):
                self.prices.extend([n for _, price, kind in options for n in (day, kind, offer, price, is_term)])
        kinds, after = range(len(board.lengths)), 1 - board.start
        self.ends.append([(board.last_day(kind) + after, board.last_day_of_rest(kind) + after) for kind in kinds])
        if len(self.prices) > 5 * self._largest:
            raise TooLarge
        return self._policy.close_day()


class Placements(Stays):
    """Keeps the offers of each client who takes places, or stays."""

    def __init__(self, occupancy: Occupancy):
        super().__init__(occupancy)
        self.offers: list[tuple[Offer, ...]] = []

    def enter(self, key: bytes, stay: Stay) -> None:
        super().enter(key, stay)
        self.offers.append(stay.offers)


class _WatchedStays(Placements):
    def __init__(self, recorder: Recorder):
        super().__init__(recorder.holdings.occupancy)
        self._recorder = recorder
        self._recorded: dict[tuple[bytes, str], int] = {}

    def enter(self, key: bytes, stay: Stay) -> None:
        row, before = self._recorder.note_entry(), self.present
        super().enter(key, stay)
        if self.present == before:  # its departure came first
            self._recorder.note_leaving(row)
        else:
            self._recorded[key, stay.source] = row

    def leave(self, key: bytes, stay: Stay) -> None:
        super().leave(key, stay)
        self._recorder.note_leaving(self._recorded.pop((key, stay.source)))
