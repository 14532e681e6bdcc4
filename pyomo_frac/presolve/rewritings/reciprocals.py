"""Writes a ratio of parallel forms as a reciprocal, whose curvature is known."""

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Power, Ratio
from pyomo_frac.run.state import Run


def with_reciprocals(problem: Problem, run: Run) -> Reduction | None:
    """(a d + b) / d is a + b / d, which is convex or concave in d."""
    editor, reciprocals = ProblemEditor(problem), {}
    for column, term in enumerate(problem.terms, problem.size):
        if (
            not (isinstance(term.function, Ratio) and term.function.positive)
            or len(term.arguments[1].columns) == 0
        ):
            continue
        top, bottom = term.arguments
        slope = 0.0
        if len(top.columns):
            slope = top.coefficients[0] / bottom.coefficients[0]
            if (
                top.key[0] != bottom.key[0]
                or not (
                    abs(top.coefficients - slope * bottom.coefficients) <= 1e-15 * abs(top.coefficients)
                ).all()
            ):
                continue
        rest = top.constant - slope * bottom.constant
        if abs(rest) <= 1e-15 * abs(top.constant):
            rest = 0.0
        if bottom.key not in reciprocals and (rest or term.function.restricts):
            reciprocals[bottom.key] = editor.add_term(Power(-1.0), [bottom], term.origin)
        editor.replaced[column] = (
            reciprocals[bottom.key].scaled(rest, slope) if rest else Affine.of_constant(slope)
        )
    return editor.result()
