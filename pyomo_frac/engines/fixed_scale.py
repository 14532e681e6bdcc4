"""A model that is free of scale but for some limits on its size is searched at one scale.

Dropping those limits leaves a cone, on whose rays the objective is constant. One cross-section of it is a
bounded relaxation, whose points are scaled back until they meet the limits.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of, scales_of, with_scales
from pyomo_frac.core.layout import Layout
from pyomo_frac.core.problem import Affine, Problem, Term, remembered, stack
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.terms import Ratio
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.relaxed_search import search_relaxation
from pyomo_frac.presolve.homogeneity import Homogeneity
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run

# Beside limits from above, a bound that keeps a variable from zero must be below this share of its reach.
_NEGLIGIBLE_BOUND_SHARE = 1e-4
# A point with a zero that a limit forbids is mixed with these shares of a feasible one.
_MIXED_SHARES = (0.0, *(10.0 ** -np.arange(2, 10)))
_GAP_SHARE = 0.7


class _Limit(NamedTuple):
    """`form >= side` with side > 0 if the limit asks for size, and `form <= side` if it caps it."""

    form: Affine
    degree: float
    side: float
    asks_for_size: bool


class _Section(NamedTuple):
    problem: Problem
    is_scaled: Mask
    #: The section is `normal @ x == 1`.
    normal: Floats
    limits: list[_Limit]


def _limits_of(form: Affine, degree: float, lower: float, upper: float) -> list[_Limit]:
    return [
        _Limit(form.scaled(math.copysign(1, side)), degree, abs(side), asks_for_size=sign * side > 0)
        for sign, side in ((1, lower), (-1, upper))
        if 0 < abs(side) < math.inf
    ]


@remembered
def _section_of(problem: Problem) -> _Section | None:
    size, lower, upper = problem.size, problem.lower, problem.upper
    is_scaled = ~problem.integer & (problem.objective.dense(problem.width)[:size] == 0)
    near, far = np.maximum(lower, -upper)[is_scaled], np.maximum(upper, -lower)[is_scaled]
    # Without a limit that asks for size, the presolve or the projective form has fixed the scale.
    asks = (near > 0).any() or (problem.row_lower > 0).any() or (problem.row_upper < 0).any()
    if (
        not (problem.terms and asks and len(near) > 1)
        or ((near < 0) | (near > _NEGLIGIBLE_BOUND_SHARE * far)).any()
    ):
        return None
    if not any(len(term.arguments) == 2 and not term.arguments[1].constant for term in problem.terms):
        return None
    degrees = Homogeneity(problem, np.flatnonzero(is_scaled), np.zeros(int(is_scaled.sum())))
    if np.isnan(degrees.of_columns).any() or degrees.of_columns[problem.objective.columns].any():
        return None
    if not any(map(degrees.vanishes, range(size, problem.width))):
        return None
    editor, limits = ProblemEditor(problem), []
    for index, (least, most) in enumerate(zip(problem.row_lower, problem.row_upper, strict=True)):
        row = problem.row(index)
        if math.isnan(degree := degrees.of_form(row)):
            return None
        if degree not in (0, math.inf) and (found := _limits_of(row, degree, least, most)):
            limits += found
            editor.dropped_rows.add(index)
            if least >= 0 or most <= 0:
                editor.add_row(row, 0.0 if least >= 0 else -math.inf, 0.0 if most <= 0 else math.inf)
    raises = [limit.asks_for_size == (limit.degree > 0) for limit in limits]
    if any(raises) and (not all(raises) or (far < math.inf).any()):
        return None
    if not (any(raises) or (near > 0).any()):
        return None
    for j in np.flatnonzero(is_scaled).tolist():
        limits += _limits_of(Affine.of_column(j), 1.0, lower[j], upper[j])
    # The scales of a model with tiny bounds can be far apart, and then say little about its directions.
    scales = _balanced_scales(problem, is_scaled)
    normal = np.where(upper > 0, 1.0, -1.0) * is_scaled / scales
    editor.add_row(Affine.of_dense(normal), 1.0, 1.0)
    editor.lower = np.where(is_scaled, np.where(upper > 0, 0.0, -scales), lower)
    editor.upper = np.where(is_scaled, np.where(upper > 0, scales, 0.0), upper)
    box = interval_box(Layout(replace(problem, lower=editor.lower, upper=editor.upper)), rounding=0.0)
    # Without the limits a denominator can reach zero, which is then a pole, and must be kept from passing it.
    for column, term in editor.terms.items():
        if isinstance(term.function, Ratio):
            editor.terms[column] = Term(Ratio(positive=term.function.positive), term.arguments, term.origin)
            if term.function.positive and not term.arguments[1].interval(box.lower, box.upper)[0] >= 0:
                editor.add_row(term.arguments[1], 0.0, math.inf)
    return _Section(with_scales(editor.finish().problem, scales), is_scaled, normal, limits)


def _balanced_scales(problem: Problem, is_scaled: Mask) -> Floats:
    """For each scaled variable, the size at which its mean summand in the arguments of the terms is one."""
    forms = [form for term in problem.terms for form in term.arguments]
    matrix = stack(forms, problem.width)[0][:, : problem.size]
    counts = np.bincount(matrix.indices, minlength=problem.size)
    means = abs(matrix).sum(0) / np.maximum(counts, 1)
    usual = np.median(means[is_scaled & (counts > 0)])
    return np.where(is_scaled, power_of_two(1 / np.where(counts > 0, means, usual)), scales_of(problem))


def _scaled_back(problem: Problem, section: _Section, x: Floats) -> Floats | None:
    """The multiple of a point that meets the limits and is nearest to it, if there is one."""
    columns, least, most = evaluator_of(problem).lift(x), 0.0, math.inf
    for form, degree, side, asks_for_size in section.limits:
        if not (level := form.at(columns)) > 0:
            if asks_for_size:
                return None
        elif asks_for_size == (degree > 0):
            least = max(least, np.float64(side / level) ** (1 / degree))
        else:
            most = min(most, np.float64(side / level) ** (1 / degree))
    factor = min(max(least, 1.0), most)
    return np.where(section.is_scaled, factor * x, x) if factor < math.inf else None


def _objection(problem: Problem, run: Run) -> str | None:
    return None if _section_of(problem) else "it needs a model that is free of scale but for a least size"


def _steps(problem: Problem, run: Run) -> Steps:
    section = _section_of(problem)
    assert section is not None

    def on_section(x: Floats) -> Floats:
        return np.where(section.is_scaled, x / (section.normal @ x), x)

    if (inside := run.point) is None:
        solution = LinearRegion(problem, run.resources).least(Affine.of_constant(0.0))
        if (inside := solution.point) is None:
            return "its linear rows may have no point"

    def offer(x: Floats) -> None:
        for share in _MIXED_SHARES:
            mixed = np.where(section.is_scaled, x + share * on_section(inside), x)
            if (point := _scaled_back(problem, section, mixed)) is not None:
                run.offer(point)
            if run.value <= child.value + 0.5 * (1 - _GAP_SHARE) * run.tolerance:
                return
        if run.value > child.value + run.tolerance_at(child.value):
            # The limits matter after all, so no bound of the relaxation is likely to close the gap.
            child.settings.node_limit = child.nodes

    settings = run.settings
    gaps = {"rel_gap": _GAP_SHARE * settings.rel_gap, "abs_gap": _GAP_SHARE * settings.abs_gap}
    child = run.child(section.problem, None, workers=settings.workers, executor=settings.executor, **gaps)
    child.offer(on_section(inside))
    search_relaxation(run, child, math.inf, offer, float)
    yield
    return "the best point at a fixed scale could not be scaled back to meet the limits"


FIXED_SCALE = Engine(
    name="fixed_scale",
    method="branch_and_bound",
    reason="the model is free of scale but for its least size, so one scale stands for all",
    steps=_steps,
    objection=_objection,
)
