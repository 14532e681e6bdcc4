"""What the rows tell before any box is cut: first ranges, and floors under the denominators."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms import Ratio
from pyomo_frac.engines.box_search.splitting import Boxes
from pyomo_frac.relaxation.linear import column_scales
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.relaxation.propagator import ROOT_ENTRIES, Propagator, interval_box, linear_system
from pyomo_frac.subsolvers.lp.program import Resources


class Root(NamedTuple):
    problem: Problem
    #: One box. Its bound is infinite if no point is left.
    box: Boxes
    #: By the column of each term, a value of at least zero that bounds its last argument, if that is signed.
    floors: Floats


def _propagated(problem: Problem) -> Box | None:
    evaluator = evaluator_of(problem)
    layout, box = evaluator.layout, interval_box(evaluator.layout)
    propagator = Propagator(layout, linear_system(layout), column_scales(evaluator, box), ROOT_ENTRIES)
    is_left = (problem.lower <= problem.upper).all() and propagator.narrow(box, math.inf, rounds=6)
    return Box(box.lower[: problem.size], box.upper[: problem.size]) if is_left else None


def _floors(problem: Problem, box: Box, region: LinearRegion) -> Floats:
    floors, known = np.zeros(problem.width), dict[object, float]()
    for column, term in enumerate(problem.terms, problem.size):
        form = term.arguments[-1]
        is_signed = term.function.positive if isinstance(term.function, Ratio) else term.function.restricts
        if is_signed and problem.is_affine(form) and form.interval(box.lower, box.upper)[0] <= 0:
            if form.key not in known:
                known[form.key] = region.least(form).bound
            floors[column] = known[form.key] if 0 < known[form.key] < math.inf else 0.0
    return floors


def root_of(problem: Problem, resources: Resources) -> Root:
    box, is_empty = Box(problem.lower.copy(), problem.upper.copy()), False
    floors: Floats = np.zeros(problem.width)
    if len(problem.row_lower) or np.isinf(box.upper - box.lower).any():
        propagated = _propagated(problem)
        box, is_empty = propagated or box, propagated is None
    if not (is_empty or problem.nonlinear_rows.all()):
        region = LinearRegion(problem, resources)
        for sign, ends in ((1, box.lower), (-1, box.upper)):
            for column in np.flatnonzero(np.isinf(ends)).tolist():
                ends[column] = sign * region.least(Affine.of_column(column).scaled(sign)).bound
        floors = _floors(problem, box, region)
    lower = np.where(problem.integer, np.ceil(box.lower), box.lower)
    upper = np.where(problem.integer, np.floor(box.upper), box.upper)
    is_empty = is_empty or bool((lower > upper).any() or (lower == np.inf).any() or (upper == -np.inf).any())
    return Root(
        problem, Boxes(lower[:, None], upper[:, None], np.array([np.inf if is_empty else -np.inf])), floors
    )
