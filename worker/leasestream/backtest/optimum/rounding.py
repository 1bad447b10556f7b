"""From the program's optimum in fractions to a plan in whole units.

It rounds the units held on each day, and not the leases: once those are whole, the cheapest leases that supply them
are whole too, since each covers a run of days.
"""

from collections.abc import Callable

import numpy as np

from .instance import Floats, Plan
from .model import Model
from .program import Solver

_WAVES = 8  # in which the offers are fixed, so that the later ones can make up for the rounding


def round_off(model: Model, solver: Solver, values: Floats, seconds_left: Callable[[], float]) -> Plan:
    """The offers with the largest units come first, and the clients last."""
    order = np.argsort(-model.instance.capacity.max(axis=0), kind="stable")
    for offers in np.array_split(order, min(_WAVES, len(order))):
        columns, units = model.held[:, offers].ravel(), model.units_in(values)[:, offers].ravel()
        for least, most in ((units.round(), units.round()), (np.ceil(units), np.inf)):
            solver.confine(columns, least, most)
            if seconds_left() > 0 and (solved := solver.relaxed(seconds_left())):
                values = solved[1]
                break
    return model.plan(values)
