"""Ranges of expressions over the bounds and the unconditional linear rows, from which big-M values come."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_frac.core.boxes import Box, RowPropagator
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.reading.reader import Reader
from pyomo_frac.reading.structures.additions import Additions

_ROUNDS = 20


def _propagated(problem: Problem) -> Box:
    free = np.full(len(problem.terms), np.inf)
    box = Box(np.append(problem.lower, -free), np.append(problem.upper, free))
    sides = problem.row_lower, problem.row_upper
    below, above = (np.flatnonzero(np.isfinite(side) & ~problem.nonlinear_rows) for side in sides)
    rows = RowPropagator(problem.rows, *sides, below, above)
    for _ in range(_ROUNDS):
        before = box.copy()
        rows.narrow(box)
        if (box.lower > box.upper).any():
            # The model is infeasible, and any numbers will do.
            return before
        if np.isinf([box.lower, box.upper]).sum() == np.isinf([before.lower, before.upper]).sum():
            break
    return box


def _range(form: Affine, box: Box) -> tuple[float, float]:
    """Rounded outward, unless the form is a variable."""
    ends = form.coefficients * np.array([box.lower[form.columns], box.upper[form.columns]])
    least, most = (np.append(parts, form.constant) for parts in (ends.min(0), ends.max(0)))
    share = 0.0 if form.is_column else NOISE
    lower, upper = (
        side * np.nan_to_num(share * np.abs(p).sum(), posinf=0.0) + p.sum()
        for side, p in ((-1, least), (1, most))
    )
    return float(np.fmax(lower, -np.inf)), float(np.fmin(upper, np.inf))


@np.errstate(all="ignore")
def ranges_of(
    additions: Additions, owned: Sequence[tuple[Any, Any]], block: Any = None
) -> list[tuple[float, float]]:
    """The range of the expression in each pair of an expression and its component.

    With a `block`, the rows are its own and not the model's.
    """
    expressions, owners = zip(*owned, strict=True) if owned else ((), ())
    reading, forms = Reader(additions.source_of).read(
        additions.model if block is None else block, None, expressions, additions.clock, owners
    )
    problem, box = reading.problem, _propagated(reading.problem)
    for column, term in enumerate(problem.terms, problem.size):
        lower, upper = np.array([_range(argument, box) for argument in term.arguments]).T[:, :, None]
        box.narrow(slice(column, column + 1), *term.function.interval(lower, upper))
    return [_range(form, box) for form in forms]
