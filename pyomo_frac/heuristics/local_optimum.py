"""The one entry point to local optimization. It finds points and proves nothing.

An NLP solver that the user named goes first. Then SLSQP takes a small problem, L-BFGS-B a large one without
rows, and POUNCE any other.
"""

import dataclasses
import warnings
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, remembered
from pyomo_frac.core.terms import Absolute, Maximum
from pyomo_frac.heuristics.box_descent import descend_in_a_box
from pyomo_frac.heuristics.lifted_nlp import in_batches, lifted_nlp
from pyomo_frac.run.state import Run, shared_in_run

# SLSQP works on dense matrices, and is unreliable with nonlinear equalities in more than a few variables.
_SLSQP_VARIABLES, _SLSQP_VARIABLES_WITH_EQUALITIES = 300, 12
# Its limits on the Jacobian's size. Fixed integers leave degenerate rows, which only the lifted NLP removes.
_SLSQP_ENTRIES, _SLSQP_ENTRIES_WITH_INTEGERS = 150_000, 2000
# It converges only linearly on a nonsmooth problem, where the last digits are too expensive.
_SMOOTH_TOLERANCE, _NONSMOOTH_TOLERANCE = 1e-13, 1e-9
_UNDEFINED_OBJECTIVE = 1e30
_ITERATIONS = 150
# The user's solver proves nothing, so one call gets only a share of the time left.
_EXTERNAL_TIME_SHARE, _MIN_EXTERNAL_SECONDS = 0.3, 0.2
_LPS_PER_SLSQP_STEP, _LPS_PER_POUNCE_STEP = 1.0, 3.0

if np.lib.NumpyVersion(scipy.__version__) < "1.16.0":
    # The old SLSQP warns when rounding takes a step past a bound. Filters belong to the whole process, and
    # threads cannot safely set and restore them, so this one message stays filtered.
    warnings.filterwarnings("ignore", "Values in x were outside", RuntimeWarning, r"scipy\.optimize\._slsqp")


def local_optimum(
    problem: Problem, run: Run, start: Floats, external: bool = False, is_relaxed: bool = False
) -> Floats | None:
    """A point near a local optimum, with the integers fixed unless it `is_relaxed`.

    `external` asks for the solver of the option `nlp_solver` first.
    """
    start = start[: problem.size] if is_relaxed else evaluator_of(problem).snap(start[: problem.size])
    problem = in_batches(problem)
    smooth, maxima = _epigraph(problem)
    if len(maxima):
        levels = np.nan_to_num(evaluator_of(problem).extend(start)[maxima])
        found = local_optimum(smooth, run, np.append(start, levels), external, is_relaxed)
        return None if found is None else found[: problem.size]
    is_fixed = problem.integer & (not is_relaxed)
    lower, upper = (np.where(is_fixed, start, ends) for ends in (problem.lower, problem.upper))
    count = int((lower < upper).sum())
    if count == 0:
        return None
    solver, seconds = run.settings.local_solver, _EXTERNAL_TIME_SHARE * run.clock.remaining
    if external and solver is not None and seconds > _MIN_EXTERNAL_SECONDS:
        run.resources.solves += 1
        found = solver.solve(dataclasses.replace(problem, lower=lower, upper=upper), start, seconds)
        start = start if found is None else found
    run.resources.solves += 1
    has_equalities = (problem.nonlinear_rows & (problem.row_lower == problem.row_upper)).any()
    max_variables = _SLSQP_VARIABLES_WITH_EQUALITIES if has_equalities else _SLSQP_VARIABLES
    max_entries = _SLSQP_ENTRIES_WITH_INTEGERS if is_fixed.any() else _SLSQP_ENTRIES
    is_small = count <= max_variables and count * problem.rows.shape[0] <= max_entries
    retries = _retries(problem, run)
    if is_small:
        found, steps = _Slsqp(problem, start, lower < upper, run.clock).solve()
        run.statistics.effort_beside_lps += _LPS_PER_SLSQP_STEP * steps
        if run.value < np.inf or is_relaxed or _is_feasible(problem, found):
            return found
        retries.allowance += _LPS_PER_SLSQP_STEP * (steps + 1)
        if retries.allowance <= 0:
            return found
    elif (found := descend_in_a_box(problem, run, start, lower, upper)) is not None:
        return found
    found, steps = lifted_nlp(problem).solve(start, lower, upper, _ITERATIONS, run.clock)
    run.statistics.effort_beside_lps += _LPS_PER_POUNCE_STEP * steps
    if is_small and not _is_feasible(problem, found):
        retries.allowance -= _LPS_PER_POUNCE_STEP * steps
    return found


@dataclasses.dataclass
class _Retries:
    """Until a run has a point, POUNCE retries where SLSQP fails. On an infeasible problem that is all waste.

    So beyond a first allowance, in LPs, failed retries may cost only as much as SLSQP's failures.
    """

    allowance: float = _LPS_PER_POUNCE_STEP * _ITERATIONS


