"""What the rows tell before any box is cut: first ranges, and lower bounds on the denominators."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms import Ratio
from pyomo_frac.engines.box_search.splitting import Boxes
from pyomo_frac.relaxation.linear import propagated_box
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.subsolvers.lp.program import Resources


class FirstBox(NamedTuple):
    problem: Problem
    #: One box. Its bound is infinite if no point is left.
    box: Boxes
    #: By its column: a lower bound on the last argument of each term that needs that to be nonnegative.
    least_arguments: Floats


def _least_arguments(problem: Problem, box: Box, region: LinearRegion) -> Floats:
    least, known = np.zeros(problem.width), dict[object, float]()
    for column, term in enumerate(problem.terms, problem.size):
        form = term.arguments[-1]
        is_signed = term.function.positive if isinstance(term.function, Ratio) else term.function.restricts
        if is_signed and problem.is_affine(form) and form.interval(box.lower, box.upper)[0] <= 0:
            if form.key not in known:
                known[form.key] = region.least(form).bound
            least[column] = known[form.key] if 0 < known[form.key] < math.inf else 0.0
    return least


def first_box(problem: Problem, resources: Resources) -> FirstBox:
    box, is_empty = Box(problem.lower.copy(), problem.upper.copy()), False
    least: Floats = np.zeros(problem.width)
    if len(problem.row_lower) or np.isinf(box.upper - box.lower).any():
        is_empty = (found := propagated_box(problem, rounds=6)) is None
        box = box if found is None else Box(found.lower[: problem.size], found.upper[: problem.size])
    if not (is_empty or problem.nonlinear_rows.all()):
        region = LinearRegion(problem, resources)
        for sign, ends in ((1, box.lower), (-1, box.upper)):
            for column in np.flatnonzero(np.isinf(ends)).tolist():
                ends[column] = sign * region.least(Affine.of_column(column).scaled(sign)).bound
        least = _least_arguments(problem, box, region)
    lower = np.where(problem.integer, np.ceil(box.lower), box.lower)
    upper = np.where(problem.integer, np.floor(box.upper), box.upper)
    is_empty = is_empty or bool((lower > upper).any() or (lower == np.inf).any() or (upper == -np.inf).any())
    bounds = np.array([np.inf if is_empty else -np.inf])
    return FirstBox(problem, Boxes(lower[:, None], upper[:, None], bounds), least)
