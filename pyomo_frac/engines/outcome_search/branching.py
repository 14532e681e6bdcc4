"""Which term of the outer problem keeps a node's gap open, and where to split its box."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.layout import Layout
from pyomo_frac.core.problem import Problem, remembered
from pyomo_frac.core.tolerances import THIN
from pyomo_frac.engines.outcome_search.master import Estimate
from pyomo_frac.engines.outcome_search.outcomes import Cut
from pyomo_frac.relaxation.propagator import linear_system

# A range whose ends differ by more than this factor is split at their geometric mean.
_WIDE_FACTOR = 8
# The range of a ratio counts as this much wider than its denominator's, since the cutoff acts on it.
_VALUE_PREFERENCE = 2.5


@remembered
def _dense_rows(outer: Problem) -> Floats:
    return linear_system(evaluator_of(outer).layout)[0].toarray()[: len(outer.row_lower)]


def term_errors(outer: Problem, estimate: Estimate, gap: float) -> Floats:
    """How much of the gap is due to each outer term being off its function, by column."""
    evaluator, z = evaluator_of(outer), estimate.z
    rows = _dense_rows(outer)
    exact = evaluator.extend(z[: outer.size])
    exact = np.where(np.isfinite(exact), exact, z)
    # A row that fails at the exact terms is weighted as if it made up the whole gap.
    excess = evaluator.row_excess(exact)
    is_failed = (excess > evaluator.row_tolerances(exact)) & outer.nonlinear_rows
    shares = np.where(is_failed & (estimate.duals[: len(rows)] == 0), gap / excess, 0.0)
    weights = np.abs(evaluator.cost) + (np.abs(estimate.duals[: len(rows)]) + np.abs(shares)) @ np.abs(rows)
    weights, errors = np.abs(evaluator.pull_back(exact, weights)), np.zeros(len(z))
    for batch in evaluator.layout.batches:
        errors[batch.outputs] = np.abs(z[batch.outputs] - batch.function.value(z[batch.inputs]))
    return np.where(errors == 0, 0.0, np.nan_to_num(errors * weights, nan=1e300, posinf=1e300))


def outer_cut(layout: Layout, box: Box, root: Box, errors: Floats, z: Floats) -> Cut | None:
    """Split the relatively widest range that shapes the envelope of the term most in error."""
    is_wide = box.upper - box.lower > THIN * np.maximum(-box.lower, box.upper)
    widths = np.log(box.upper / box.lower) / np.log(root.upper / root.lower)
    widths = np.where(root.lower > 0, widths, (box.upper - box.lower) / (root.upper - root.lower))
    widths = np.where(is_wide, np.nan_to_num(widths), 0.0)
    cuts = []
    for batch in layout.batches:
        for columns in batch.columns.T:
            choices = columns[list(batch.function.branching(len(columns) - 1))]
            column = int(
                choices[(widths[choices] * np.where(choices == columns[-1], _VALUE_PREFERENCE, 1)).argmax()]
            )
            if errors[columns[-1]] > 0 and widths[column] > THIN**2:
                lower, upper = box.lower[column], box.upper[column]
                at = 0.15 * (lower + upper) + 0.7 * min(max(z[column], lower), upper)
                at = math.sqrt(lower * upper) if 0 < _WIDE_FACTOR * lower < upper else at
                cuts.append(Cut(errors[columns[-1]], column, at, at))
    return max(cuts, default=None)


def halves(box: Box, cut: Cut) -> tuple[Box, Box]:
    left, right = box.copy(), box.copy()
    left.upper[cut.variable], right.lower[cut.variable] = cut.left_end, cut.right_start
    return left, right
