"""Writes a ratio of parallel forms as a reciprocal, whose curvature is known."""

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.multiples import slope_along
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Power, Ratio
from pyomo_frac.presolve.structure import is_unsigned
from pyomo_frac.run.state import Run

# Two coefficients count as equal if they differ by no more than this share.
_TOLERANCE = 1e-15


def with_reciprocals(problem: Problem, run: Run) -> Reduction | None:
    """(a d + b) / d is a + b / d, which is convex or concave in d."""
    editor, reciprocals = ProblemEditor(problem), {}
    for column, term in problem.terms_of(Ratio):
        top, bottom = term.arguments
        slope = slope_along(top, bottom, _TOLERANCE)
        if slope is None or is_unsigned(term) or len(bottom.columns) == 0:
            continue
        rest = top.constant - slope * bottom.constant
        if abs(rest) <= _TOLERANCE * abs(top.constant):
            rest = 0.0
        if bottom.key not in reciprocals and (rest or term.function.restricts):
            reciprocals[bottom.key] = editor.add_term(Power(-1.0), [bottom], term.origin)
        result = reciprocals[bottom.key].scaled(rest, slope) if rest else Affine.of_constant(slope)
        editor.replaced[column] = result
    return editor.result()


def reciprocal_form(problem: Problem, run: Run) -> Problem:
    """The problem on which to test for convexity."""
    reduction = with_reciprocals(problem, run)
    return problem if reduction is None else reduction.problem
