"""A mixed-integer programme that grows a constraint at a time, on HiGHS. It knows nothing of grids.

Each switch between two linear pieces gets the narrowest range that the relaxation so far can prove. Most
then need no binary at all.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np

from ffc_grid.arrays import Floats

# Every range from the solver is widened by this, which is well beyond its own tolerances.
SLACK = 1e-6
# They only look for solutions, and most searches end by showing that there is none.
_HEURISTICS = "rins", "rens", "root_reduced_cost", "feasibility_jump"


class NotProved(Exception):
    pass


@dataclass(frozen=True)
class Linear:
    """A weight for each of the programme's first variables, and a constant."""

    weights: Floats
    constant: float = 0.0
    __array_ufunc__ = None  # so that a numpy number times this is this

    def __add__(self, other: "Linear | float") -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.weights, self.constant + other)
        short, long = sorted((self.weights, other.weights), key=len)
        weights = long.copy()
        weights[: len(short)] += short
        return Linear(weights, self.constant + other.constant)

    def __mul__(self, factor: float) -> "Linear":
        return Linear(self.weights * factor, self.constant * factor)

    def __neg__(self) -> "Linear":
        return self * -1

    def __sub__(self, other: "Linear | float") -> "Linear":
        return self + -other

    def __rsub__(self, other: float) -> "Linear":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def at(self, values: Floats) -> float:
        return float(self.weights @ values[: len(self.weights)]) + self.constant


ZERO = Linear(np.zeros(0))


def total(terms: Iterable[Linear]) -> Linear:
    return sum(terms, ZERO)


def mean(terms: Sequence[Linear]) -> Linear:
    return total(terms) * (1 / len(terms))


class Range(NamedTuple):
    low: float
    high: float

    def shifted(self, by: float) -> "Range":
        return Range(self.low + by, self.high + by)

    def times(self, sign: int) -> "Range":
        return self if sign > 0 else Range(-self.high, -self.low)


class Stage(NamedTuple):
    columns: int
    rows: int


class Search(NamedTuple):
    bound: float  # the solver's dual bound
    values: Floats | None  # the best solution that it found


def _solver() -> Any:
    solver: Any = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    return solver


class Programme:
    def __init__(self) -> None:
        self._relaxed = _solver()
        # Only the objective changes from one solve to the next, so the primal simplex goes on from its basis.
        self._relaxed.setOptionValue("presolve", "off")
        self._relaxed.setOptionValue("simplex_strategy", 4)
        self._lows: list[float] = []
        self._highs: list[float] = []
        self.binaries: list[int] = []

    def __len__(self) -> int:
        return len(self._lows)

    def variable(self, low: float, high: float) -> Linear:
        self._relaxed.addVar(low, high)
        self._lows.append(low)
        self._highs.append(high)
        return Linear(np.eye(1, len(self), len(self) - 1)[0])

    def binary(self) -> Linear:
        self.binaries.append(len(self))
        return self.variable(0, 1)

    def require(self, value: Linear, low: float = 0.0, high: float = math.inf) -> None:
        used = np.flatnonzero(value.weights)
        self._relaxed.addRow(low - value.constant, high - value.constant, len(used), used, value.weights[used])

    def named(self, value: Linear) -> Linear:
        """A variable that equals a long sum, so that later rows stay short."""
        variable = self.variable(*self.rough_range(value))
        self.require(variable - value, 0, 0)
        return variable

    def rough_range(self, value: Linear) -> Range:
        """From each variable's own range."""
        count = len(value.weights)
        ends = value.weights * np.array([self._lows[:count], self._highs[:count]])
        return Range(float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())).shifted(value.constant)

    def highest(self, value: Linear) -> float:
        """In the relaxation, and so for every solution."""
        if not value.weights.any():
            return value.constant
        self._aim(self._relaxed, value)
        for _ in range(2):
            self._relaxed.run()
            if (status := self._relaxed.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                return value.constant - float(self._relaxed.getObjectiveValue()) + SLACK
            self._relaxed.clearSolver()  # an old basis can have gone bad
        raise NotProved(f"HiGHS ended a relaxation as {status.name}")

    def range(self, value: Linear) -> Range:
        return Range(-self.highest(-value), self.highest(value))

    def positive_part(self, value: Linear, known: Range | None = None) -> Linear:
        """max(value, 0), exactly."""
        low, high = known or self.rough_range(value)
        if not known and low < 0 < high:
            high = self.highest(value)
            low = -self.highest(-value) if high > 0 else low
        if high <= 0:
            return ZERO
        if low >= 0:
            return value
        part, is_positive = self.variable(0, high), self.binary()
        self.require(part - value)
        self.require(high * is_positive - part)
        self.require(value - low * (1 - is_positive) - part)
        return part

    def larger(self, one: Linear, other: Linear) -> Linear:
        return one + self.positive_part(other - one)

    def smaller(self, one: Linear, other: Linear) -> Linear:
        return one - self.positive_part(one - other)

    def stage(self) -> Stage:
        return Stage(len(self), self._relaxed.getNumRow())

    def search(
        self, value: Linear, stage: Stage, beyond: float, gap: float, nodes: int, wants_a_solution: bool = False
    ) -> Search:
        """The highest `value` with whole binaries, in the programme as it was at `stage`, if above `beyond`."""
        solver, now = _solver(), self.stage()
        solver.passModel(self._relaxed.getLp())
        binaries = [column for column in self.binaries if column < stage.columns]
        solver.changeColsIntegrality(len(binaries), binaries, [1] * len(binaries))
        solver.deleteRows(now.rows - stage.rows, np.arange(stage.rows, now.rows))
        self._aim(solver, value)
        used = np.flatnonzero(value.weights)
        solver.addRow(beyond - value.constant, math.inf, len(used), used, value.weights[used])
        for option, setting in (("mip_abs_gap", gap), ("mip_rel_gap", 0.0), ("mip_max_nodes", nodes)):
            solver.setOptionValue(option, setting)
        for heuristic in _HEURISTICS:
            solver.setOptionValue(f"mip_heuristic_run_{heuristic}", wants_a_solution)
        solver.run()
        status, info = solver.getModelStatus(), solver.getInfo()
        if status == highspy.HighsModelStatus.kInfeasible:
            return Search(beyond, None)
        if status not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kSolutionLimit):
            raise NotProved(f"HiGHS ended a search as {status.name}")
        lowest = info.mip_dual_bound if binaries else info.objective_function_value
        values = np.array(solver.getSolution().col_value) if solver.getSolution().value_valid else None
        return Search(max(beyond, value.constant - lowest + SLACK), values)

    def _aim(self, solver: Any, value: Linear) -> None:
        costs = np.pad(-value.weights, (0, len(self) - len(value.weights)))
        solver.changeColsCost(len(self), np.arange(len(self)), costs)
