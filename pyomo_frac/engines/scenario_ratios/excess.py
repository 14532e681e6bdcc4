"""The function whose sign tells whether an objective is above a level, and the proof that it is."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, Term, remembered
from pyomo_frac.core.terms import Ratio
from pyomo_frac.core.tolerances import NOISE, ROUNDING
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.relaxation.propagator import interval_box


@remembered
def signed_ratio(problem: Problem) -> Term | None:
    """The ratio that the objective is a multiple of, if its denominator is never negative."""
    term = problem.lone_term(problem.objective)
    if term is None or not isinstance(term.function, Ratio):
        return None
    if term.function.positive:
        return term
    box = interval_box(evaluator_of(problem).layout)
    return term if term.arguments[1].interval(box.lower, box.upper)[0] >= 0 else None


def excess(problem: Problem, level: float) -> Affine:
    """A form that is nonnegative wherever the objective is at least `level`, and nowhere else."""
    goal = problem.objective
    if (ratio := signed_ratio(problem)) is None:
        return goal.scaled(1.0, -level)
    top, bottom = ratio.arguments
    return Affine.total([(float(goal.coefficients[0]), top), (goal.constant - level, bottom)])


def is_nonnegative(
    problem: Problem, region: LinearRegion, plane: Floats, summands: Floats, x: Floats
) -> bool:
    """Whether `plane @ (x, 1)` is nonnegative all over the region, in spite of rounding.

    Each entry of `plane` was added up from numbers of the size in `summands`. `x` is near the minimum.
    """
    if not math.isfinite(plane.sum() + summands.sum()):
        return False
    reach = np.maximum(-problem.lower, problem.upper)
    is_open = np.isinf(reach)
    # As for the reduced costs of an LP, a slope that is mere rounding opens no unbounded direction.
    slopes = np.where(is_open & (np.abs(plane) <= NOISE * summands)[:-1], 0.0, plane[:-1])
    doubt = ROUNDING * summands @ np.append(np.where(is_open, np.abs(x), reach), 1.0)
    return bool(region.minimize(slopes).bound + plane[-1] >= doubt)
