"""Solves the convex rows of an exponential program with Clarabel, and makes the bound safe.

For w, m >= 0 the tangent `w exp(s) >= m s + m - m log(m / w)` holds everywhere. So any multipliers of the
rows and any slopes m give an affine underestimator of the Lagrangian, whose minimum on the box is a bound.
"""

import math

import numpy as np
from scipy import sparse

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.least_squares import least_change
from pyomo_frac.core.tolerances import NOISE, ROUNDING
from pyomo_frac.engines.geometric.program import ExponentialProgram
from pyomo_frac.subsolvers.conic import Cones, Kind, minimize_over_cones

_POLISHING_ROUNDS = 6
# An interior-point solver leaves multipliers of about this size on rows that do not matter.
_IDLE_MULTIPLIERS = (0.0, 1e-8)


def solve_convex_part(program: ExponentialProgram, clock: Clock) -> tuple[float, Floats] | None:
    """A bound, and a point that nearly meets the convex rows. The objective must be convex."""
    height, count = program.linear.shape
    kept = np.flatnonzero(program.is_convex[program.owners])
    size = len(kept)
    members = sparse.csr_array((np.ones(size), (program.owners[kept], np.arange(size))), shape=(height, size))
    functions = sparse.hstack([program.linear, members], format="csr")
    is_row = program.is_convex & (np.arange(height) > 0) & (np.diff(functions.indptr) > 0)
    chosen = is_row & program.is_equality, is_row & ~program.is_equality
    blocks = [
        Cones(kind, -functions[rows], -program.constants[rows])
        for kind, rows in zip((Kind.zero, Kind.nonnegative), chosen, strict=True)
    ]
    identity = sparse.eye_array(count + size, format="csr")
    for sign, ends in ((1, program.stated.lower), (-1, program.stated.upper)):
        columns = np.flatnonzero(np.isfinite(ends))
        blocks.append(Cones(Kind.nonnegative, sign * identity[columns], -sign * ends[columns]))
    if size:
        arguments = program.exponents[kept] @ identity[:count]
        triples = sparse.vstack(
            [arguments, sparse.csr_array(arguments.shape), identity[count:]], format="csr"
        )
        offsets = np.concatenate([program.offsets[kept], np.ones(size), np.zeros(size)])
        order = np.arange(3 * size).reshape(3, size).T.ravel()
        blocks.append(Cones(Kind.exponential, triples[order], offsets[order], size))
    if (found := minimize_over_cones(functions[[0]].toarray()[0], blocks, clock)) is None:
        return None
    point, duals = found
    multipliers = np.zeros(height + len(program.owners))
    multipliers[0], multipliers[:height][chosen[0]], multipliers[:height][chosen[1]] = 1.0, *duals[:2]
    if size:
        multipliers[height + kept] = -duals[-1][::3]
    bounds = (safe_bound(program, multipliers * (np.abs(multipliers) > idle)) for idle in _IDLE_MULTIPLIERS)
    return next((bound for bound in bounds if bound > -math.inf), -math.inf), point[:count]


def safe_bound(program: ExponentialProgram, multipliers: Floats) -> float:
    """From any multipliers: one for each function, which is 1 for the objective, and then the slopes."""
    height, box = len(program.constants), program.implied
    gradients = sparse.vstack([program.linear, program.exponents], format="csr").T.tocsr()
    is_signed = np.append(~program.is_equality, np.ones(len(program.owners), dtype=bool))
    must_cancel = np.zeros(len(box.lower), dtype=bool)
    for _ in range(_POLISHING_ROUNDS):
        multipliers = np.where(is_signed, np.maximum(multipliers, 0.0), multipliers)
        multipliers[:height] *= program.is_convex
        weights = multipliers[program.owners]
        multipliers[height:] *= weights > 0
        reduced, sizes = gradients @ multipliers, abs(gradients) @ np.abs(multipliers)
        ends = np.where(reduced > 0, box.lower, box.upper)
        is_open = np.isinf(ends)
        if (np.abs(reduced) <= NOISE * sizes)[is_open].all():
            break
        # No bound absorbs what is left on an open side, so the multipliers move until that is rounding.
        must_cancel |= is_open & (sizes > 0)
        shares, factors = np.sqrt(np.abs(multipliers)), 1 / np.sqrt(np.maximum(sizes[must_cancel], 1e-300))
        shares[0] = 0.0
        system = sparse.diags_array(factors) @ gradients[must_cancel] @ sparse.diags_array(shares)
        multipliers = multipliers - shares * least_change(system, factors * reduced[must_cancel])
    else:
        return -math.inf
    slopes, ends = multipliers[height:], np.where(is_open, 0.0, ends)
    logarithms = np.log(slopes / weights, out=np.zeros(len(slopes)), where=slopes > 0)
    summands = np.concatenate(
        [multipliers[:height] * program.constants, slopes * program.offsets, slopes, -slopes * logarithms]
    )
    error = ROUNDING * (np.abs(summands).sum() + sizes @ np.abs(ends) + np.abs(multipliers).sum())
    bound = float(summands.sum() + reduced @ ends - 10 * error)
    return bound if math.isfinite(bound) and multipliers[0] == 1 else -math.inf
