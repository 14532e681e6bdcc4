"""Ranges of forms over the feasible region, found with no more effort than the question needs."""

import dataclasses
import math
from functools import cached_property

import numpy as np

from pyomo_frac.clock import Status, Stop
from pyomo_frac.errors import ModelError
from pyomo_frac.evaluation import evaluator
from pyomo_frac.problem import Affine, Problem
from pyomo_frac.rewriting import Draft
from pyomo_frac.run import Run
from pyomo_frac.search.box import Box, interval_box
from pyomo_frac.search.driver import search
from pyomo_frac.search.region import Region
from pyomo_frac.search.relaxation import Relaxation, column_units
from pyomo_frac.subsolvers.program import Solution
from pyomo_frac.terms import Ratio
from pyomo_frac.tolerances import NOISE

_NODES = 3000
# A search for a negative value looks for one this many units below zero, so that it can rule that out.
_MARGIN = 1e-7


class Ranges:
    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self._run = problem, run

    @cached_property
    def box(self) -> Box:
        return interval_box(evaluator(self.problem).layout)

    @cached_property
    def _units(self) -> np.ndarray:
        return column_units(evaluator(self.problem), self.box)

    @cached_property
    def _region(self) -> Region:
        return Region(self.problem, self._run.resources)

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

    def unit(self, form: Affine) -> float:
        return (
            float(np.abs(form.coefficients * self._units[form.columns]).max(initial=abs(form.constant)))
            or 1.0
        )

    def by_intervals(self, form: Affine) -> float:
        return form.interval(self.box.lower, self.box.upper)[0]

    def by_linear_rows(self, form: Affine) -> Solution:
        return self._region.least(form)

    def by_relaxation(self, form: Affine) -> float:
        relaxation = self._relaxation
        return relaxation.minimize(form.dense(len(relaxation.cost)), rounds=30).bound + form.constant

    def is_nonnegative(self, form: Affine) -> bool:
        """Whether a relaxation proves `form >= 0`, up to rounding."""
        floor = -10 * NOISE * self.unit(form)
        return self.by_intervals(form) >= floor or self.by_relaxation(form) >= floor

    def ratio_is_nonnegative(self, form: Affine) -> bool:
        """Whether `form` is one affine ratio plus a constant, and the linear rows keep it nonnegative."""
        problem = self.problem
        if len(form.columns) != 1 or problem.is_affine(form):
            return False
        term = problem.term_at(form.columns[0])
        if not (isinstance(term.function, Ratio) and all(map(problem.is_affine, term.arguments))):
            return False
        cleared = Affine.total(
            [(form.coefficients[0], term.arguments[0]), (form.constant, term.arguments[1])]
        )
        return self.by_linear_rows(cleared).bound >= -NOISE * self.unit(cleared)

    def can_be_negative(self, form: Affine) -> bool | None:
        """Whether a feasible point has `form < 0`, by a search. None if that could not be decided."""
        draft = Draft(self.problem)
        draft.objective = Affine.of_constant(0.0)
        draft.add_row(form, -math.inf, -_MARGIN * self.unit(form))
        child = _searched(draft.finish().problem, self._run)
        return True if child.incumbent is not None else False if child.closed else None


def _searched(problem: Problem, run: Run) -> Run:
    """A run that has searched `problem` as far as a fixed number of nodes goes."""
    child = run.child(problem, node_limit=_NODES)
    try:
        search(problem, child)
    except ModelError:
        pass
    except Stop as stop:
        if stop.status not in (Status.node_limit, Status.unbounded):
            raise
    return child


def exact_range(problem: Problem, form: Affine) -> tuple[float, float]:
    """Valid bounds on a form over the feasible region, tight unless the search for them is too long."""
    run = Run(problem)
    ranges = Ranges(problem, run)

    def least(form: Affine) -> float:
        if ranges.is_polyhedral and problem.is_affine(form):
            solution = ranges.by_linear_rows(form)
            # Where the safe bound differs from the LP's value by rounding alone, the value reads better.
            return (
                solution.value
                if abs(solution.value - solution.bound) <= NOISE * ranges.unit(form)
                else solution.bound
            )
        return _searched(dataclasses.replace(problem, objective=form), run).bound

    with np.errstate(all="ignore"):
        return least(form), -least(form.scaled(-1))
