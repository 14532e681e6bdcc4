"""The ratios of a model as its author wrote them, with their curvature and ranges."""

from typing import Any

import numpy as np

from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.terms.base import invert, multiply
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.scheduler import new_run
from pyomo_frac.explanation.results import Range, RatioSummary
from pyomo_frac.presolve.ranges import Ranges
from pyomo_frac.presolve.structure import curvature
from pyomo_frac.reading import read_expressions
from pyomo_frac.reading.origin import name_of, shortened
from pyomo_frac.reading.ratios import Ratio, find_ratios
from pyomo_frac.reading.reading import Reading

# With more terms than this, a relaxation costs too much for a description.
_MOST_TERMS_TO_RELAX = 300
_CURVATURES = {(True, True): "affine", (True, False): "convex", (False, True): "concave"}


def written_ratios(reading: Reading) -> list[tuple[Any, Ratio]]:
    """Each outermost ratio with its component. The problem's terms will not do: they merge ratios."""
    problem = reading.problem
    rows = np.flatnonzero(problem.nonlinear_rows)
    bodies = [(reading.constraints[row], reading.sides[row][1]) for row in rows]
    if not problem.is_affine(problem.objective):
        bodies.insert(0, (reading.objective, reading.objective.expr))
    if reading.copied is not None:
        # A range over the whole region says nothing of a ratio that counts only in one disjunct.
        conditional = {id(owner) for owner, _, _ in reading.copied.conditional}
        bodies = [pair for pair in bodies if id(pair[0]) not in conditional]
    return [(owner, ratio) for owner, body in bodies for ratio in find_ratios(body)]


def curvature_name(problem: Problem, form: Affine) -> str:
    return _CURVATURES.get(curvature(problem, form), "not known") if len(form.columns) else "constant"


def least_value(ranges: Ranges, form: Affine) -> float:
    """A lower bound from intervals and a few LPs."""
    least = ranges.by_intervals(form)
    if len(form.columns) and ranges.problem.is_affine(form):
        least = max(least, ranges.by_linear_rows(form).bound)
    if len(form.columns) and len(ranges.problem.terms) <= _MOST_TERMS_TO_RELAX:
        least = max(least, ranges.by_relaxation(form))
    return 0.0 if abs(least) <= 10 * NOISE * ranges.scale_of(form) else least


def _quotient(top: Range, bottom: Range) -> Range:
    tops, bottoms = np.array(top)[:, None], np.array(bottom)[:, None]
    least, most = multiply(tops[0], tops[1], *invert(bottoms[0], bottoms[1]))
    return float(least[0]) + 0.0, float(most[0]) + 0.0


def summaries(model: Any, ratios: list[tuple[Any, Ratio]]) -> tuple[RatioSummary, ...]:
    if not ratios:
        return ()
    parts = [part for _, ratio in ratios for part in (ratio.numerator, ratio.denominator)]
    reading, forms = read_expressions(model, parts)
    problem = reading.problem
    ranges = Ranges(problem, new_run(problem))
    spans = [(least_value(ranges, form), 0.0 - least_value(ranges, form.scaled(-1))) for form in forms]
    shapes = [curvature_name(problem, form) for form in forms]
    found = []
    for index, (owner, ratio) in enumerate(ratios):
        text = f"({shortened(ratio.numerator)}) / ({shortened(ratio.denominator)})"
        (top, bottom), (above, below) = spans[2 * index : 2 * index + 2], shapes[2 * index : 2 * index + 2]
        found.append(RatioSummary(name_of(owner), text, above, below, top, bottom, _quotient(top, bottom)))
    return tuple(found)
