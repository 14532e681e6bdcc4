"""What the package asks of a subsolver."""

from __future__ import annotations

import enum
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats, Ints, Mask, Sparse
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.tolerances import ROUNDING


class Lp(NamedTuple):
    """Minimize `cost @ x` over `row_lower <= rows @ x <= row_upper` and `lower <= x <= upper`."""

    cost: Floats
    rows: Sparse
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Mask | None = None

    def magnified(self, factor: float) -> Lp:
        """The LP whose point and duals are `factor` times those of this one."""
        row_lower, row_upper, lower, upper = (factor * ends for ends in self[2:6])
        return Lp(factor * self.cost, self.rows, row_lower, row_upper, lower, upper, self.integer)

    def violation(self, point: Floats) -> float:
        """The largest violation of a row or a bound."""
        levels = self.rows @ point
        excesses = self.row_lower - levels, levels - self.row_upper, self.lower - point, point - self.upper
        return float(np.concatenate(excesses).max(initial=0.0))

    @property
    def entry_rows(self) -> Ints:
        """The row of each stored entry."""
        return np.repeat(np.arange(self.rows.shape[0]), np.diff(self.rows.indptr))

    def summand_ranges(self) -> Bounds:
        """The least and the largest value of each entry times its column, rounded outward."""
        entries = self.rows.data
        ends = np.where(entries == 0, 0.0, entries * np.array([self.lower, self.upper])[:, self.rows.indices])
        least, most = ends.min(0), ends.max(0)
        return least - ROUNDING * np.abs(least), most + ROUNDING * np.abs(most)


class Outcome(enum.Enum):
    optimal = "optimal"
    infeasible = "infeasible"
    unbounded = "unbounded"
    #: A limit, a failure, or "infeasible or unbounded". It proves nothing.
    unclear = "unclear"


@dataclass
class Answer:
    """What a backend says of one solve. It gives what it has; the caller checks it."""

    outcome: Outcome
    point: Floats | None = None
    #: Row multipliers `y` with reduced costs `cost - rows.T @ y`: positive where a lower side binds.
    #: For an infeasible LP, a Farkas ray of either orientation.
    duals: Floats | None = None
    #: The dual bound of a MILP, also when a limit stopped it.
    bound: float | None = None
    #: `rows.T @ duals` over the loaded rows, if the backend computed it from their exact data.
    priced: Floats | None = None
    message: str = ""


#: Told of a MILP's progress: a new point or None, and the dual bound. What it raises ends the solve.
Watcher = Callable[[Floats | None, float], None]


class LpBackend(Protocol):
    """A minimized LP that is loaded once, then changed and solved again. Infinite bounds are allowed.

    A RuntimeError from any method says that the solver failed, and the search goes on with a new backend.
    Other errors are mistakes in this package, and reach the user.
    """

    def load(self, rows: Sparse, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats) -> None:
        """Start afresh with these rows and columns, and no cost."""

    def set_cost(self, cost: Floats) -> None: ...

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None: ...

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """Change entries of rows that `add_rows` made."""

    def add_rows(self, starts: Ints, columns: Ints, values: Floats, lower: Floats, upper: Floats) -> None:
        """Append rows. Row i has the entries `starts[i]:starts[i + 1]`."""

    def delete_rows(self, rows: Ints) -> None:
        """Delete rows that `add_rows` made, given in rising order. Later rows move up."""

    def solve(self, seconds: float, cold: bool = False, key: Hashable = None) -> Answer:
        """Solve the LP. `cold` asks to forget the last basis and to take the most careful route.

        Solves with the same `key` have the same cost, so the basis of one is a good start for the next.
        """


class Backend(LpBackend, Protocol):
    """An LP backend that also solves MILPs."""

    #: The largest cost up to which scaling a MILP's costs makes the solver see smaller ones.
    largest_integer_cost: float

    def solve_integer(
        self, integer: Mask, seconds: float, rel_gap: float, abs_gap: float, watcher: Watcher
    ) -> Answer:
        """Solve with the `integer` columns integral, for this call only. Calling `watcher` is optional."""


class LocalSolver(Protocol):
    """Finds local optima. Nothing it returns is trusted."""

    #: Why the latest solve gave no point.
    failure: str

    @property
    def is_available(self) -> bool: ...

    def solve(self, problem: Problem, start: Floats, seconds: float) -> Floats | None:
        """Values of the variables near a local optimum, integrality ignored, or None on failure."""
