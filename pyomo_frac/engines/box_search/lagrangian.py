"""A smooth function below the objective that is stationary at the incumbent.

Where rows or the pieces of a maximum meet at the optimum, no single one bounds the boxes around it to
second order. Their sum with the optimum's multipliers does.
"""

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.terms import Absolute, Maximum

# A row, bound or piece is active within this share of its summands.
_ACTIVE_SHARE = 1e-6
_MOST_ACTIVE = 400

Parts = list[tuple[float, Affine]]


def _tied_maxima(problem: Problem, z: Floats, sizes: Floats) -> list[tuple[int, float, list[Affine]]]:
    """The minimized maxima with several active pieces: the column and weight of each, and those pieces."""
    found, objective = [], problem.objective
    for column, weight in zip(objective.columns.tolist(), objective.coefficients.tolist(), strict=True):
        term = problem.term_at(column) if column >= problem.size and weight > 0 else None
        if term is not None and isinstance(term.function, Maximum | Absolute):
            pieces = list(term.arguments)
            pieces += [pieces[0].scaled(-1)] if isinstance(term.function, Absolute) else []
            matrix, constants = stack(pieces, problem.width)
            reach = _ACTIVE_SHARE * (abs(matrix) @ sizes + np.abs(constants))
            if len(active := np.flatnonzero(matrix @ z + constants + reach >= z[column])) > 1:
                found.append((column, weight, [pieces[index] for index in active]))
    return found


def _active_sides(problem: Problem, z: Floats, sizes: Floats) -> list[Affine]:
    """Forms that are zero at `z`, and at most zero at any feasible point."""
    levels, reach = problem.rows @ z, _ACTIVE_SHARE * (abs(problem.rows) @ sizes)
    return [
        problem.row(row).scaled(sign, -sign * sides[row])
        for sign, sides in ((1, problem.row_upper), (-1, problem.row_lower))
        for row in np.flatnonzero(sign * (levels - sides) >= -reach)
    ]


def lagrangian(problem: Problem, x: Floats) -> Parts | None:
    """Weighted forms whose sum is at most the objective at each feasible point, or None if none is active."""
    from scipy.optimize import nnls  # slow to import

    evaluator, size = evaluator_of(problem), problem.size
    extended, scales = evaluator.extend(x), evaluator.scales
    z = extended[: problem.width]
    sizes = np.abs(z) + np.append(1e-3 * scales, np.zeros(len(problem.terms)))
    maxima, sides = _tied_maxima(problem, z, sizes), _active_sides(problem, z, sizes)
    forms = [*(piece for _, _, pieces in maxima for piece in pieces), *sides]
    free = ~problem.integer
    if not (0 < len(forms) <= _MOST_ACTIVE and free.any()):
        return None
    smooth = Affine.total([(1.0, problem.objective), *((-w, Affine.of_column(c)) for c, w, _ in maxima)])
    weights = stack([smooth, *forms], evaluator.layout.width)[0].toarray().T
    slopes = np.nan_to_num(evaluator.pull_back(extended, weights)[:size], posinf=0.0, neginf=0.0)
    slopes *= scales[:, None]
    reach, identity = _ACTIVE_SHARE * scales, np.eye(size)
    normals = [-identity[:, x <= problem.lower + reach], identity[:, x >= problem.upper - reach]]
    matrix = np.hstack([slopes[:, 1:], *normals])[free]
    # The multipliers of a maximum's pieces add up to its weight.
    owners = np.repeat(np.arange(len(maxima)), [len(pieces) for _, _, pieces in maxima])
    totals = np.zeros((len(maxima), matrix.shape[1]))
    emphasis = np.abs(slopes[:, : 1 + len(owners)]).max() or 1.0
    totals[owners, np.arange(len(owners))] = emphasis
    matrix, targets = np.vstack([matrix, totals]), [*-slopes[free, 0], *(emphasis * w for _, w, _ in maxima)]
    lengths = np.linalg.norm(matrix, axis=0) + 1e-300
    try:
        multipliers = (nnls(matrix / lengths, np.array(targets))[0] / lengths)[: len(forms)]
    except (RuntimeError, ValueError):
        return None
    for owner, (_, weight, _) in enumerate(maxima):
        own = np.flatnonzero(owners == owner)
        multipliers[own] *= weight / multipliers[own].sum()
    if not (np.isfinite(multipliers).all() and multipliers.any()):
        return None
    return [(1.0, smooth), *((m, form) for m, form in zip(multipliers.tolist(), forms, strict=True) if m)]
