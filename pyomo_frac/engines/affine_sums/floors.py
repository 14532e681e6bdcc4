"""Planes below each ratio on a simplex around the region, nearly exact at the vertices that matter most.

The root relaxation sees a ratio only through u and d, where a mixture of many variables looks like one of
two extreme ones. These planes know what each variable is worth by itself. docs/theory.md derives them.
"""

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.engines.affine_sums.shifted_sum import ShiftedSum
from pyomo_frac.relaxation.dense.simplex import Budgets

# The vertices whose pairs are treated one by one, and the steps that fit the simplex to the best ones.
_LEADING, _STEPS = 24, 20
# A vertex matters less by a factor e for each such share of the spread of their levels.
_FADING = 0.5
_LEAST_IMPORTANCE = 1e-4
# Covers the rounding of the vertices, which `Budgets.is_positive` keeps from being magnified.
_MARGIN = 1e-8


def _levels(ratios: ShiftedSum, budgets: Budgets, load: Floats) -> Floats:
    """The objective at each vertex."""
    tops, bottoms = budgets.on_edges(ratios.tops, load), budgets.on_edges(ratios.bottoms, load)
    return ratios.weights @ (tops / bottoms) + budgets.at_vertices(ratios.linear[None], load)[0]


def _importance(levels: Floats) -> Floats:
    shares = np.exp((levels.min() - levels) / (_FADING * levels.std()))
    return shares / shares.sum()


def _is_usable(ratios: ShiftedSum, budgets: Budgets, load: Floats) -> bool:
    return budgets.is_positive(np.vstack([ratios.bottoms, budgets.unit]), load)


def _fitted_load(ratios: ShiftedSum, budgets: Budgets) -> Floats:
    """Shift weight to the rows that hold back the best vertices, by exponentiated gradient steps."""
    shares, load = budgets.usual_shares, budgets.usual_load
    for step in range(_STEPS if len(shares) > 1 else 0):
        levels = _levels(ratios, budgets, load)
        slopes = (_levels(ratios, budgets, 1.001 * load) - levels) * _importance(levels)
        gains = budgets.loads @ (slopes[: len(load)] / load)
        shares = shares * np.exp(2 * (gains - gains.max()) / np.ptp(gains) / np.sqrt(1 + step))
        shares /= shares.sum()
        load = shares @ budgets.loads
    return load if _is_usable(ratios, budgets, load) else budgets.usual_load


def _needs(values: Floats, inverses: Floats, first: Ints, second: Ints) -> Floats:
    """For each ratio and each pair of vertices, the least sum of their two clearances."""
    products = (values[:, first, None] - values[:, None, second]) * (
        inverses[:, first, None] - inverses[:, None, second]
    )
    return np.sqrt(np.maximum(products, 0.0))


def _clearances(values: Floats, bottoms: Floats, importance: Floats) -> Floats:
    """Numbers c such that the plane through `values - bottoms * c**2` stays below each ratio."""
    inverses, order = 1 / bottoms, np.argsort(-importance)
    leading, rest = order[:_LEADING], order[_LEADING:]
    # Two leading vertices share their need by what it costs them. Then each gives back what it can.
    needs, ease = _needs(values, inverses, leading, leading), inverses[:, leading] / importance[leading]
    own = (needs * ease[:, :, None] / (ease[:, :, None] + ease[:, None, :])).max(2)
    for place in range(len(leading)):
        own[:, place] = (needs[:, place] - own).max(1).clip(0.0)
    clearances = np.zeros_like(values)
    clearances[:, leading] = own
    if len(rest):
        base = (_needs(values, inverses, rest, leading) - own[:, None]).max(2).clip(0.0)
        # sqrt(x y) <= |a x + y / a| / 2 meets the needs of all other pairs at once.
        balance = np.sqrt(inverses[:, rest].std(1) / values[:, rest].std(1))[:, None]
        balance = np.where((balance > 0) & (balance < np.inf), balance, 1.0)
        mixed = balance * values[:, rest] + inverses[:, rest] / balance
        clearances[:, rest] = np.maximum(base, 0.5 * np.abs(mixed - np.median(mixed, axis=1)[:, None]))
    return clearances


def floors_of(ratios: ShiftedSum) -> Floats | None:
    """For each ratio, a form of z that lies below it on the polytope. None without a suitable simplex."""
    budgets = ratios.budgets
    if budgets is None or not _is_usable(ratios, budgets, budgets.usual_load):
        return None
    load = _fitted_load(ratios, budgets)
    bottoms = budgets.at_vertices(ratios.bottoms, load)
    values = budgets.at_vertices(ratios.tops, load) / bottoms
    importance = np.nan_to_num(_importance(_levels(ratios, budgets, load))) + _LEAST_IMPORTANCE
    drops = bottoms * _clearances(values, bottoms, importance) ** 2
    summands = budgets.at_vertices(np.ones_like(ratios.tops), load).max(1) / bottoms.min(1)
    noise = ratios.top_sizes * summands + np.abs(values).max(1) * summands + drops.max(1)
    floors = budgets.through(values - drops - _MARGIN * noise[:, None], load)
    return floors if np.isfinite(floors).all() else None
