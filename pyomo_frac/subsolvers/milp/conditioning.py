"""Rewrites a MILP as a relaxation with no number below a solver's tolerances."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Mask, sums
from pyomo_frac.core.boxes import Box, RowPropagator
from pyomo_frac.core.scales import power_of_two, within_box
from pyomo_frac.core.tolerances import INTEGRALITY, MILP, ROUNDING
from pyomo_frac.subsolvers.lp.program import row_factors_of
from pyomo_frac.subsolvers.protocol import Lp

_PROPAGATION_ROUNDS = 8
# The longest range of a continuous column in multiples of its scale, so that long ranges get large entries.
_MAX_SCALED_RANGE = 1e3


class Conditioned(NamedTuple):
    """A scaled relaxation over the columns that are not fixed."""

    lp: Lp
    free: Mask
    scales: Floats
    #: The values of the fixed columns, and what they add to the objective.
    fixed: Floats
    constant: float

    def restore(self, point: Floats) -> Floats:
        full = self.fixed.copy()
        full[self.free] = point * self.scales
        return full


def with_idle_columns_fixed(lp: Lp) -> Lp:
    """Fix the columns that have no cost and are in no row with a side."""
    has_side = np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)
    is_idle, rest = (lp.cost == 0) & (abs(lp.rows).T @ has_side == 0), np.clip(0.0, lp.lower, lp.upper)
    return lp._replace(lower=np.where(is_idle, rest, lp.lower), upper=np.where(is_idle, rest, lp.upper))


def with_needless_ends_closed(lp: Lp) -> Lp:
    """Dual bound tightening: if the cost does not fall towards an open end, stop where all rows are met."""
    integer = lp.integer
    assert integer is not None
    lp = _with_entries(lp, lp.rows.data.copy(), lp.row_lower, lp.row_upper)
    owners, columns, height = lp.entry_rows, lp.rows.indices, len(lp.row_lower)
    with np.errstate(invalid="ignore"):
        least, most = lp.summand_ranges()
    # For each entry, the ends of the rest of its row.
    rests = []
    for summands, far in ((least, -np.inf), (most, np.inf)):
        is_open = ~np.isfinite(summands)
        finite = np.where(is_open, 0.0, summands)
        slack = np.sign(far) * ROUNDING * sums(owners, np.abs(finite), height)
        rest = (sums(owners, finite, height) + slack)[owners] - finite
        rests.append(np.where(sums(owners, is_open, height)[owners] > is_open, far, rest))
    lower, upper = lp.lower.copy(), lp.upper.copy()
    for side, far_ends, near_ends in ((1, upper, lower), (-1, lower, upper)):
        entries = side * lp.rows.data
        sides = np.where(entries > 0, lp.row_lower[owners], lp.row_upper[owners])
        with np.errstate(invalid="ignore"):
            asked = np.where(np.isinf(sides), -np.inf, (sides - np.where(entries > 0, *rests)) / entries)
        needed = side * near_ends
        np.maximum.at(needed, columns, asked)
        needed = np.where(integer, np.ceil(needed), needed * (1 + np.sign(needed) * ROUNDING))
        closes = np.isinf(far_ends) & np.isfinite(needed) & (side * lp.cost >= 0)
        far_ends[closes] = side * needed[closes]
    return lp._replace(lower=lower, upper=upper)


def narrowed(lp: Lp, cutoff: float) -> Lp | None:
    """The MILP with the bounds that its rows and `cost @ x <= cutoff` imply, or None if it is empty."""
    assert lp.integer is not None
    rows = sparse.vstack([lp.rows, sparse.csr_array(lp.cost[None])], format="csr")
    lower, upper = np.append(lp.row_lower, -np.inf), np.append(lp.row_upper, cutoff)
    propagator = RowPropagator(rows, lower, upper, *(np.flatnonzero(np.isfinite(e)) for e in (lower, upper)))
    box = Box(lp.lower.copy(), lp.upper.copy())
    for _ in range(_PROPAGATION_ROUNDS):
        widths = box.upper - box.lower
        propagator.narrow(box)
        box.lower[lp.integer] = np.ceil(box.lower[lp.integer] - INTEGRALITY)
        box.upper[lp.integer] = np.floor(box.upper[lp.integer] + INTEGRALITY)
        if (box.lower > box.upper).any():
            return None
        if not (box.upper - box.lower < 0.5 * widths).any():
            break
    return lp._replace(lower=box.lower, upper=box.upper)


def _with_entries(lp: Lp, values: Floats, row_lower: Floats, row_upper: Floats) -> Lp:
    rows = sparse.csr_array((values, lp.rows.indices.copy(), lp.rows.indptr.copy()), shape=lp.rows.shape)
    rows.eliminate_zeros()
    return lp._replace(rows=rows, row_lower=row_lower, row_upper=row_upper)


def _without_entries(lp: Lp, dropped: Mask) -> Lp:
    """Move entries into the sides of their rows, at the ends of their ranges that loosen those."""
    owners, height = lp.entry_rows[dropped], len(lp.row_lower)
    least, most = (sums(owners, end[dropped], height) for end in lp.summand_ranges())
    return _with_entries(lp, np.where(dropped, 0.0, lp.rows.data), lp.row_lower - most, lp.row_upper - least)


def _with_small_big_m(lp: Lp) -> Lp:
    """Coefficient tightening: a binary's entry need not exceed what it takes to make its row slack."""
    assert lp.integer is not None
    owners, height, columns = lp.entry_rows, len(lp.row_lower), lp.rows.indices
    # Each one-sided row is read as `signs * row <= limits`.
    signs = np.where(lp.row_lower == -np.inf, 1.0, -1.0)
    limits, values = np.where(signs > 0, lp.row_upper, -lp.row_lower), signs[owners] * lp.rows.data
    least, most = lp.summand_ranges()
    most = np.where(signs[owners] > 0, most, -least)
    is_binary = (lp.integer & (lp.lower == 0) & (lp.upper == 1))[columns]
    is_one_sided = np.isinf(lp.row_lower) != np.isinf(lp.row_upper)
    excess = np.where(is_one_sided, np.maximum(sums(owners, most, height) - limits, 0.0), np.inf)[owners]
    shrinks = is_binary & (np.abs(values) > 2 * excess)
    tightened = np.where(shrinks, np.sign(values) * excess, values)
    relief = sums(owners, np.where(shrinks & (values > 0), values - tightened, 0.0), height)
    limits = limits - relief * (1 - ROUNDING)
    row_lower = np.where(signs < 0, -limits, lp.row_lower)
    row_upper = np.where(signs > 0, limits, lp.row_upper)
    return _with_entries(lp, signs[owners] * tightened, row_lower, row_upper)


