"""One service's requests in a crowd, for as long as its plan stands: what `Desk.choose` does, on arrays."""

import numpy as np

from ..crowd import Crowd
from ..reach import AREA_BITS, Ints, Reach, cost_of, unpacked
from .cells import Companion
from .desk import LARGE_SAVING, Desk
from .prices import Prices


class QuietRequests:
    """`held` is from `Crowd.nearest`, and in reach. `clients` is the number before the first who calls for more."""

    def __init__(self, desk: Desk, place: int, prices: Prices, live: list[bytearray], crowd: Crowd, held: Ints):
        self._desk, self._crowd, self._live = desk, crowd, live[desk.service]
        self._buyable, today = prices.board.buyable[desk.service], desk.today
        first, second, both = crowd.needs
        self._asking = asking = ((first == place) | (second == place)).nonzero()[0]
        own, other = np.where(first == place, held[:2], held[1::-1]).take(asking, 1)
        others = [pair[pair[0] == desk.service] if pair[0] != pair[1] else -1 for pair in crowd.pairs]
        self._companions, self._detours = np.array(others).take(both.take(asking)), cost_of(other)

        # From here on, arrays are by site and request. A site is a facility that is not leased and might be.
        self._sites = sites = sorted({f for f in prices.entries if not self._live[f]}.union(today.plan))
        links, (cost, facility) = crowd.links.take(sites, 0).take(asking, 1), unpacked(own)
        self._nearer = links < own
        savings = np.maximum(cost - cost_of(links), 0)
        self._slack = np.empty((len(sites), len(asking) + 1))
        self._slack[:, 0], self._slack[:, 1:] = [today.slack.get(f, prices.entry[f]) for f in sites], savings
        np.subtract.accumulate(self._slack, 1, out=self._slack)
        for service in {pair[pair[0] == desk.service] for pair in crowd.pairs if desk.service in pair} - {desk.service}:
            leased = np.frombuffer(live[service], np.bool_)
            savings[leased.take(sites)] += self._detours * ((self._companions == service) & ~leased.take(facility))
        has_plan = today.target or today.quiet_days
        bars = np.array([LARGE_SAVING * prices.entry[f] if has_plan and f not in today.plan else -1 for f in sites])
        calls = (self._nearer & ((savings > bars[:, None]) | (self._slack[:, 1:] < 0))).any(0)
        self.clients: int = asking.item(calls.argmax()) if calls.any() else len(crowd)

    def note(self, clients: int) -> None:
        """Of the first so many clients, as if each had been served."""
        desk, crowd = self._desk, self._crowd
        if not (count := int(self._asking.searchsorted(clients))):
            return
        missed = zip(self._sites, self._slack[:, count].tolist(), self._nearer[:, :count].any(1).tolist(), strict=True)
        desk.today.slack |= {site: slack for site, slack, is_missed in missed if is_missed}
        desk.changed = True
        asking, companions = self._asking[:count], self._companions[:count]
        areas, cells, observe = crowd.areas.take(asking), desk.demand.cells, desk.demand.observe
        for request, area in enumerate((areas | companions + 1 << AREA_BITS).tolist()):
            if (cell := cells.get(area)) and cell.today:
                cell.today += 1
            else:
                companion = (
                    Companion(companions.item(request), self._detours.item(request)) if area >> AREA_BITS else None
                )
                observe(Reach((), area, crowd.rows[asking.item(request)]), self._buyable, self._live, companion)
