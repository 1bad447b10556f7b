"""A linear program built from arrays of rows and columns, and solved by HiGHS. The index ABSENT stands for none."""

import highspy
import numpy as np
from numpy.typing import ArrayLike

from .instance import Flags, Floats, Ints

ABSENT = -1


def _numbered(where: Flags, first: int) -> Ints:
    return np.where(where, np.cumsum(where).reshape(where.shape) + first - 1, ABSENT)


def _picked(values: ArrayLike, where: Flags) -> Floats:
    picked: Floats = np.broadcast_to(values, where.shape)[where].astype(np.float64)
    return picked


class Program:
    """Minimises. Every column is at least 0."""

    def __init__(self) -> None:
        self.size = 0  # the number of coefficients
        self._columns: list[Floats] = []  # each block has costs, upper bounds, and whether they are whole numbers
        self._rows: list[Floats] = []  # lower and upper bounds
        self._terms: list[tuple[Ints, Ints, Floats]] = []

    def columns(self, where: Flags, cost: ArrayLike = 0, most: ArrayLike = np.inf, whole: ArrayLike = False) -> Ints:
        first = sum(block.shape[1] for block in self._columns)
        self._columns.append(np.array([_picked(values, where) for values in (cost, most, whole)]))
        return _numbered(where, first)

    def rows(self, where: Flags, most: ArrayLike, *terms: tuple[Ints, ArrayLike], equal: bool = False) -> Ints:
        """Each says that its sum is at most, or `equal` to, `most`. A term is columns and their coefficients."""
        rows = _numbered(where, sum(block.shape[1] for block in self._rows))
        self._rows.append(np.array([_picked(most if equal else -np.inf, where), _picked(most, where)]))
        for columns, coefficients in terms:
            self.add(rows, columns, coefficients)
        return rows

    def add(self, rows: Ints, columns: Ints, coefficients: ArrayLike) -> None:
        """More terms for these rows. The three broadcast together."""
        rows, columns = np.broadcast_arrays(rows, columns)
        where = (rows != ABSENT) & (columns != ABSENT)
        self._terms.append((rows[where], columns[where], _picked(coefficients, where)))
        self.size += len(self._terms[-1][0])

    def solver(self) -> "Solver":
        return Solver(
            np.hstack(self._columns), np.hstack(self._rows), *map(np.concatenate, zip(*self._terms, strict=True))
        )


class Solver:
    def __init__(self, columns: Floats, rows: Floats, row: Ints, column: Ints, coefficient: Floats):
        cost, self._most, whole = columns
        self._whole, count = np.flatnonzero(whole).astype(np.int32), len(cost)
        cells, cell = np.unique(row * count + column, return_inverse=True)
        starts = np.searchsorted(cells // count, np.arange(rows.shape[1])).astype(np.int32)
        self._highs = highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in (("output_flag", False), ("threads", 1), ("mip_abs_gap", 0.5)):
            highs.setOptionValue(option, value)
        highs.addVars(count, np.zeros(count), self._most)
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), cost)
        values = np.bincount(cell, coefficient).astype(np.float64)
        highs.addRows(len(starts), rows[0], rows[1], len(cells), starts, (cells % count).astype(np.int32), values)

    def _values(self) -> Floats:
        """By column, with a last one of 0 for ABSENT."""
        return np.append(self._highs.getSolution().col_value, 0)

    def confine(self, columns: Ints, least: Floats, most: Floats | float) -> None:
        most = np.minimum(most, self._most[columns])
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), np.minimum(least, most), most)

    def relaxed(self, seconds: float) -> tuple[float, Floats] | None:
        """The optimum with fractions allowed, if it is found in time. Long stays make simplex slow, even when warm."""
        self._highs.clearSolver()
        self._highs.setOptionValue("solver", "ipx")
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + max(seconds, 0.1))
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return self._highs.getInfo().objective_function_value, self._values()

    def whole(self, seconds: float, gap: float) -> tuple[float, Floats | None]:
        """A lower bound, and the best solution in whole numbers that was found."""
        highs, count = self._highs, len(self._whole)
        if not count:
            return self.relaxed(seconds) or (0, None)
        highs.changeColsIntegrality(count, self._whole, np.ones(count, np.uint8))
        highs.setOptionValue("time_limit", max(seconds, 0.1))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.run()
        if highs.getModelStatus() not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit):
            return 0, None
        info = highs.getInfo()
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        return max(0.0, info.mip_dual_bound), self._values() if found else None
