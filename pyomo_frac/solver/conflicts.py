"""Finds a few linear constraints and bounds of an infeasible model that cannot hold together."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from pyomo.core.expr import identify_variables
from scipy import sparse

from pyomo_frac.clock import Clock, Stop
from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.evaluation import scales_of
from pyomo_frac.reading.origin import name_of
from pyomo_frac.reading.reading import Reading
from pyomo_frac.subsolvers.lp.program import LinearProgram, Resources
from pyomo_frac.subsolvers.protocol import Backend

# The search gets as long as the solve took, or this long if that is more.
_LEAST_SECONDS = 2.0
_MOST_LPS = 300
# Multipliers below this share of the largest one are noise.
_NEGLIGIBLE_MULTIPLIER = 1e-11


class _System:
    """The sides of the linear rows and the bounds, each as a row `<= limit` of its own."""

    def __init__(self, reading: Reading, resources: Resources) -> None:
        problem, self._resources = reading.problem, resources
        is_usable = np.append(~problem.nonlinear_rows, np.ones(problem.size, bool))
        if reading.copied is not None:
            # Big-M rows depend on bounds that the conflict would then fail to name.
            is_usable[reading.copied.big_m_rows] = False
        rows = sparse.vstack([problem.rows[:, : problem.size], sparse.identity(problem.size)], format="csr")
        limits = np.concatenate([-problem.row_lower, -problem.lower, problem.row_upper, problem.upper])
        #: For each side, its place among all lower sides and bounds, followed by all upper ones.
        self.places = np.flatnonzero(np.tile(is_usable, 2) & (limits < np.inf))
        self._rows = sparse.csr_array(sparse.vstack([-rows, rows], format="csr")[self.places])
        self._limits, self._scales = limits[self.places], scales_of(problem)

    def conflicts(self, sides: Ints) -> bool:
        """Whether these sides are proved to have no common point."""
        self._resources.clock.check()
        rows, limits = self._rows[sides], self._limits[sides]
        if rows.nnz == 0 or (limits[np.diff(rows.indptr) == 0] < 0).any():
            return bool((limits < 0).any())
        columns = np.unique(rows.indices)
        free, no_limit = np.full(len(columns), np.inf), np.full(len(sides), -np.inf)
        rows, scales = rows[:, columns], self._scales[columns]
        program = LinearProgram(self._resources, rows, no_limit, limits, -free, free, scales)
        return program.minimize(np.zeros(len(columns))).bound == np.inf

    def suspects(self) -> Ints:
        """The sides with a nonzero multiplier in the LP that minimizes the largest violation."""
        count, size = self._rows.shape
        sizes: Floats = abs(self._rows) @ self._scales
        sizes[sizes == 0] = 1.0
        rows = sparse.csr_array(sparse.hstack([self._rows, sparse.csr_array(-sizes[:, None])], format="csr"))
        lower, upper = np.append(np.full(size, -np.inf), 0.0), np.full(size + 1, np.inf)
        sides = np.full(count, -np.inf), self._limits
        program = LinearProgram(self._resources, rows, *sides, lower, upper, np.append(self._scales, 1.0))
        duals = program.minimize(np.append(np.zeros(size), 1.0)).duals
        if duals is None:
            return np.arange(count)
        weights = np.abs(duals) * sizes
        return np.flatnonzero(weights > _NEGLIGIBLE_MULTIPLIER * weights.max())

    def reductions(self) -> Iterator[Ints]:
        """Ever smaller sets of sides that conflict, by deleting halves, then quarters, and so on."""
        everything: Ints = np.arange(len(self.places))
        sides = self.suspects() if len(everything) else everything
        if not self.conflicts(sides):
            if not self.conflicts(everything):
                return
            sides = everything
        else:
            yield sides
        length = len(sides)
        while length > 1:
            length, start = (length + 1) // 2, 0
            while start < len(sides):
                if self._resources.solves >= _MOST_LPS:
                    return
                rest = np.delete(sides, slice(start, start + length))
                if self.conflicts(rest):
                    yield (sides := rest)
                else:
                    start += length
        yield sides


def _names(reading: Reading, places: Ints) -> tuple[str, ...]:
    problem, count = reading.problem, len(reading.constraints)
    own = set(reading.own_columns)
    constraints, bounds = [], []
    sides = [divmod(place, count + problem.size) for place in places.tolist()]
    for is_upper, place in sorted(sides, key=lambda pair: pair[1]):
        if place < count:
            constraints.append(name_of(reading.constraints[place]))
            fixed = (x for x in identify_variables(reading.sides[place][1]) if x.fixed)
            bounds += [f"{variable.name} fixed at {variable.value:.10g}" for variable in fixed]
        elif (column := place - count) in own:
            variable, end = reading.variables[column], (problem.upper if is_upper else problem.lower)[column]
            if variable.fixed and end == variable.value:
                bounds.append(f"{variable.name} fixed at {end:.10g}")
            else:
                bounds.append(f"{variable.name} {'<=' if is_upper else '>='} {end + 0.0:.10g}")
    return tuple(dict.fromkeys(constraints + bounds))


def conflict_of(reading: Reading, backend: Callable[[], Backend], clock: Clock) -> tuple[str, ...]:
    """The names of the members of a conflict. There are none if the linear rows show none in time."""
    resources = Resources(backend, Clock(min(clock.remaining, max(clock.elapsed, _LEAST_SECONDS))))
    system = _System(reading, resources)
    smallest: Ints = np.zeros(0, np.int64)
    # The model is proved infeasible, and whatever ends this search leaves that standing.
    with suppress(Stop, KeyboardInterrupt):
        for sides in system.reductions():
            smallest = sides
    return _names(reading, system.places[smallest])
