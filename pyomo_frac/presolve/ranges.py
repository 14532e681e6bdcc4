"""Ranges of forms over the feasible region, found with no more effort than the question needs."""

import dataclasses
import math
from functools import cached_property

import numpy as np

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box, RowPropagator
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of, scales_of
from pyomo_frac.core.problem import Affine, Problem, remembered
from pyomo_frac.core.terms import Ratio
from pyomo_frac.core.tolerances import NOISE, ROUNDING
from pyomo_frac.relaxation.enclosing_simplex import EnclosingSimplex, enclosing_simplex
from pyomo_frac.relaxation.linear import Relaxation, column_scales
from pyomo_frac.relaxation.linear_region import LinearRegion, linear_rows
from pyomo_frac.relaxation.propagator import ROOT_ENTRIES, Propagator, interval_box, linear_system
from pyomo_frac.run.state import Record, Run
from pyomo_frac.subsolvers.lp.program import Solution

_SEARCH_NODES, _MOST_ROUNDS = 3000, 30
# With more rows than this, propagation is tried before an LP.
_ROWS_FOR_PROPAGATION = 100
# A sum is clearly nonzero from this share of its summands on.
_CLEAR_SHARE = 1e-6


def touches_zero(solution: Solution) -> bool:
    """Whether the least value of an LP is zero, but for the last digits of its own summands."""
    return solution.is_nonnegative and solution.value >= -ROUNDING * solution.summands


@remembered
def propagated_box(problem: Problem) -> Box | None:
    """The ranges at which propagation through all rows and terms stalls. None if it leaves no point."""
    layout = evaluator_of(problem).layout
    box = interval_box(layout)
    propagator = Propagator(
        layout, linear_system(layout), column_scales(evaluator_of(problem), box), ROOT_ENTRIES
    )
    return box if propagator.narrow(box, math.inf, _MOST_ROUNDS) else None


def nonzero_range(problem: Problem, form: Affine) -> tuple[float, float] | None:
    """Sides that keep a form away from zero, and that propagation proves for every point with room to spare.

    A rewriting that relies on them adds them as a row, since they may follow from a row that it removes.
    """
    if (box := propagated_box(problem)) is None:
        return None
    least, most = form.interval(box.lower, box.upper)
    nearest = np.clip(0.0, box.lower, box.upper)[form.columns]
    noise = _CLEAR_SHARE * (np.abs(form.coefficients) @ np.abs(nearest) + abs(form.constant))
    return (0.5 * least, math.inf) if least > noise else (-math.inf, 0.5 * most) if most < -noise else None


