"""Affine underestimators of each ratio on a simplex around the region, nearly exact at its best vertices.

The root relaxation sees a ratio only through u and d, so it overrates points that mix many variables. These
planes use the ratio's value at each vertex. docs/how_it_works/dense_trees.md derives them, and the
slacks rho.
"""

from dataclasses import replace

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.engines.affine_sums.shifted_sum import ShiftedSum
from pyomo_frac.relaxation.dense.simplex import Simplex

# The slacks of this many best vertices are chosen pair by pair. The simplex is fitted in this many steps.
_LEADING_VERTICES, _FITTING_STEPS = 24, 20
# A vertex's importance is exp(-level / (_TEMPERATURE * standard deviation of the levels)), normalized.
_TEMPERATURE, _LEAST_IMPORTANCE = 0.5, 1e-4
# As a share of the summands, this covers the rounding of the vertices where `Simplex.is_positive` holds.
_ROUNDING_MARGIN = 1e-8


def _levels(ratios: ShiftedSum, simplex: Simplex) -> Floats:
    """The objective at each vertex."""
    values = simplex.on_edges(ratios.tops) / simplex.on_edges(ratios.bottoms)
    return ratios.weights @ values + simplex.at_vertices(ratios.linear[None])[0]


def _importance(levels: Floats) -> Floats:
    shares = np.exp((levels.min() - levels) / (_TEMPERATURE * levels.std()))
    return shares / shares.sum()


def _fitted(ratios: ShiftedSum, simplex: Simplex) -> Simplex:
    """Shift weight to the rows that cut off the best vertices, by exponentiated gradient steps."""
    for step in range(_FITTING_STEPS if len(simplex.rows) > 1 else 0):
        levels, row = _levels(ratios, simplex), simplex.mean_row
        slopes = (_levels(ratios, replace(simplex, mean_row=1.001 * row)) - levels) * _importance(levels)
        gains = simplex.rows @ (slopes[: len(row)] / row)
        weights = simplex.weights * np.exp(2 * (gains - gains.max()) / np.ptp(gains) / np.sqrt(1 + step))
        weights /= weights.sum()
        simplex = replace(simplex, weights=weights, mean_row=weights @ simplex.rows)
    return simplex


def _needs(values: Floats, inverses: Floats, first: Ints, second: Ints) -> Floats:
    """For each ratio t and pair of vertices, the least rho_j + rho_k: sqrt((t_j - t_k)(1/d_j - 1/d_k))."""
    rises = values[:, first, None] - values[:, None, second]
    return np.sqrt(np.maximum(rises * (inverses[:, first, None] - inverses[:, None, second]), 0.0))


def _slacks(values: Floats, bottoms: Floats, importance: Floats) -> Floats:
    """Numbers rho such that the plane through `values - bottoms * rho**2` stays below each ratio."""
    inverses, order = 1 / bottoms, np.argsort(-importance)
    leading, rest = order[:_LEADING_VERTICES], order[_LEADING_VERTICES:]
    # Split each pair's required rho_j + rho_k inversely to cost, then lower each rho as far as is feasible.
    needs, ease = _needs(values, inverses, leading, leading), inverses[:, leading] / importance[leading]
    own = (needs * ease[:, :, None] / (ease[:, :, None] + ease[:, None, :])).max(2)
    for place in range(len(leading)):
        own[:, place] = (needs[:, place] - own).max(1).clip(0.0)
    slacks = np.zeros_like(values)
    slacks[:, leading] = own
    if len(rest):
        base = (_needs(values, inverses, rest, leading) - own[:, None]).max(2).clip(0.0)
        # sqrt(x y) <= |a x + y / a| / 2 meets the needs of all other pairs at once.
        balance = np.sqrt(inverses[:, rest].std(1) / values[:, rest].std(1))[:, None]
        balance = np.where((balance > 0) & (balance < np.inf), balance, 1.0)
        mixed = balance * values[:, rest] + inverses[:, rest] / balance
        slacks[:, rest] = np.maximum(base, 0.5 * np.abs(mixed - np.median(mixed, axis=1)[:, None]))
    return slacks


def underestimators_of(ratios: ShiftedSum) -> Floats | None:
    """For each ratio, a form of z that lies below it on the polytope. None without a suitable simplex."""
    simplex, divisors = ratios.simplex, np.vstack([ratios.bottoms, ratios.polytope.unit])
    if simplex is None or not simplex.is_positive(divisors):
        return None
    if (fitted := _fitted(ratios, simplex)).is_positive(divisors):
        simplex = fitted
    bottoms = simplex.at_vertices(ratios.bottoms)
    values = simplex.at_vertices(ratios.tops) / bottoms
    importance = np.nan_to_num(_importance(_levels(ratios, simplex))) + _LEAST_IMPORTANCE
    drops = bottoms * _slacks(values, bottoms, importance) ** 2
    summands = simplex.at_vertices(np.ones_like(ratios.tops)).max(1) / bottoms.min(1)
    noise = ratios.top_sizes * summands + np.abs(values).max(1) * summands + drops.max(1)
    planes = simplex.through(values - drops - _ROUNDING_MARGIN * noise[:, None])
    return planes if np.isfinite(planes).all() else None
