"""Local optimization of a problem with its integers fixed. It finds points and proves nothing."""

import dataclasses
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, remembered
from pyomo_frac.core.terms import Maximum
from pyomo_frac.run.state import Run

# SLSQP works on dense matrices. Beyond these sizes the work goes to an NLP solver, if there is one.
_DENSE_VARIABLES, _DENSE_CELLS = 300, 150_000
_ITERATIONS = 150
_UNDEFINED = 1e30
_SHARE, _SHARE_IF_CHOSEN, _SECONDS_BEFORE_EXTERNAL, _SHORTEST_CALL = 0.1, 0.3, 3.0, 0.2


def local_optimum(problem: Problem, run: Run, start: Floats, external: bool = False) -> Floats | None:
    """A point near a local optimum. `external` asks for the NLP solver even if the problem is small."""
    start = evaluator_of(problem).snap(start[: problem.size])
    smooth, maxima = _epigraph(problem)
    if len(maxima):
        found = local_optimum(
            smooth, run, np.append(start, evaluator_of(problem).extend(start)[maxima]), external
        )
        return None if found is None else found[: problem.size]
    lower, upper = (np.where(problem.integer, start, ends) for ends in (problem.lower, problem.upper))
    count = int((lower < upper).sum())
    if count == 0:
        return None
    small = count <= _DENSE_VARIABLES and count * problem.rows.shape[0] <= _DENSE_CELLS
    # Unless it was asked for, an outside solver waits until its start no longer shows in the time.
    is_due = external or (not small and run.clock.elapsed > _SECONDS_BEFORE_EXTERNAL)
    if is_due and _seconds_for(run) > _SHORTEST_CALL and (solver := run.settings.local_solver()) is not None:
        run.resources.solves += 1
        found = solver.solve(dataclasses.replace(problem, lower=lower, upper=upper), start, _seconds_for(run))
        if found is not None and np.isfinite(found).all():
            start = np.clip(found, lower, upper)
            if not small:
                return start
    if not small:
        return None
    run.resources.solves += 1
    return _Dense(problem, start, lower < upper, run.clock).solve()


def _seconds_for(run: Run) -> float:
    """A local solver proves nothing, so all its calls together get only a share of the time."""
    if run.settings.local_solver_chosen:
        return _SHARE_IF_CHOSEN * run.clock.remaining
    spent = run.statistics.tallies["heuristic", "local NLP solve"].seconds
    return max(min(_SHARE * run.clock.elapsed - spent, _SHARE * run.clock.remaining), 0.0)


@remembered
def _epigraph(problem: Problem) -> tuple[Problem, Ints]:
    """The problem with a new variable and rows for each maximum that it minimizes, and their columns."""
    objective, editor = problem.objective, ProblemEditor(problem)
    columns = objective.columns[(objective.columns >= problem.size) & (objective.coefficients > 0)]
    maxima = [c for c in columns if isinstance(problem.term_at(c).function, Maximum)]
    for column in maxima:
        level, weight = editor.add_variable(), objective.dense(problem.width)[column]
        editor.objective = Affine.total(
            [(1.0, editor.objective), (weight, level), (-weight, Affine.of_column(column))]
        )
        for piece in problem.term_at(column).arguments:
            editor.add_row(Affine.total([(1.0, piece), (-1.0, level)]), -np.inf, 0.0)
    return editor.finish().problem if maxima else problem, np.array(maxima, dtype=int)


class _Dense:
    """SciPy's SLSQP on scaled variables and rows."""

    def __init__(self, problem: Problem, start: Floats, free: Any, clock: Clock) -> None:
        self._problem, self._evaluator, self._clock = problem, evaluator_of(problem), clock
        self._start, self._free = start, np.flatnonzero(free)
        self._scales = self._evaluator.scales[self._free]
        touched = abs(problem.rows) @ np.concatenate([free, np.ones(len(problem.terms))]) > 0
        self._rows = np.flatnonzero(touched)
        self._matrix = problem.rows[self._rows]
        self._curved = np.flatnonzero(problem.nonlinear_rows[self._rows])
        self._straight = sparse.csc_array(self._matrix)[:, self._free].toarray() * self._scales
        self._weights = np.zeros((self._evaluator.layout.width, 1 + len(self._curved)))
        self._weights[:, 0], self._weights[: problem.width, 1:] = (
            self._evaluator.cost,
            self._matrix[self._curved].toarray().T,
        )
        self._last: tuple[bytes, Floats] | None = None
        self._slopes: Floats | None = None

    def _full(self, y: Floats) -> Floats:
        x = self._start.copy()
        x[self._free] = y * self._scales
        return np.clip(x, self._problem.lower, self._problem.upper)

    def _extended(self, y: Floats) -> Floats:
        if self._last is None or self._last[0] != y.tobytes():
            self._clock.check()
            self._last, self._slopes = (y.tobytes(), self._evaluator.extend(self._full(y))), None
        return self._last[1]

    def _values(self, y: Floats) -> Floats:
        """The objective, then the rows."""
        z = self._extended(y)
        values = np.append(self._evaluator.cost @ z, self._matrix @ z[: self._problem.width])
        return np.append(_UNDEFINED, np.nan_to_num(values[1:])) if np.isnan(z).any() else values

    def _jacobian(self, y: Floats) -> Floats:
        z = self._extended(y)
        if self._slopes is None:
            slopes = self._evaluator.pull_back(z, self._weights)[self._free].T * self._scales
            self._slopes = np.vstack([slopes[:1], self._straight])
            self._slopes[1 + self._curved] = slopes[1:]
            np.nan_to_num(self._slopes, copy=False, posinf=1e8, neginf=-1e8)
        return self._slopes

    def solve(self) -> Floats | None:
        from scipy.optimize import Bounds, minimize  # slow to import, and linear models never need it

        problem, start = self._problem, self._start[self._free] / self._scales
        values, jacobian = self._values(start), self._jacobian(start)
        if values[0] == _UNDEFINED:
            return None
        sizes = np.abs(jacobian).max(1)
        sizes[0] = min(sizes[0], 10 * abs(values[0]) or np.inf)
        row_factors = 1 / np.where(sizes > 0, sizes, 1.0)
        least, most = problem.row_lower[self._rows], problem.row_upper[self._rows]

        def constraint(kind: str, rows: Any, signs: Floats, sides: Floats) -> dict[str, Any]:
            factors = signs * row_factors[rows + 1]
            return {
                "type": kind,
                "fun": lambda y: factors * (self._values(y)[rows + 1] - sides),
                "jac": lambda y: factors[:, None] * self._jacobian(y)[rows + 1],
            }

        equal = np.flatnonzero(least == most)
        below, above = (np.flatnonzero(np.isfinite(side) & (least < most)) for side in (least, most))
        signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        constraints = [
            constraint("eq", equal, np.ones(len(equal)), least[equal]),
            constraint(
                "ineq", np.concatenate([below, above]), signs, np.concatenate([least[below], most[above]])
            ),
        ]
        if len(equal) > len(start):
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            result = minimize(
                lambda y: row_factors[0] * self._values(y)[0],
                start,
                jac=lambda y: row_factors[0] * self._jacobian(y)[0],
                method="SLSQP",
                bounds=Bounds(
                    problem.lower[self._free] / self._scales, problem.upper[self._free] / self._scales
                ),
                constraints=[entry for entry in constraints if len(entry["fun"](start))],
                options={"maxiter": _ITERATIONS, "ftol": 1e-13},
            )
        return self._full(result.x) if np.isfinite(result.x).all() else None