class Ranges:
    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self._run = problem, run

    @cached_property
    def box(self) -> Box:
        return interval_box(evaluator_of(self.problem).layout)

    @cached_property
    def _unrounded_box(self) -> Box:
        return interval_box(evaluator_of(self.problem).layout, rounding=0.0)

    @cached_property
    def _scales(self) -> np.ndarray:
        return column_scales(evaluator_of(self.problem), self.box)

    @cached_property
    def _region(self) -> LinearRegion:
        return LinearRegion(self.problem, self._run.resources)

    @cached_property
    def _relaxation(self) -> Relaxation:
        everything = Affine.of_dense(np.ones(self.problem.width))
        return Relaxation(self.problem, self._run.resources, [everything, everything.scaled(-1)])

    @cached_property
    def is_polyhedral(self) -> bool:
        """Whether the linear rows describe the feasible region."""
        problem = self.problem
        has_domains = any(t.function.restricts and not isinstance(t.function, Ratio) for t in problem.terms)
        return not (problem.integer.any() or problem.nonlinear_rows.any() or has_domains)

    def scale_of(self, form: Affine) -> float:
        return (
            float(np.abs(form.coefficients * self._scales[form.columns]).max(initial=abs(form.constant)))
            or 1.0
        )

    def by_intervals(self, form: Affine) -> float:
        return form.interval(self.box.lower, self.box.upper)[0]

    @cached_property
    def _propagated_box(self) -> Box:
        """The box that the linear rows imply, on a problem so large that an LP would cost far more."""
        box, (rows, lower, upper) = self.box.copy(), linear_rows(self.problem)
        if rows.shape[0] > _ROWS_FOR_PROPAGATION:
            variables = Box(box.lower[: self.problem.size], box.upper[: self.problem.size])
            propagator = RowPropagator(
                rows, lower, upper, *(np.flatnonzero(np.isfinite(e)) for e in (lower, upper))
            )
            for _ in range(3):
                propagator.narrow(variables)
            box.lower[: self.problem.size], box.upper[: self.problem.size] = variables.lower, variables.upper
        return box

    def by_propagation(self, form: Affine) -> float:
        """A lower bound from the ranges of the variables, or from a row that is a multiple of the form."""
        least = form.interval(self._propagated_box.lower, self._propagated_box.upper)[0]
        if len(form.columns) <= _ROWS_FOR_PROPAGATION:
            return least
        rows, lower, upper = linear_rows(self.problem)
        for index in np.flatnonzero(np.diff(rows.indptr) == len(form.columns))[:_ROWS_FOR_PROPAGATION]:
            entries = slice(*rows.indptr[index : index + 2])
            if np.array_equal(rows.indices[entries], form.columns):
                factors = form.coefficients / rows.data[entries]
                if (factors == factors[0]).all():
                    side = factors[0] * (lower[index] if factors[0] > 0 else upper[index])
                    least = max(least, side - NOISE * abs(side) + form.constant)
        return least

    @cached_property
    def _simplex(self) -> EnclosingSimplex:
        return enclosing_simplex(self.problem)

    def is_positive_on_simplex(self, form: Affine) -> bool:
        """Whether budget rows on variables that start at zero keep an affine form clearly positive."""
        if self.problem.lower.any() or not (self.problem.is_affine(form) and len(self.problem.row_lower)):
            return False
        values = self._simplex.values(form)
        return values is not None and values.min() > _CLEAR_SHARE * values.max() > 0

    def is_zero_at_a_point(self, form: Affine) -> bool:
        """Whether the corner of the box where an affine form is least meets the rows, and makes it zero."""
        problem = self.problem
        if not problem.is_affine(form):
            return False
        corner = np.clip(0.0, problem.lower, problem.upper)
        corner[form.columns] = np.where(
            form.coefficients > 0, problem.lower[form.columns], problem.upper[form.columns]
        )
        return form.at(corner) <= 0 and evaluator_of(problem).meets_linear_rows(corner)

    def by_linear_rows(self, form: Affine) -> Solution:
        return self._region.least(form)

    def is_positive(self, form: Affine) -> bool:
        """Whether the bounds and the linear rows keep a form above zero."""
        if self.by_intervals(form) > 0:
            return True
        return (
            self.problem.is_affine(form)
            and not self.is_zero_at_a_point(form)
            and self.by_linear_rows(form).bound > 0
        )

    def _relaxed(self, form: Affine, rounds: int = _MOST_ROUNDS) -> Solution:
        relaxation = self._relaxation
        return relaxation.minimize(form.dense(len(relaxation.cost)), rounds).plus(form.constant)

    def by_relaxation(self, form: Affine) -> float:
        return self._relaxed(form).bound

    def is_nonnegative_on_box(self, form: Affine) -> bool:
        """Whether the bounds give `form >= 0`, but for the last digits of its summands."""
        box = self._unrounded_box
        summands = form.coefficients * np.where(
            form.coefficients > 0, box.lower[form.columns], box.upper[form.columns]
        )
        size = float(np.abs(summands).sum()) + abs(form.constant)
        return size < math.inf and float(summands.sum()) + form.constant >= -ROUNDING * size

    def is_nonnegative(self, form: Affine, is_thorough: bool = True) -> bool:
        """Whether a relaxation proves `form >= 0`, up to rounding."""
        if self.is_nonnegative_on_box(form) or self.ratio_is_nonnegative(form):
            return True
        if form.interval(self._relaxation.box.lower, self._relaxation.box.upper)[0] > 0:
            return True
        solution = self._relaxed(form, _MOST_ROUNDS * is_thorough)
        return solution.bound >= -10 * ROUNDING * solution.summands > -math.inf

    def ratio_is_nonnegative(self, form: Affine) -> bool:
        """Whether `form` is one affine ratio plus a constant, and the linear rows keep it nonnegative."""
        problem = self.problem
        if len(form.columns) != 1 or problem.is_affine(form):
            return False
        term = problem.term_at(form.columns[0])
        if not (isinstance(term.function, Ratio) and problem.has_affine_arguments(term)):
            return False
        if not (term.function.positive or self.is_nonnegative_on_box(term.arguments[1])):
            return False
        cleared = Affine.total(
            [(form.coefficients[0], term.arguments[0]), (form.constant, term.arguments[1])]
        )
        solution = self.by_linear_rows(cleared)
        slack = NOISE * self.scale_of(cleared) if term.function.positive else 0.0
        return solution.bound >= -slack or touches_zero(solution)

    def can_be_negative(self, form: Affine, nodes: int = _SEARCH_NODES) -> bool | None:
        """Whether a feasible point has `form < 0`, by a search. None if that could not be decided."""
        return self.negative_point(form, nodes)[0]

    def negative_point(self, form: Affine, nodes: int = _SEARCH_NODES) -> tuple[bool | None, Floats | None]:
        """Likewise, with such a point if there is one."""
        editor = ProblemEditor(self.problem)
        editor.objective = form
        editor.add_row(form, -math.inf, 0.0)
        problem = editor.finish().problem
        goal = problem.objective

        def rounding(run: Run) -> float:
            if run.incumbent is None:
                return 0.0
            columns = evaluator_of(problem).lift(run.incumbent)[goal.columns]
            return 10 * ROUNDING * (float(np.abs(goal.coefficients) @ np.abs(columns)) + abs(goal.constant))

        def is_negative(run: Run) -> bool:
            """A point that owes its sign to its tolerance on the rows does not count."""
            if not run.value < -rounding(run) or run.incumbent is None:
                return False
            evaluator = evaluator_of(problem)
            sizes = np.maximum(abs(problem.rows) @ np.abs(evaluator.lift(run.incumbent)), 1e-300)
            violation = (evaluator.row_excess(evaluator.extend(run.incumbent)) / sizes).max()
            return bool(violation * 1e2 * rounding(run) / (10 * ROUNDING) < -run.value)

        def stop_once_negative(run: Run, record: Record) -> None:
            if is_negative(run):
                raise Stop(Status.node_limit)

        child = self._run.child(problem, rel_gap=0.5, abs_gap=0.0)
        child.observers.append(stop_once_negative)
        if not is_negative(child):
            self._run.solve_subproblem(child, nodes)
        if child.bound >= -rounding(child):
            return False, None
        return (True, child.incumbent) if is_negative(child) else (None, None)