def conditioned(lp: Lp, scales: Floats) -> Conditioned:
    """Take out fixed columns, oversized big-Ms and entries too small to see."""
    integer = lp.integer
    assert integer is not None
    free, magnitudes = lp.lower < lp.upper, np.maximum(-lp.lower, lp.upper)
    lp = _with_entries(lp, lp.rows.data.copy(), lp.row_lower, lp.row_upper)
    lp = _with_small_big_m(_without_entries(lp, ~free[lp.rows.indices]))
    longest = np.where(np.isfinite(magnitudes), magnitudes / _MAX_SCALED_RANGE, 0.0)
    scales = np.where(integer, 1.0, power_of_two(within_box(np.maximum(scales, longest), lp.lower, lp.upper)))

    columns, owners = lp.rows.indices, lp.entry_rows
    row_factors = row_factors_of(lp.rows.indptr, lp.rows.data * scales[columns])
    is_tiny = np.abs(lp.rows.data) * scales[columns] * row_factors[owners] < MILP
    lp = _without_entries(lp, is_tiny & np.isfinite(magnitudes[columns]))

    kept = np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)
    rows = sparse.csr_array(sparse.diags_array(row_factors) @ lp.rows @ sparse.diags_array(scales))
    sides = (lp.row_lower * row_factors)[kept], (lp.row_upper * row_factors)[kept]
    bounds = (lp.lower / scales)[free], (lp.upper / scales)[free]
    fixed = np.where(free, 0.0, lp.lower)
    constant = float(lp.cost @ fixed - ROUNDING * (np.abs(lp.cost) @ np.abs(fixed)))
    scaled = Lp((lp.cost * scales)[free], rows[kept][:, free], *sides, *bounds, integer[free])
    return Conditioned(scaled, free, scales[free], fixed, constant)
