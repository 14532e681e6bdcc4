"""Ashtiani and Ferreira, "Global optimization algorithms for a class of fractional programming problems",
Algorithm 1: cuts in outcome space, with a master problem solved by constraint enumeration.

A ratio p / q is the product of p and 1 / q. The objective is then y1 y2 + y3 y4 + ... in the outcomes y of
nonnegative convex functions, and it rises with each of them. The master minimizes it over the cuts so far,
which gives a bound and a point y. The cut that y violates most is added, until the gap is closed.

Class: a sum of convex/concave ratios and of products of convex functions, all nonnegative, plus a convex
rest, minimized over a bounded convex region. Affine parts are shifted, so they may have any sign, and sums
of affine ratios or products may be maximized. At most `MOST_SUMMANDS` summands. Options: `memory_limit`.
"""

import numpy as np

from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.engines.engine import Steps
from pyomo_frac.engines.outcome_space.engine import outcome_engine
from pyomo_frac.engines.outcome_space.faces import Faces
from pyomo_frac.engines.outcome_space.outcomes import STALLED, Coordinate, Oracle, OutcomeSpace, convex_sum
from pyomo_frac.engines.outcome_space.sums import Extents, Summand, UnfitError, require_convex
from pyomo_frac.presolve.structure import nonconvex_term
from pyomo_frac.run.state import Run
from pyomo_frac.search.open_nodes import check_memory

MOST_SUMMANDS = 4
_Pair = tuple[list[Coordinate], Affine]
# A range of no width would make the polytope flat, so each gets at least this share of its size.
_LEAST_WIDTH = 1e-3


def _search(space: OutcomeSpace, run: Run) -> Steps:
    oracle, sizes = Oracle(space, run), space.sizes
    master, unit = _master(space, run)
    while not run.closed:
        run.count_node()
        point, value = master.minimum()
        run.raise_bound(unit * value + space.constant)
        cut = oracle.examine(sizes * point, vertices=len(master))
        if run.closed:
            break
        check_memory(run, master.bytes_needed, "the vertices of the master problem")
        if cut is None or not master.cut(cut.normal * sizes, cut.limit):
            break
        yield
    return run.resources.last_failure or STALLED


def _master(space: OutcomeSpace, run: Run) -> tuple[Faces, float]:
    """The quadratic (3.2) on the box, with each outcome divided by its size; and the unit of its values."""
    sizes = space.sizes
    hessian, slope = np.zeros((len(sizes), len(sizes))), np.zeros(len(sizes))
    for first in range(0, len(sizes) - 1, 2):
        hessian[first, first + 1] = hessian[first + 1, first] = sizes[first] * sizes[first + 1]
    if len(sizes) % 2:
        slope[-1] = sizes[-1]
    unit = float(max(hessian.max(), slope.max()))
    lower, upper = space.box / sizes
    upper = np.maximum(upper, lower + _LEAST_WIDTH)
    return Faces(hessian / unit, slope / unit, lower, upper, run.clock), unit


def _fit(problem: Problem, run: Run) -> OutcomeSpace:
    region, summands, rest = convex_sum(problem, with_products=True)
    if len(summands) > MOST_SUMMANDS:
        raise UnfitError(
            f"it takes at most {MOST_SUMMANDS} ratios or products, because its enumeration grows "
            f"exponentially with them, and there are {len(summands)}"
        )
    if not summands and nonconvex_term(region, [rest], with_rows=False) is not None:
        raise UnfitError("it needs a sum of ratios or products as the objective")
    extents, pairs, rests = Extents(region, run), [], [(1.0, rest)]
    for number, summand in enumerate(summands, 1):
        as_pair = _ratio_pair if summand.is_ratio else _product_pair
        pair, left_over = as_pair(region, extents, summand, number)
        pairs += pair
        rests.append((1.0, left_over))
    return OutcomeSpace.of(region, extents, pairs, Affine.total(rests))


def _ratio_pair(region: Problem, extents: Extents, ratio: Summand, number: int) -> _Pair:
    """The numerator and the reciprocal of the denominator, and what a shift leaves over."""
    need = "convex numerators over concave denominators when minimizing"
    require_convex(region, [ratio.left, ratio.right.scaled(-1)], need)
    (least, most), shift = extents.of_denominator(ratio), 0.0
    lower, upper = extents.of_numerator(ratio)
    if lower < 0:
        if not region.is_affine(ratio.right):
            need = f"a nonnegative numerator in {ratio.origin} when minimizing, or an affine denominator"
            raise UnfitError(f"it needs {need}")
        shift, ratio = extents.shifted(ratio, least)
        lower, upper = 0.0, extents.of_numerator(ratio)[1]
    top = Coordinate(f"numerator {number}", ratio.left, lower, upper)
    bottom = Coordinate(f"1 / denominator {number}", ratio.right, 1 / most, 1 / least, inverted=True)
    return [top, bottom], Affine.of_constant(shift)


def _product_pair(region: Problem, extents: Extents, product: Summand, number: int) -> _Pair:
    """Two nonnegative convex factors, and the rest: a b = (a - i)(b - j) + j a + i b - i j."""
    subject = f"a factor of {product.origin}"
    for sign in (1, -1):
        factors = [product.left.scaled(sign), product.right.scaled(sign)]
        if nonconvex_term(region, factors, with_rows=False) is not None:
            continue
        ranges = [extents.of(factor, subject) for factor in factors]
        shifts = [min(lower, 0.0) for lower, _ in ranges]
        left_over = Affine.total(list(zip(shifts[::-1], factors, strict=True)), -shifts[0] * shifts[1])
        if nonconvex_term(region, [left_over], with_rows=False) is None:
            parts = zip(("first", "second"), factors, ranges, shifts, strict=True)
            return [
                Coordinate(f"{place} factor {number}", factor.scaled(1, -shift), lower - shift, upper - shift)
                for place, factor, (lower, upper), shift in parts
            ], left_over
    raise UnfitError(f"it needs products of nonnegative convex factors, and {product.origin} may not be one")


OUTCOME_ENUMERATION = outcome_engine(
    "outcome_enumeration", "a sum of a few products has a master problem with few vertices", _fit, _search
)
