"""Eliminates the variables that the rows fix, and one variable of each row `x == a*y + b`.

Flowsheets and energy systems are full of both: every stream copies its state to the next unit. Each
elimination can make a product linear or fix another variable, so this goes on until nothing changes.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Sparse
from pyomo_frac.core.editing import substituted_rows
from pyomo_frac.core.evaluation import evaluator_of, scales_of
from pyomo_frac.core.problem import Affine, Problem, Reduction, Term, stack
from pyomo_frac.core.sides import shifted_sides, shortest_decimal
from pyomo_frac.core.tolerances import FEASIBILITY, NOISE, ROUNDING
from pyomo_frac.presolve.ranges import propagated_box
from pyomo_frac.presolve.simplifying import simplified
from pyomo_frac.run.state import Run

_MOST_ROUNDS = 50
# Propagation has fixed a variable once its range is below this share of its value. What is left of the
# range is the outward rounding of the steps that led to it.
_FIXED_WIDTH = 10 * NOISE


def eliminate_variables(problem: Problem, run: Run) -> Reduction | None:
    given, kept, offsets = problem, np.arange(problem.size), np.zeros(problem.size)
    way_back, problem = sparse.eye_array(problem.size, format="csr"), simplified(problem)
    noise = 0.0
    for _ in range(_MOST_ROUNDS):
        run.clock.check()
        found = _Eliminations(problem)
        noise += found.noise
        if not 0 < len(found.values) < problem.size:
            break
        stays, matrix, constants = found.substitution()
        if (smaller := found.applied(stays, matrix, constants, noise)) is None:
            # Rounding may be to blame, so the verdict on infeasibility is left to the search.
            break
        offsets = offsets + way_back @ constants
        problem, way_back, kept = smaller, way_back @ matrix, kept[stays]
    return (
        None if problem is given else Reduction(problem, lambda x: way_back @ x + offsets, lambda x: x[kept])
    )


class _Eliminations:
    """One round of eliminations that do not change one another's rows."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._lower, self._upper = problem, problem.lower.tolist(), problem.upper.tolist()
        #: For each eliminated x, the (a, y, b) of its value `a*y + b`. Here y may be eliminated later.
        self.values: dict[int, tuple[float, int, float]] = {}
        self._solved_rows: list[int] = []
        #: The relative error of these values.
        self.noise = ROUNDING
        self._solve_short_equalities()
        if not self.values and problem.has_nonlinear_equalities and (box := propagated_box(problem)):
            self._fix_within(box.lower[: problem.size], box.upper[: problem.size])

    def _fix_within(self, lower: Floats, upper: Floats) -> None:
        widths, middles = upper - lower, 0.5 * (lower + upper)
        for x in np.flatnonzero(np.isfinite(widths) & (widths <= _FIXED_WIDTH * np.abs(middles))).tolist():
            self.values[x] = (
                0.0,
                x,
                shortest_decimal(middles[x], 0.5 * widths[x]) if widths[x] else middles[x],
            )
            self.noise = max(self.noise, widths[x] / abs(middles[x]) if widths[x] else 0.0)

    def _solve_short_equalities(self) -> None:
        problem, rows = self._problem, self._problem.rows
        is_barred = np.append(problem.integer, np.ones(len(problem.terms), dtype=bool))
        is_short = np.isin(np.diff(rows.indptr), (1, 2)) & (abs(rows) @ is_barred == 0)
        chosen = np.flatnonzero(is_short & (problem.row_lower == problem.row_upper))
        entries = np.array([rows.indptr[chosen], rows.indptr[chosen + 1] - 1])
        # Solving for the larger summand cancels no digits.
        summands = np.abs(rows.data[entries]) * scales_of(problem)[rows.indices[entries]]
        other, pivot = np.where(summands[0] > summands[1], entries[::-1], entries)
        slopes = np.where(other == pivot, 0.0, -rows.data[other] / rows.data[pivot])
        table = (
            chosen,
            rows.indices[pivot],
            slopes,
            rows.indices[other],
            problem.row_upper[chosen] / rows.data[pivot],
        )
        for row, x, a, y, b in zip(*(column.tolist() for column in table), strict=True):
            if x not in self.values and y not in self.values and self._hand_over_bounds(x, a, y, b):
                self.values[x] = a, y, b
                self._solved_rows.append(row)

    def _hand_over_bounds(self, x: int, a: float, y: int, b: float) -> bool:
        """Put the bounds of `x = a*y + b` on y. False if that leaves no point."""
        if a == 0:
            return self._lower[x] - _FIXED_WIDTH * abs(b) <= b <= self._upper[x] + _FIXED_WIDTH * abs(b)
        lower, upper = sorted(((self._lower[x] - b) / a, (self._upper[x] - b) / a))
        lower, upper = max(lower + 0.0, self._lower[y]), min(upper + 0.0, self._upper[y])
        if is_left := lower <= upper and abs(a) + abs(b) < np.inf:
            self._lower[y], self._upper[y] = lower, upper
        return is_left

    def substitution(self) -> tuple[Ints, Sparse, Floats]:
        """The variables that stay, and all variables as `matrix @ those + constants`."""
        size = self._problem.size
        slopes, sources, constants = [1.0] * size, list(range(size)), [0.0] * size
        for x, (a, y, b) in reversed(self.values.items()):
            slopes[x], sources[x], constants[x] = a * slopes[y], sources[y], a * constants[y] + b
        stays = np.delete(np.arange(size), list(self.values))
        matrix = sparse.csr_array((slopes, sources, np.arange(size + 1)), shape=(size, size))[:, stays]
        matrix.eliminate_zeros()
        return stays, matrix, np.array(constants)

    def applied(self, stays: Ints, matrix: Sparse, constants: Floats, noise: float) -> Problem | None:
        """The smaller problem. None if a row with no column left fails, or a term has become undefined."""
        problem, count = self._problem, len(self._problem.terms)
        matrix = sparse.block_diag([matrix, sparse.eye_array(count)], format="csr")
        constants, scales = np.append(constants, np.zeros(count)), scales_of(problem)[stays]
        forms, offsets = stack(
            [problem.objective, *(a for t in problem.terms for a in t.arguments)], problem.width
        )
        sizes, offsets = np.abs(offsets) + abs(forms) @ np.abs(constants), offsets + forms @ constants
        offsets[np.abs(offsets) <= noise * sizes] = 0.0
        forms = substituted_rows(forms, matrix, constants, np.ones(matrix.shape[1]), noise)[0]
        mapped = (
            Affine.of_entries(forms.indices[start:end].astype(np.int64), forms.data[start:end], offset)
            for start, end, offset in zip(forms.indptr[:-1], forms.indptr[1:], offsets, strict=True)
        )
        objective = next(mapped)
        terms = tuple(
            Term(t.function, tuple(next(mapped) for _ in t.arguments), t.origin) for t in problem.terms
        )

        left = np.delete(np.arange(len(problem.row_lower)), self._solved_rows)
        old, sides = problem.rows[left], np.array([problem.row_lower, problem.row_upper])[:, left]
        bounds = np.array([self._lower, self._upper])[:, stays]
        reach = np.maximum(np.abs(np.nan_to_num(bounds, posinf=0.0, neginf=0.0)).max(0), scales)
        rows, doubts = substituted_rows(old, matrix, constants, np.append(reach, np.ones(count)), noise)
        rows.sort_indices()
        moved = shifted_sides(
            sides[0] - doubts, sides[1] + doubts, old @ constants, abs(old) @ np.abs(constants)
        )
        smaller = Problem(
            bounds[0], bounds[1], problem.integer[stays], terms, objective, rows, *moved, scales
        )
        sizes = np.nan_to_num(np.abs(sides), posinf=0.0).max(0) + evaluator_of(problem).typical_summands[left]
        return _without_empty_rows(simplified(smaller, noise), FEASIBILITY * sizes)


def _without_empty_rows(problem: Problem, tolerances: Floats) -> Problem | None:
    is_empty = np.diff(problem.rows.indptr) == 0
    # The editor adds a row that cannot hold for each constant term that is undefined.
    if len(is_empty) > len(tolerances):
        return None
    if (is_empty & ((problem.row_lower > tolerances) | (problem.row_upper < -tolerances))).any():
        return None
    stay = np.flatnonzero(~is_empty)
    rows, lower, upper = problem.rows[stay], problem.row_lower[stay], problem.row_upper[stay]
    return replace(problem, rows=rows, row_lower=lower, row_upper=upper)