@shared_in_run
def _retries(problem: Problem, run: Run) -> _Retries:
    return _Retries()


def _is_feasible(problem: Problem, x: Floats | None) -> bool:
    return x is not None and evaluator_of(problem).feasible_value(x) < np.inf


@remembered
def _epigraph(problem: Problem) -> tuple[Problem, Ints]:
    """The problem with a new variable and rows for each maximum that it minimizes, and their columns."""
    objective, editor = problem.objective, ProblemEditor(problem)
    columns = objective.columns[(objective.columns >= problem.size) & (objective.coefficients > 0)]
    maxima = [c for c in columns if isinstance(problem.term_at(c).function, Maximum)]
    for column in maxima:
        level, weight = editor.add_variable(), objective.dense(problem.width)[column]
        swap = [(weight, level), (-weight, Affine.of_column(column))]
        editor.objective = Affine.total([(1.0, editor.objective), *swap])
        for piece in problem.term_at(column).arguments:
            editor.add_row(Affine.total([(1.0, piece), (-1.0, level)]), -np.inf, 0.0)
    return editor.finish().problem if maxima else problem, np.array(maxima, dtype=int)


class _Slsqp:
    """SciPy's SLSQP on scaled variables and rows."""

    def __init__(self, problem: Problem, start: Floats, free: Any, clock: Clock) -> None:
        self._problem, self._evaluator, self._clock = problem, evaluator_of(problem), clock
        self._start, self._free = start, np.flatnonzero(free)
        self._scales = self._evaluator.scales[self._free]
        touched = abs(problem.rows) @ np.concatenate([free, np.ones(len(problem.terms))]) > 0
        self._rows = np.flatnonzero(touched)
        self._matrix = problem.rows[self._rows]
        self._nonlinear = np.flatnonzero(problem.nonlinear_rows[self._rows])
        self._linear_part = sparse.csc_array(self._matrix)[:, self._free].toarray() * self._scales
        self._weights = np.zeros((self._evaluator.layout.width, 1 + len(self._nonlinear)))
        self._weights[:, 0] = self._evaluator.cost
        self._weights[: problem.width, 1:] = self._matrix[self._nonlinear].toarray().T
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
        return np.append(_UNDEFINED_OBJECTIVE, np.nan_to_num(values[1:])) if np.isnan(z).any() else values

    def _jacobian(self, y: Floats) -> Floats:
        z = self._extended(y)
        if self._slopes is None:
            slopes = self._evaluator.pull_back(z, self._weights)[self._free].T * self._scales
            self._slopes = np.vstack([slopes[:1], self._linear_part])
            self._slopes[1 + self._nonlinear] = slopes[1:]
            np.nan_to_num(self._slopes, copy=False, posinf=1e8, neginf=-1e8)
        return self._slopes

    def solve(self) -> tuple[Floats | None, int]:
        from scipy.optimize import Bounds, minimize  # slow to import, and linear models never need it

        problem, start = self._problem, self._start[self._free] / self._scales
        values, jacobian = self._values(start), self._jacobian(start)
        if values[0] == _UNDEFINED_OBJECTIVE:
            return None, 0
        sizes = np.abs(jacobian).max(1)
        sizes[0] = min(sizes[0], 10 * abs(values[0]) or np.inf)
        row_factors = 1 / np.where(sizes > 0, sizes, 1.0)
        least, most = problem.row_lower[self._rows], problem.row_upper[self._rows]

        def constraint(kind: str, rows: Ints, signs: Floats) -> dict[str, Any]:
            factors, sides = signs * row_factors[rows + 1], np.where(signs > 0, least[rows], most[rows])
            return {
                "type": kind,
                "fun": lambda y: factors * (self._values(y)[rows + 1] - sides),
                "jac": lambda y: factors[:, None] * self._jacobian(y)[rows + 1],
            }

        equal = np.flatnonzero(least == most)
        if len(equal) > len(start):
            return None, 0
        which_side, unequal = np.nonzero(np.isfinite([least, most]) & (least < most))
        kinds = ("eq", equal, np.ones(len(equal))), ("ineq", unequal, 1.0 - 2 * which_side)
        is_smooth = not any(isinstance(term.function, Absolute | Maximum) for term in problem.terms)
        tolerance = _SMOOTH_TOLERANCE if is_smooth else _NONSMOOTH_TOLERANCE
        result = minimize(
            lambda y: row_factors[0] * self._values(y)[0],
            start,
            jac=lambda y: row_factors[0] * self._jacobian(y)[0],
            method="SLSQP",
            bounds=Bounds(problem.lower[self._free] / self._scales, problem.upper[self._free] / self._scales),
            constraints=[constraint(kind, rows, signs) for kind, rows, signs in kinds if len(rows)],
            options={"maxiter": _ITERATIONS, "ftol": tolerance},
        )
        return self._full(result.x) if np.isfinite(result.x).all() else None, result.get("nfev", 0)
