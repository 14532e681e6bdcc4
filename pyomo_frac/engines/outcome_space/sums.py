"""Reads the objective as a sum of ratios or products, and finds the ranges of their parts."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Origin, Problem
from pyomo_frac.core.terms import Product, Ratio
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.presolve.structure import nonconvex_term
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.program import Solution

_TANGENT_ROUNDS, _DINKELBACH_STEPS = 60, 8


class UnfitError(Exception):
    """Carries the assumption of a method that the problem fails."""


class EmptyRegionError(Exception):
    """The feasible region is proved empty."""


class Summand(NamedTuple):
    """`left / right` or `left * right`. The weight is part of `left`."""

    left: Affine
    right: Affine
    is_ratio: bool
    origin: Origin


class Sum(NamedTuple):
    """The objective as `rest` plus the summands, over the columns of `region`. The variables stay."""

    region: Problem
    summands: list[Summand]
    rest: Affine

    @staticmethod
    def of(problem: Problem, with_products: bool = False) -> "Sum":
        goal, editor = problem.objective, ProblemEditor(problem)
        kinds = (Ratio, Product) if with_products else Ratio
        columns = goal.columns[goal.columns >= problem.size].tolist()
        chosen = [c for c in columns if isinstance(problem.term_at(c).function, kinds)]
        # The reader turns a sum of products that happens to be convex into squares, so those are welcome.
        if not chosen and (problem.is_affine(goal) or not with_products):
            raise UnfitError(f"it needs a sum of ratios{' or products' * with_products} as the objective")
        taken = np.isin(goal.columns, chosen)
        terms = list(map(problem.term_at, chosen))
        forms = [Affine(goal.columns[~taken], goal.coefficients[~taken], goal.constant)]
        for weight, term in zip(goal.coefficients[taken].tolist(), terms, strict=True):
            forms += [term.arguments[0].scaled(weight), term.arguments[1]]
        editor.objective, editor.released = Affine.of_constant(0.0), set(chosen)
        region, forms, _ = editor.finish(forms)
        summands = [
            Summand(left, right, isinstance(term.function, Ratio), term.origin)
            for left, right, term in zip(forms[1::2], forms[2::2], terms, strict=True)
        ]
        return Sum(region, summands, forms[0])


def at_incumbent(run: Run, region: Problem, forms: list[Affine]) -> list[float] | None:
    """The values of forms at the best point, for the trace."""
    if (point := run.point) is None:
        return None
    columns = evaluator_of(region).lift(point)
    return [form.at(columns) for form in forms]


def require_convex(problem: Problem, forms: list[Affine], need: str) -> None:
    """Object unless the forms and the feasible region are provably convex."""
    if (term := nonconvex_term(problem, forms, with_rows=True)) is not None:
        raise UnfitError(f"it needs {need}, and {term.origin} may spoil that")


class Extents:
    """Proved ranges of forms over a region, integrality aside. They are tight on a form's convex side."""

    def __init__(self, region: Problem, run: Run) -> None:
        self._region, self._resources = region, run.resources
        self._relaxation = self._relax(region)
        self._may_close = bool(region.terms)

    def _relax(self, region: Problem) -> Relaxation:
        both_ways = [Affine.of_dense(np.full(region.width, sign)) for sign in (1.0, -1.0)]
        return Relaxation(region, self._resources, both_ways)

    def _minimize(self, form: Affine) -> Solution:
        relaxation = self._relaxation
        solution = relaxation.minimize(form.dense(len(relaxation.cost)), _TANGENT_ROUNDS)
        if solution.bound == math.inf:
            raise EmptyRegionError
        by_intervals = form.interval(relaxation.box.lower, relaxation.box.upper)[0]
        solution.bound = max(solution.bound + form.constant, by_intervals)
        return solution

    def _close_variables(self) -> None:
        """Secants need finite bounds, which the rows may imply without stating them."""
        self._may_close = False
        size, box = self._region.size, self._relaxation.box
        lower, upper = box.lower[:size].copy(), box.upper[:size].copy()
        for sign, ends in ((1, lower), (-1, upper)):
            for column in np.flatnonzero(np.isinf(ends)).tolist():
                ends[column] = sign * self._minimize(Affine.of_column(column).scaled(sign)).bound
                if math.isinf(ends[column]):
                    return
        self._relaxation = self._relax(dataclasses.replace(self._region, lower=lower, upper=upper))

    def least(self, form: Affine, subject: str) -> float:
        """A finite lower bound. `subject` names the form in the objection, if there is none."""
        solution = self._minimize(form)
        if solution.bound == -math.inf and self._may_close:
            self._close_variables()
            solution = self._minimize(form)
        if solution.bound == -math.inf:
            raise UnfitError(f"it needs a bounded feasible region, and no bound was found on {subject}")
        size = solution.summands + abs(form.constant)
        return 0.0 if abs(solution.bound) < NOISE * size < math.inf else solution.bound

    def of(self, form: Affine, subject: str) -> tuple[float, float]:
        return self.least(form, subject), -self.least(form.scaled(-1), subject) + 0.0

    def of_numerator(self, ratio: Summand) -> tuple[float, float]:
        return self.of(ratio.left, f"the numerator of {ratio.origin}")

    def of_rest(self, rest: Affine) -> tuple[float, float]:
        return self.of(rest, "the rest of the objective")

    def of_denominator(self, ratio: Summand) -> tuple[float, float]:
        least, most = self.of(ratio.right, f"the denominator of {ratio.origin}")
        if least <= 0:
            need = "denominators that stay away from zero"
            raise UnfitError(f"it needs {need}, and that of {ratio.origin} may not")
        return least, most

    def shifted(self, ratio: Summand, least_denominator: float) -> tuple[float, Summand]:
        """The ratio as a constant plus one with a nonnegative numerator.

        Dinkelbach's steps bring the constant close to the least value of the ratio, because the smaller
        the numerator is, the tighter are the relaxations.
        """
        top, bottom = ratio.left, ratio.right
        level, proved = 0.0, min(0.0, self.of_numerator(ratio)[0]) / least_denominator
        for _ in range(_DINKELBACH_STEPS):
            solution = self._minimize(Affine.total([(1.0, top), (-level, bottom)]))
            proved = max(proved, level + min(0.0, solution.bound) / least_denominator)
            if solution.point is None:
                break
            previous, level = level, top.at(solution.point) / bottom.at(solution.point)
            if not abs(level - previous) > NOISE * abs(level):
                break
        return proved, ratio._replace(left=Affine.total([(1.0, top), (-proved, bottom)]))
