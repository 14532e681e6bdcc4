"""Finds blocks of a few variables, such that the rest of the problem sees only a few sums over them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Ints
from pyomo_frac.core.problem import Affine, Problem, remembered
from pyomo_frac.engines.outcome_search.outcomes import MOST_OUTCOMES, MOST_OUTER_TERMS, Outcomes, outcomes_of

MOST_BLOCK_VARIABLES = 6
_MOST_BLOCK_ROWS, _MOST_BLOCK_VARIABLES_WITH_NAMES = 8, 30


class Partition(NamedTuple):
    outcomes: Outcomes
    #: The block of each column, or -1 for a term of the outer problem.
    block_of: Ints
    #: The rows within one block.
    own_rows: Ints


def _union(forms: tuple[Affine, ...], supports: list[frozenset[int]]) -> frozenset[int]:
    """The variables behind some forms. It stops early once they are too many for a block."""
    found: frozenset[int] = frozenset()
    for form in forms:
        for column in form.columns:
            found |= supports[column]
            if len(found) > MOST_BLOCK_VARIABLES:
                return found
    return found


@remembered
def supports_of(problem: Problem) -> list[frozenset[int]]:
    """The variables that each column depends on, or else more of them than a block may have."""
    supports = [frozenset([column]) for column in range(problem.size)]
    for term in problem.terms:
        supports.append(_union(term.arguments, supports))
    return supports


@remembered
def _row_supports(problem: Problem) -> list[frozenset[int]] | None:
    """Likewise for each row. None if too many rows are too long for a block."""
    supports, rows, coupling = supports_of(problem), [], 0
    for row in range(len(problem.row_lower)):
        rows.append(_union((problem.row(row),), supports))
        if (coupling := coupling + (len(rows[-1]) > MOST_BLOCK_VARIABLES)) > MOST_OUTCOMES:
            return None
    return rows


def may_have_names(problem: Problem) -> bool:
    """Whether substituting the variables that equalities define, which is costly, may reveal blocks."""
    is_equality = problem.row_lower == problem.row_upper
    if not (is_equality & problem.nonlinear_rows).any() or (rows := _row_supports(problem)) is None:
        return False
    groups = {s for s in (*supports_of(problem), *rows) if 1 < len(s) <= MOST_BLOCK_VARIABLES}
    uses = Counter(variable for group in groups for variable in group)
    sums = [problem.row(r) for r in np.flatnonzero(is_equality) if len(rows[r]) > MOST_BLOCK_VARIABLES]
    # A variable that names a sum may link all the blocks.
    totals = {c for form in sums for c in form.columns.tolist() if uses[c] > MOST_BLOCK_VARIABLES}
    blocks = _joined(problem.size, {group - totals for group in groups}, _MOST_BLOCK_VARIABLES_WITH_NAMES)
    return blocks is not None and int(blocks.max()) >= MOST_BLOCK_VARIABLES + len(totals)


def _joined(size: int, groups: set[frozenset[int]], most: int) -> Ints | None:
    """The block of each variable if each group lies in one, or None if a block gets more than `most`."""
    blocks = [frozenset([variable]) for variable in range(size)]
    for group in groups:
        merged = group.union(*(blocks[variable] for variable in group))
        if len(merged) > most:
            return None
        for variable in merged:
            blocks[variable] = merged
    return np.unique([min(block) for block in blocks], return_inverse=True)[1]


def partition_of(problem: Problem) -> Partition | None:
    """The partition with the fewest outcomes among those with several blocks, or else one block."""
    supports = supports_of(problem)
    counts = np.array([len(support) for support in supports])
    if (counts > MOST_BLOCK_VARIABLES).sum() > MOST_OUTER_TERMS or not counts.all():
        return None
    if (rows := _row_supports(problem)) is None:
        return None
    row_counts, best = np.array([len(support) for support in rows], dtype=int), None
    for most in sorted(set(range(1, MOST_BLOCK_VARIABLES + 1)) & {*counts.tolist(), *row_counts.tolist()}):
        is_inner, is_own = counts <= most, (row_counts <= most) & (row_counts > 0)
        if (~is_inner).sum() > MOST_OUTER_TERMS or (~is_own).sum() > MOST_OUTCOMES:
            continue
        blocks = _joined(problem.size, {s for s in (*supports, *rows) if 1 < len(s) <= most}, most)
        if blocks is None or (best is not None and not blocks.any()):
            continue
        own = np.flatnonzero(is_own)
        if np.bincount(blocks[[min(rows[row]) for row in own]], minlength=1).max() > _MOST_BLOCK_ROWS:
            continue
        outcomes = outcomes_of(problem, is_inner, np.flatnonzero(~is_own))
        if outcomes is not None and (best is None or len(outcomes.forms) < len(best.outcomes.forms)):
            best = Partition(outcomes, np.where(is_inner, blocks[[min(s) for s in supports]], -1), own)
    return best
