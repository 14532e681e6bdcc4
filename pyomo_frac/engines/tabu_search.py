"""A tabu search over flips and swaps of integers, for a good point before any tree. It proves no bound."""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem, Term
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.enumeration import has_only_affine_ratios, is_about_groups, is_discrete
from pyomo_frac.run.state import Run

# Work is counted in values: one column or row at one point.
_MOST_VALUES, _VALUES_PER_MOVE = 1e8, 150_000
_MOST_VARIABLES, _MOST_ROWS, _MOST_STARTS = 500, 2000, 12
_MOST_RATIOS_FOR_THE_TREE, _MOST_BINARIES_FOR_A_MILP = 50, 64
_ROW_TOLERANCE, _MOST_IDLE_STARTS = 1e-9, 3


def _objection(problem: Problem, run: Run) -> str | None:
    if not is_discrete(problem) or (problem.upper - problem.lower > 1).any():
        return "it needs a nonlinear model of binaries"
    is_large = problem.size > _MOST_VARIABLES or problem.rows.shape[0] > _MOST_ROWS
    return "each point has too many neighbours" if is_large else None


def _is_nonconvex(ratio: Term) -> bool:
    """Whether an affine ratio is other than (a d + b)/d, which is convex or concave."""
    top, bottom = (form.coefficients for form in ratio.arguments)
    return len(top) > 0 and (len(top) != len(bottom) or not np.allclose(top / top[0], bottom / bottom[0]))


def _drawback(problem: Problem, run: Run) -> str | None:
    suits_the_tree = (
        has_only_affine_ratios(problem)
        and sum(map(_is_nonconvex, problem.terms)) <= _MOST_RATIOS_FOR_THE_TREE
    )
    is_needless = suits_the_tree or run.settings.node_limit is not None
    return "the tree finds points as fast" if is_needless or run.settings.method != "auto" else None


def _steps(problem: Problem, run: Run) -> Steps:
    evaluator, size, rng = evaluator_of(problem), problem.size, np.random.default_rng(0)
    width, work = evaluator.layout.width + problem.rows.shape[0], 0.0
    weights = 1 / np.maximum(abs(problem.rows).sum(1) / np.diff(problem.rows.indptr).clip(1), 1e-300)
    equalities = problem.rows[np.flatnonzero(problem.row_lower == problem.row_upper)][:, :size].toarray()
    # A swap keeps the equalities if its two variables have the same entries in them. `size` is a dummy.
    probe = rng.random(len(equalities))
    groups = np.unique((probe[:, None] * equalities).sum(0), return_inverse=True)[1]

    def violations(z: Floats) -> Floats:
        levels = (evaluator.rows @ z[: problem.width]).T
        excess = np.maximum(problem.row_lower - levels, levels - problem.row_upper) * weights
        return np.where(excess > _ROW_TOLERANCE, excess, 0.0).sum(1)

    # A small choice of groups goes to a MILP, which may be done in the time of a few starts.
    suits_a_milp = size <= _MOST_BINARIES_FOR_A_MILP and is_about_groups(problem)
    last_success = 0
    for start in range(_MOST_STARTS):
        idle_starts = 0 if suits_a_milp and run.incumbent is not None else _MOST_IDLE_STARTS
        if work >= _MOST_VALUES or start > last_success + idle_starts:
            break
        is_on = rng.random(size) < (0.5 if start % 2 else 0.1)
        x = evaluator.snap(np.where(is_on, problem.upper, problem.lower))
        free_at, best, move, last_gain = np.zeros(size + 1), (np.inf, np.inf), 0, 0
        while (move := move + 1) < last_gain + 2 * size and work < _MOST_VALUES:
            run.clock.check()
            ups, downs = np.flatnonzero(x + 1 <= problem.upper), np.flatnonzero(x - 1 >= problem.lower)
            pairs = np.argwhere(groups[ups, None] == groups[downs])
            pairs = pairs[rng.permutation(len(pairs))[: _VALUES_PER_MOVE // width]]
            raised = np.concatenate([ups, np.full(len(downs), size), ups[pairs[:, 0]]])
            lowered = np.concatenate([np.full(len(ups), size), downs, downs[pairs[:, 1]]])
            if len(raised) == 0:
                return "it only looks for points"
            points, order = np.repeat(np.append(x, 0.0)[:, None], len(raised), axis=1), np.arange(len(raised))
            points[raised, order] += 1
            points[lowered, order] -= 1
            z = evaluator.extend(points[:-1])
            work += len(raised) * width + _VALUES_PER_MOVE / 5
            values = np.nan_to_num(evaluator.cost @ z, nan=np.inf) + problem.objective.constant
            misses = violations(np.nan_to_num(z)) + 0.5 * np.isnan(z).any(0)
            is_record = (misses == 0) & (values < run.value - run.tolerance)
            is_tabu = (np.maximum(free_at[raised], free_at[lowered]) > move) & ~is_record
            chosen = np.lexsort((rng.random(len(raised)), values, misses, is_tabu))[0]
            x = points[:-1, chosen]
            free_at[[raised[chosen], lowered[chosen]]] = move + rng.integers(2, 5 + size // 6, 2)
            free_at[size] = 0
            if (misses[chosen], values[chosen]) < best:
                best, last_gain = (misses[chosen], values[chosen] - run.tolerance), move
                if misses[chosen] == 0 and run.offer(x):
                    last_success = start
        run.record()
        yield
    return "it only looks for points"


TABU_SEARCH = Engine("tabu_search", None, "a good point comes first", _steps, _objection, _drawback)
