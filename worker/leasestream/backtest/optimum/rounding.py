"""From the program's optimum in fractions to a plan in whole units.

It rounds the units held on each day, and not the leases: once those are whole, the cheapest leases that supply them
are whole too, since each covers a run of days.
"""

from collections.abc import Callable

import numpy as np

from .instance import Floats, Instance, Plan
from .model import Model

_UP_FROM = 0.4  # a place too few costs more than a place too many


def round_off(model: Model, values: Floats, waves: int, seconds_left: Callable[[], float]) -> Plan:
    """The offers are fixed in waves, those with the largest units first, so that the later ones can make up for the
    rounding. The clients come last. Each wave takes about as long as the first optimum did."""
    solver, places = model.program.solver(), model.capacity.max(axis=0)
    order = np.argsort(-places, kind="stable")
    rounded = order[: np.count_nonzero(places > 1) or len(order)]  # units of one place are whole if the clients are
    for offers in np.array_split(rounded, min(waves, len(rounded))):
        columns, units = model.held[:, offers].ravel(), model.units_in(values)[:, offers]
        whole = _carried(model.instance, units, offers.tolist(), places).ravel()
        for least, most in ((whole, whole), (np.ceil(units).ravel(), np.inf)):
            solver.confine(columns, least, most)
            if seconds_left() > 0 and (solved := solver.relaxed(seconds_left())):
                values = solved[1]
                break
    return model.plan(values)


def _carried(instance: Instance, units: Floats, offers: list[int], places: Floats) -> Floats:
    """By day and offer. The places that one offer gains or loses by rounding count at the next of its service."""
    whole, owed = units.copy(), np.zeros((1 + max(service for service, _ in instance.offers), len(units)))
    for column, offer in enumerate(offers):
        service, exact, each = instance.offers[offer][0], units[:, column], max(1, places[offer])
        whole[:, column] = np.clip(
            np.floor(exact + owed[service] / each + 1 - _UP_FROM), np.floor(exact), np.ceil(exact)
        )
        owed[service] += (exact - whole[:, column]) * each
    return whole
