"""Takes the sizes of the variables from the modeller's work: an initialized model, and scaling factors."""

import dataclasses
from typing import Any

import numpy as np
from pyomo.core.base.suffix import Suffix, SuffixFinder
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.derivatives import row_slopes
from pyomo_frac.core.evaluation import evaluator_of, with_scales
from pyomo_frac.core.problem import Problem
from pyomo_frac.core.scales import variable_scales, within_box
from pyomo_frac.reading.reading import Reading

# A model counts as initialized if its values meet half of the nonlinear equalities to this share of their
# summands. Other values may be placeholders, such as 1 for every variable.
_MET, _FEWEST_EQUALITIES = 1e-4, 3
# A value below this share of its declared size, or of 1, may stand for zero.
_NEGLIGIBLE = 1e-6
# A summand matters in a row from this share of all its summands on.
_NOTICEABLE = 1e-4


def _is_initialized(problem: Problem, values: Floats) -> bool:
    equalities = problem.nonlinear_rows & (problem.row_lower == problem.row_upper)
    if equalities.sum() < _FEWEST_EQUALITIES:
        return False
    evaluator = evaluator_of(problem)
    z = evaluator.extend(values)
    is_met = evaluator.row_excess(z) < _MET * (abs(problem.rows) @ np.abs(z[: problem.width]))
    return bool(is_met[equalities].mean() >= 0.5)


def _declared_sizes(model: Any, variables: list[Any]) -> Floats:
    """The reciprocal of each `scaling_factor`, or NaN."""
    sizes, suffixes = np.full(len(variables), np.nan), model.model().component_objects(Suffix, active=True)
    if any(suffix.local_name == "scaling_factor" for suffix in suffixes):
        finder = SuffixFinder("scaling_factor", np.nan)
        sizes = 1 / np.abs(np.array([finder.find(variable) for variable in variables], dtype=float))
    return np.where((sizes > 0) & (sizes < np.inf), sizes, np.nan)


def _are_meant(problem: Problem, values: Floats, declared: Floats) -> Mask:
    """Which values are sizes, and not a solver's way of writing zero.

    A tiny value is meant if it matters in an equality beside a constant, or beside a value that is meant.
    """
    is_meant = np.abs(values) > _NEGLIGIBLE * np.where(np.isnan(declared), 1.0, declared)
    equalities = np.flatnonzero(problem.row_lower == problem.row_upper)
    z, sizes = evaluator_of(problem).extend(values), sparse.diags_array(np.abs(values))
    rows, sides = abs(problem.rows[equalities]), np.abs(problem.row_upper[equalities])
    totals = rows @ np.nan_to_num(np.abs(z[: problem.width])) + sides
    shares = sparse.diags_array(1 / np.where(totals > 0, totals, np.inf))
    is_summand = shares @ rows[:, : problem.size] @ sizes > _NOTICEABLE
    matters = (shares @ abs(row_slopes(problem, z, equalities)) @ sizes > _NOTICEABLE).T
    while True:
        is_sized = (sides > _NOTICEABLE * totals) | (is_summand @ is_meant)
        if not (is_new := (matters @ is_sized) & ~is_meant & np.isnan(declared)).any():
            return is_meant
        is_meant |= is_new


def scales_from(problem: Problem, values: Floats, declared: Floats) -> Floats | None:
    """A value beats a scaling factor, which is often a default. None if neither says anything."""
    known = declared
    if _is_initialized(problem, values):
        known = np.where(_are_meant(problem, values, declared), np.abs(values), declared)
    if np.isnan(known).all():
        return None
    return variable_scales(evaluator_of(problem).layout, within_box(known, problem.lower, problem.upper))


def with_user_scales(reading: Reading, model: Any, values: Floats) -> Reading:
    scales = scales_from(reading.problem, values, _declared_sizes(model, reading.variables))
    if scales is None:
        return reading
    return dataclasses.replace(reading, problem=with_scales(reading.problem, scales))
