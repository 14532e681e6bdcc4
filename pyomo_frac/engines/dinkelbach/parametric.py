"""The parametric subproblem of a worst-ratio objective, as one warm LP."""

import math
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Bounds, Floats, Ints
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.layout import compact
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.tolerances import LP, ROUNDING
from pyomo_frac.engines.dinkelbach.levels import convex_levels, level_inside, subproblem_form
from pyomo_frac.presolve.structure import worst_ratio_pieces
from pyomo_frac.relaxation.conic import ConicSolver
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.program import Solution
from pyomo_frac.subsolvers.milp.solving import Accuracy, IntegerSolution, minimize_integer
from pyomo_frac.subsolvers.protocol import Outcome, Watcher

# Pieces get their rows on demand, this many at a time.
_ROWS_PER_ROUND = 40
# The share of the gap that a conic solve gives up, so that it needs no lower bound on the denominator.
_CONIC_GAP_SHARE = 0.02
_START_DISTANCE_IN_SCALES = 10.0
_MOST_ROWS_FOR_EXTRA_LP = 1000


class Parametric:
    """Minimize s subject to `(top + (shift - level) * bottom) / weight <= s` for the admitted pieces."""

    def __init__(self, problem: Problem, run: Run) -> None:
        pieces = worst_ratio_pieces(problem)
        assert pieces is not None
        levels = convex_levels(problem).structure
        self.levels, self._size, self._run = levels, problem.size, run

        editor = ProblemEditor(problem)
        editor.objective = editor.add_variable()
        curved = [form for p in pieces for form in (p.top, p.bottom) if not problem.is_affine(form)]
        guards = [c for c, t in editor.terms.items() if t.function.restricts and len(t.arguments) == 1]
        base, _, places = editor.finish([*curved, *map(Affine.of_column, guards)], keep_domains=False)

        def table(forms: list[Affine]) -> tuple[Any, Floats]:
            matrix, constants = stack(forms, problem.width)
            entries = matrix.data, places[matrix.indices].astype(matrix.indices.dtype), matrix.indptr
            return compact(type(matrix)(entries, shape=(len(forms), base.width))), constants

        self._tops, self._top_constants = table([piece.top for piece in pieces])
        self._bottoms, self._bottom_constants = table([piece.bottom for piece in pieces])
        self._shifts, self._weights = np.array([(piece.shift, piece.weight) for piece in pieces]).T

        def moved(form: Affine) -> Affine:
            return Affine.of_entries(places[form.columns], form.coefficients, form.constant)

        edge = next(filter(math.isfinite, levels), 0.0)
        #: For a single piece: the finite end L of the convex levels (or 0), `n - L d`, and `d`.
        self._ratio = edge, moved(subproblem_form(pieces[0], edge)), moved(pieces[0].bottom)
        is_curved = [not (problem.is_affine(p.top) and problem.is_affine(p.bottom)) for p in pieces]
        enforcing = [moved(subproblem_form(p, level_inside(levels))) for p in compress(pieces, is_curved)]
        self.relaxation = Relaxation(base, run.resources, enforcing)
        self._width, self._single = base.width, len(pieces) == 1
        scales = self.relaxation.scales[: base.width]
        self._top_sizes = abs(self._weights) * (abs(self._tops) @ scales + abs(self._top_constants))
        self._bottom_sizes = abs(self._bottoms) @ scales + abs(self._bottom_constants)
        self.cost = self.relaxation.cost
        #: The admitted pieces, and the columns of the row of each.
        self._admitted: Ints = np.zeros(0, dtype=np.int64)
        self._supports: list[Ints] = []
        self._least_bottoms: dict[object, float] = {}
        self._level, self._norms, self._constant, self._unit = 0.0, np.ones(len(pieces)), 0.0, 1.0

    def extend(self, x: Floats) -> Floats:
        return self.relaxation.evaluator.extend(np.append(x[: self._size], 0.0))

    def _parts(self, z: Floats) -> tuple[Floats, Floats]:
        z = z[: self._width]
        tops = self._weights * (self._tops @ z + self._top_constants)
        return tops, self._bottoms @ z + self._bottom_constants

    def worst(self, z: Floats) -> float:
        tops, bottoms = self._parts(self.extend(z))
        return float((self._shifts + tops / bottoms).max())

    def _dense(self, matrix: Any, pieces: Ints) -> Floats:
        rows = matrix[pieces]
        return rows if isinstance(rows, np.ndarray) else rows.toarray()

    def _rows(self, pieces: Ints) -> tuple[Floats, Floats]:
        """The coefficients and constants of the normalized pieces at the current level."""
        weights = self._weights[pieces] / self._norms[pieces]
        factors = (self._shifts[pieces] - self._level) / self._norms[pieces]
        rows = weights[:, None] * self._dense(self._tops, pieces)
        rows += factors[:, None] * self._dense(self._bottoms, pieces)
        rows[:, self._size] = -1.0
        return rows, weights * self._top_constants[pieces] + factors * self._bottom_constants[pieces]

    def set_level(self, level: float, x: Floats | None) -> None:
        """Move to a new level, and normalize by the denominators at `x`."""
        relaxation = self.relaxation
        usual = self._bottom_sizes
        z = self.extend(np.clip(0.0, relaxation.box.lower, relaxation.box.upper) if x is None else x)
        bottoms = self._parts(z)[1]
        self._level = level
        self._norms = usual if x is None else np.where(bottoms > 1e-9 * usual, bottoms, usual)
        # s is measured in the size of the objective, so that the LP's tolerances are relative to that.
        self._unit = max(abs(level), 1e-2 * float((self._top_sizes / usual).mean())) or 1.0
        self._norms = self._norms * self._unit
        if self._single:
            rows, constants = self._rows(np.zeros(1, dtype=np.int64))
            self.cost, self._constant = np.zeros(len(self.cost)), float(constants[0])
            self.cost[: self._width], self.cost[self._size] = rows[0], 0.0
        elif len(self._admitted):
            rows, constants = self._rows(self._admitted)
            values = np.concatenate([row[support] for row, support in zip(rows, self._supports, strict=True)])
            relaxation.program.update_rows(relaxation.tangents.foreign_rows, values, -constants)
        else:
            count = len(self._shifts)
            spread = np.linspace(0, count - 1, min(count, 2 * _ROWS_PER_ROUND))
            self._admit(np.unique(spread.astype(np.int64)))

    def _admit(self, pieces: Ints) -> None:
        rows, constants = self._rows(pieces)
        present = (self._dense(self._tops, pieces) != 0) | (self._dense(self._bottoms, pieces) != 0)
        present[:, self._size] = True
        starts = np.concatenate([[0], np.cumsum(present.sum(1))])
        self.relaxation.tangents.add_foreign(starts, present.nonzero()[1], rows[present], -constants)
        self._admitted = np.append(self._admitted, pieces)
        self._supports += [np.flatnonzero(row) for row in present]

    def _excesses(self, z: Floats) -> Floats:
        """The normalized pieces at the current level."""
        tops, bottoms = self._parts(z)
        return (tops + (self._shifts - self._level) * bottoms) / self._norms

    def admit_violated(self, z: Floats) -> bool:
        """Give rows to the pieces that exceed s most at the LP point `z`."""
        if self._single:
            return False
        excess = self._excesses(z) - z[self._size]
        excess[self._admitted] = 0.0
        violated = np.flatnonzero(excess > LP)
        if len(violated) > _ROWS_PER_ROUND:
            # Neighbours are violated together, so take the worst and a spread of the others.
            ranked = violated[np.argsort(-excess[violated])]
            violated = ranked[np.unique(np.geomspace(1, len(ranked), _ROWS_PER_ROUND).astype(np.int64)) - 1]
        if len(violated):
            self._admit(violated)
        return len(violated) > 0

    def _in_objective_units(self, solution: Solution) -> Solution:
        solution.bound = (solution.bound + self._constant) * self._unit
        solution.value = (solution.value + self._constant) * self._unit
        solution.summands = (solution.summands + abs(self._constant)) * self._unit
        return solution

    def solve(self) -> Solution:
        return self._in_objective_units(self.relaxation.solve(self.cost))

    @cached_property
    def _conic(self) -> ConicSolver:
        return ConicSolver(self.relaxation, with_ranges=False)

    def solve_conic(self) -> Solution:
        return self._in_objective_units(self._conic.minimize(self.cost))

    def solve_ratio(self, bounds: Bounds | None = None) -> tuple[float, Floats | None]:
        """A bound on a single ratio, integrality aside, and a point near its optimum, by one conic solve."""
        if not self._single:
            return -math.inf, None
        (edge, top, bottom), (lowest, highest) = self._ratio, self.levels
        summands = np.abs(top.numbers) * np.append(self.relaxation.scales[top.columns], 1.0)
        # Of many summands, most are zero or cancel at the optimum.
        size = 0.5 * math.sqrt(summands.sum() * np.linalg.norm(summands))
        margin = _CONIC_GAP_SHARE * max(self._run.settings.rel_gap, LP) * size
        side = int(lowest > -math.inf) - int(highest < math.inf)
        level, solution = self._conic.minimize_ratio(top, bottom, side, margin, bounds)
        if solution.bound >= 0:
            return edge + level, solution.point
        least = bottom.interval(self.relaxation.box.lower, self.relaxation.box.upper)[0]
        is_bounded = least > 0 and solution.bound > -math.inf
        return edge + level + solution.bound / least if is_bounded else -math.inf, solution.point

    def solve_ratio_within(self, box: Box) -> tuple[float, Floats | None]:
        """`solve_ratio` within a box. Its tangents are removed again, since they would slow later solves."""
        relaxation = self.relaxation
        relaxation.set_box(box)
        with relaxation.tangents.temporarily():
            bound, z = self.solve_ratio((box.lower[: self._size], box.upper[: self._size]))
        if z is None and relaxation.program.minimize(0 * self.cost).outcome is Outcome.infeasible:
            return math.inf, None
        return bound, z

    def largest_denominators(self) -> Floats | None:
        """A point whose denominators are large, to start from if those of the first one were zero."""
        cost = np.zeros(len(self.cost))
        cost[: self._width] = -self._bottoms.T @ (1 / self._bottom_sizes)
        return self.relaxation.far_point(cost, _START_DISTANCE_IN_SCALES)

    def solve_integer(self, accuracy: Accuracy, watcher: Watcher) -> IntegerSolution:
        """Minimize over the integer points that are no worse than the incumbent."""
        relaxation, best = self.relaxation, self._run.point
        integer = np.zeros(len(self.cost), dtype=bool)
        integer[: relaxation.problem.size] = relaxation.problem.integer
        rel_gap, abs_gap, doubt = accuracy
        cutoff = math.inf
        if best is not None:
            excess = self._excesses(self.extend(best)).max()
            cutoff = excess + self._run.tolerance / self._unit - self._constant
        scaled = Accuracy(0.0 if self._single else rel_gap, abs_gap / self._unit, doubt / self._unit)
        start = None if best is None else self.extend(best)

        def watch(z: Floats | None, bound: float) -> None:
            watcher(z, (bound + self._constant) * self._unit)

        solution = minimize_integer(relaxation.program, self.cost, integer, cutoff, scaled, watch, start)
        self._in_objective_units(solution)
        return solution

    def value_at(self, z: Floats) -> float:
        """The subproblem's objective at one of its points."""
        return float(self.cost @ z + self._constant) * self._unit

    def least_bottom(self, piece: int) -> float:
        """A lower bound on the denominator of a piece."""
        row = self._dense(self._bottoms, np.array([piece]))[0]
        key = row.tobytes()
        if key not in self._least_bottoms:
            box = self.relaxation.box
            form = Affine.of_dense(row)
            least = form.interval(box.lower, box.upper)[0]
            is_large = self.relaxation.system[0].shape[0] > _MOST_ROWS_FOR_EXTRA_LP
            # On a large LP another solve costs as much as a step, and the steps end without this bound.
            if len(form.columns) and not is_large:
                least = max(least, self.relaxation.minimize(form.dense(len(self.cost)), rounds=5).bound)
            self._least_bottoms[key] = least
        least = self._least_bottoms[key]
        return least - ROUNDING * abs(least) + self._bottom_constants[piece]

    def bound(self, solution: Solution) -> float:
        """The bound on the worst ratio that a bound on the subproblem gives."""
        if solution.outcome is Outcome.infeasible:
            return math.inf if self._run.incumbent is None else -math.inf
        if solution.bound >= 0:
            return self._level
        if solution.bound == -math.inf:
            return -math.inf
        pieces = np.zeros(1, dtype=np.int64) if self._single else self._admitted
        if solution.duals is not None and not self._single:
            rows = len(self.relaxation.system[1]) + self.relaxation.tangents.foreign_rows
            pieces = pieces[solution.duals[rows] != 0] if rows.max() < len(solution.duals) else pieces
        # Some piece is at least level + bound * norm / bottom.
        least = np.array([self.least_bottom(piece) for piece in pieces.tolist()])
        if len(least) == 0 or not (least > 0).all():
            # Beside a pole, only a bound of zero, up to rounding, says anything.
            return self._level if solution.is_nonnegative else -math.inf
        return self._level + solution.bound / self._unit * float((self._norms[pieces] / least).max())
