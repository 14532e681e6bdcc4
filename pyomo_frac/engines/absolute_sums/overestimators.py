"""Affine overestimators of the absolute values, and the first ranges that they give."""

from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, image_range
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.absolute_sums.ratios import AbsoluteRatios
from pyomo_frac.relaxation.dense.region import Region
from pyomo_frac.relaxation.dense.simplex import Simplex

# As a share of its summands, this covers the rounding of an overestimator.
_ROUNDING_MARGIN = 1e-9


class Overestimators(NamedTuple):
    #: For each absolute value, a form of z above it.
    forms: Floats
    #: The sign that each argument has all over the polytope, or zero.
    signs: Floats
    #: A bound on each absolute value.
    heights: Floats


def overestimate(ratios: AbsoluteRatios, region: Region, simplex: Simplex | None) -> Overestimators | None:
    """The secant over each range, or the plane through the simplex's vertices if that tends to be lower."""
    arguments, limits = ratios.arguments, ratios.polytope.limits
    corners = None if simplex is None else simplex.at_vertices(arguments)
    margin = NOISE * (1 + np.abs(arguments) @ limits.upper)
    lower, upper = np.array(image_range(arguments, limits.lower, limits.upper)) + np.array([-margin, margin])
    if corners is not None:
        noise = _ROUNDING_MARGIN * (limits.upper.sum() + np.abs(corners).max(1))
        lower, upper = np.maximum(lower, corners.min(1) - noise), np.minimum(upper, corners.max(1) + noise)
    if len(ratios.polytope.rows) > (simplex is not None):
        for index in ratios.concave.tolist():
            lower[index] = max(lower[index], region.least(arguments[index], 1.0))
            upper[index] = min(upper[index], -region.least(-arguments[index], 1.0))
    heights, signs = np.maximum(-lower, upper), (lower >= 0) - 1.0 * (upper <= 0)
    lower, upper = np.minimum(lower, -NOISE), np.maximum(upper, NOISE)
    forms = arguments * ((upper + lower) / (upper - lower))[:, None]
    forms[:, -1] += _ROUNDING_MARGIN * (1 + heights) - 2 * lower * upper / (upper - lower)
    if simplex is not None and corners is not None:
        planes = simplex.through(np.abs(corners) + noise[:, None])
        centre = np.mean(region.vertices, axis=0) if region.vertices else simplex.centre
        forms = np.where((planes @ centre < forms @ centre)[:, None], planes, forms)
    return Overestimators(forms, signs, heights) if np.isfinite(forms).all() else None


def form_ranges(ratios: AbsoluteRatios, overestimators: Overestimators, region: Region) -> Floats:
    """The lower and the upper end of each form."""
    ends = np.zeros((2, len(ratios.affine)))
    sizes = 1 + np.abs(ratios.factors) @ np.abs(overestimators.forms).max(1)
    for side, row in zip((1, -1), ends, strict=True):
        forms = side * ratios.affine + np.minimum(side * ratios.factors, 0.0) @ overestimators.forms
        for index, form in enumerate(forms):
            is_constant = not (ratios.affine[index, :-1].any() or (side * ratios.factors[index] < 0).any())
            least = form[-1] - NOISE * (form[-1] != 0) if is_constant else region.least(form, sizes[index])
            row[index] = side * least
    return ends
