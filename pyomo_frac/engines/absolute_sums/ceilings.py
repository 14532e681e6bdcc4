"""Affine forms above the absolute values, and the first ranges that they give."""

from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.absolute_sums.ratios import DenseRatios
from pyomo_frac.relaxation.dense.region import Region
from pyomo_frac.relaxation.dense.simplex import Budgets

# Covers the rounding of a ceiling, as a share of its summands. A kink whose sign is fixed needs none.
_MARGIN = 1e-9


class Ceilings(NamedTuple):
    #: For each kink, a form of z above its absolute value.
    forms: Floats
    #: The sign that each kink has all over the polytope, or zero.
    signs: Floats
    #: A bound on each absolute value.
    heights: Floats


def ceilings_of(ratios: DenseRatios, region: Region, budgets: Budgets | None) -> Ceilings | None:
    """The secant over a kink's range, or the plane through a simplex's vertices if that tends to be lower."""
    kinks, limits = ratios.kinks, ratios.polytope.limits
    corners = None if budgets is None else budgets.at_vertices(kinks, budgets.usual_load)
    widths = limits.upper - limits.lower
    reach = np.abs(kinks) @ limits.upper * NOISE + NOISE
    lower = kinks @ limits.lower + np.minimum(kinks, 0.0) @ widths - reach
    upper = kinks @ limits.lower + np.maximum(kinks, 0.0) @ widths + reach
    if corners is not None:
        noise = _MARGIN * limits.upper.sum() + _MARGIN * np.abs(corners).max(1)
        lower, upper = np.maximum(lower, corners.min(1) - noise), np.minimum(upper, corners.max(1) + noise)
    if len(ratios.polytope.rows) > (budgets is not None):
        for kink in ratios.concave.tolist():
            lower[kink] = max(lower[kink], region.least(kinks[kink], 1.0))
            upper[kink] = min(upper[kink], -region.least(-kinks[kink], 1.0))
    heights, signs = np.maximum(-lower, upper), (lower >= 0) - 1.0 * (upper <= 0)
    lower, upper = np.minimum(lower, -NOISE), np.maximum(upper, NOISE)
    forms = kinks * ((upper + lower) / (upper - lower))[:, None]
    forms[:, -1] += _MARGIN * (1 + heights) - 2 * lower * upper / (upper - lower)
    if budgets is not None and corners is not None:
        planes = budgets.through(np.abs(corners) + noise[:, None], budgets.usual_load)
        centre = np.mean(region.vertices, axis=0) if region.vertices else budgets.centre
        forms = np.where((planes @ centre < forms @ centre)[:, None], planes, forms)
    return Ceilings(forms, signs, heights) if np.isfinite(forms).all() else None


def form_ranges(ratios: DenseRatios, ceilings: Ceilings, region: Region) -> Floats:
    """The lower and the upper end of each form."""
    ends = np.zeros((2, len(ratios.affine)))
    sizes = 1 + np.abs(ratios.factors) @ np.abs(ceilings.forms).max(1)
    for side, row in zip((1, -1), ends, strict=True):
        forms = side * ratios.affine + np.minimum(side * ratios.factors, 0.0) @ ceilings.forms
        for index, form in enumerate(forms):
            is_constant = not (ratios.affine[index, :-1].any() or (side * ratios.factors[index] < 0).any())
            row[index] = side * (
                form[-1] - NOISE * (form[-1] != 0) if is_constant else region.least(form, sizes[index])
            )
    return ends