def least_over_integers(run: Run, problem: Problem, form: Affine) -> float:
    """A rough lower bound on an affine form over the linear rows and integers, if it is positive."""
    region = Problem(
        problem.lower, problem.upper, problem.integer, (), form, *linear_rows(problem), scales_of(problem)
    )

    def stop_unless_positive(child: Run, record: Record) -> None:
        if child.value <= 0:
            raise Stop(Status.node_limit)

    child = run.child(region, rel_gap=0.5, abs_gap=0.0)
    child.observers.append(stop_unless_positive)
    if child.value > 0:
        run.solve_subproblem(child, _SEARCH_NODES)
    if child.incumbent is not None and problem is run.problem:
        run.offer(child.incumbent)
    return min(child.bound, child.value)


def exact_range(run: Run, form: Affine) -> tuple[float, float]:
    """Valid bounds on a form over the feasible region, tight unless the search for them is too long."""
    problem, ranges = run.problem, Ranges(run.problem, run)

    def least(form: Affine) -> float:
        if ranges.is_polyhedral and problem.is_affine(form):
            solution = ranges.by_linear_rows(form)
            # Where the safe bound differs from the LP's value by rounding alone, the value reads better.
            is_exact = abs(solution.value - solution.bound) <= NOISE * solution.summands < math.inf
            return solution.value if is_exact else solution.bound
        child = run.child(dataclasses.replace(problem, objective=form))
        run.solve_subproblem(child, _SEARCH_NODES)
        return child.bound

    with np.errstate(all="ignore"):
        return least(form), -least(form.scaled(-1))
