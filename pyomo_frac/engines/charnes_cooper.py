"""Charnes and Cooper, "Programming with linear fractional functionals": one affine ratio as one LP.

Class: one affine ratio plus a constant, over a polyhedron. With y = x / d(x) and s = 1 / d(x), the ratio
is linear in (y, s).
"""

import math

import numpy as np
from scipy import sparse

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of, scales_of, with_scales
from pyomo_frac.core.problem import Affine, Problem, Reduction, remembered, stack
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.terms import Absolute, Maximum
from pyomo_frac.core.tolerances import LP
from pyomo_frac.engines.dinkelbach.levels import convex_levels
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.heuristics.points import Points
from pyomo_frac.presolve.rewritings.projective import cone_rows, homogeneous
from pyomo_frac.presolve.structure import affine_ratios, worst_ratio_pieces
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.program import LinearProgram

# An LP with more rows than this, and at most this share of nonzeros, is large and sparse.
_ROWS_OF_A_LARGE_LP, _SPARSE_SHARE = 300, 0.05
# With at most this many nonzero sides and bounds the region is nearly a cone, and nothing fills in.
_MOST_SIDES_OF_A_CONE = 10


def _objection(problem: Problem, run: Run) -> str | None:
    if (ratios := affine_ratios(problem).found) is None:
        return affine_ratios(problem).objection
    if len(ratios.tops) != 1:
        return f"it needs exactly one ratio in the objective, and there are {len(ratios.tops)}"
    return "it needs the ratio alone, with no added linear term" if len(ratios.linear.columns) else None


def _drawback(problem: Problem, run: Run) -> str | None:
    count = problem.rows.shape[0]
    ends = np.concatenate([problem.row_lower, problem.row_upper, problem.lower, problem.upper])
    is_open = not (problem.row_lower == problem.row_upper)[problem.row_lower != 0].any()
    if is_open and np.count_nonzero(ends[np.isfinite(ends)]) <= _MOST_SIDES_OF_A_CONE:
        return None
    if count > _ROWS_OF_A_LARGE_LP and problem.rows.nnz < _SPARSE_SHARE * count * problem.size:
        return "its change of variables would fill in a large sparse LP"
    return None


def _steps(problem: Problem, run: Run) -> Steps:
    ratios, size = affine_ratios(problem).structure, problem.size
    top, bottom = homogeneous(ratios.tops[0], size), homogeneous(ratios.bottoms[0], size)
    scales = np.append(evaluator_of(problem).scales, 1.0)
    # Fixing the denominator at its usual size, not at 1, keeps s near 1.
    level = float(power_of_two(np.abs(bottom.coefficients * scales[bottom.columns]).max()))
    top = top.scaled(1 / level)
    rows, row_lower, row_upper, lower, upper = cone_rows(problem)
    matrix = sparse.vstack([rows, stack([bottom, top], size + 1)[0]], format="csr")
    sides = np.append(row_lower, [level, -np.inf]), np.append(row_upper, [level, np.inf])
    program, points = LinearProgram(run.resources, matrix, *sides, lower, upper, scales), Points(run)

    run.count_node()
    best = program.minimize(top.dense(size + 1))
    run.raise_bound(best.bound + ratios.linear.constant)
    if best.point is not None and best.point[size] > LP:
        points.offer(best.point / best.point[size])
    elif best.point is not None and ratios.tops[0].constant == ratios.bottoms[0].constant == 0:
        # The ratio is the same all along the ray, whose own points are feasible if the region is a cone.
        run.offer(best.point)
    if best.point is not None and not run.closed:
        # At s = 0 the optimum is a ray. Take the point nearest to the origin that ties, or nearly does.
        gap = max(run.settings.abs_gap, run.settings.rel_gap * abs(best.value + ratios.linear.constant))
        upper[size] = max(1.0, 2 * best.point[size])
        program.set_bounds(lower, upper)
        for slack in (0.0, 0.5 * gap):
            program.set_row_bounds(
                np.array([len(sides[0]) - 1]), np.array([-math.inf]), np.array([best.value + slack])
            )
            point = program.minimize(-np.eye(1, size + 1, size)[0]).point
            if point is not None and point[size] > (0 if slack else LP):
                points.offer(point / point[size])
            if run.closed:
                break
    run.record()
    yield
    return "its LP has no optimum that is a point of the model"


CHARNES_COOPER = Engine(
    name="charnes_cooper",
    method="charnes_cooper",
    reason="one affine ratio over a polyhedron is a single LP",
    steps=_steps,
    objection=_objection,
    drawback=_drawback,
)


@remembered
def _with_epigraphs(problem: Problem) -> Reduction | None:
    """A variable above each maximum, which leaves an affine ratio if every level set is convex."""
    pieces, maxima = worst_ratio_pieces(problem) or [], problem.terms_of(Maximum | Absolute)
    is_polyhedral = len(pieces) == 1 and len(maxima) == len(problem.terms) - 1 and not problem.integer.any()
    if not is_polyhedral or not any(
        column in pieces[0].bottom.columns for column, _ in problem.terms_of(Maximum)
    ):
        return None
    if convex_levels(problem).objection:
        return None
    editor = ProblemEditor(problem)
    for column, term in maxima:
        editor.replaced[column] = editor.add_variable()
        mirrored = [term.arguments[0].scaled(-1)] if isinstance(term.function, Absolute) else []
        for form in (*term.arguments, *mirrored):
            editor.add_row(form - Affine.of_column(column), -math.inf, 0.0)
    editor.add_row(pieces[0].bottom, 0.0, math.inf)
    kept = np.append(np.arange(problem.size), [column for column, _ in maxima])
    lifted = editor.finish().problem
    scales = np.abs(evaluator_of(problem).lift(scales_of(problem))[kept])
    lifted = with_scales(lifted, power_of_two(np.where(scales > 0, scales, 1.0)))
    if affine_ratios(lifted).found is None:
        return None
    return Reduction(lifted, lambda y: y[: problem.size], lambda x: evaluator_of(problem).lift(x)[kept])


def _objection_to_epigraphs(problem: Problem, run: Run) -> str | None:
    return None if _with_epigraphs(problem) else "it needs one ratio of maxima and minima of affine forms"


def _drawback_of_epigraphs(problem: Problem, run: Run) -> str | None:
    reduction = _with_epigraphs(problem)
    return None if reduction is None else _drawback(reduction.problem, run)


def _steps_with_epigraphs(problem: Problem, run: Run) -> Steps:
    reduction = _with_epigraphs(problem)
    assert reduction is not None
    with run.under((*run.reductions, reduction)) as lifted:
        return (yield from _steps(lifted, run))


POLYHEDRAL_RATIO = Engine(
    name="polyhedral_ratio",
    method="charnes_cooper",
    reason="a maximum over a minimum of affine forms is a single LP",
    steps=_steps_with_epigraphs,
    objection=_objection_to_epigraphs,
    drawback=_drawback_of_epigraphs,
)
