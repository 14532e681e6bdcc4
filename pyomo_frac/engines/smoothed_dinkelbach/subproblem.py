"""The subproblems of the smoothed Dinkelbach method, for a local NLP solver."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Sparse
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Origin, Problem, stack
from pyomo_frac.engines.smoothed_dinkelbach.smoothing import SmoothMaximum
from pyomo_frac.presolve.structure import Piece
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.protocol import LocalSolver

# Up to this many functions all go to the NLP solver. Of more, it gets those that come near the maximum.
_FEW, _BATCH, _ROUNDS = 64, 16, 60


def _with_constants(forms: list[Affine], width: int) -> Sparse:
    matrix, constants = stack(forms, width)
    return sparse.hstack([matrix, sparse.csr_array(constants[:, None])], format="csr")


def _spread(ranked: Ints) -> Ints:
    """The first entries and ever fewer later ones, because neighbours tend to say the same."""
    return ranked[np.unique(np.geomspace(1, len(ranked), _BATCH).astype(np.int64)) - 1]


class Functions:
    """The paper's f, g and h, each a matrix over the columns of a problem and a last column of ones."""

    def __init__(self, problem: Problem, pieces: list[Piece]) -> None:
        self.problem, width = problem, problem.width
        tops = [Affine.total([(piece.weight, piece.top), (piece.shift, piece.bottom)]) for piece in pieces]
        self.tops = _with_constants(tops, width)
        self.bottoms = _with_constants([piece.bottom for piece in pieces], width)
        free = np.flatnonzero(problem.lower < problem.upper)
        rows = sparse.vstack([problem.rows, sparse.eye_array(width, format="csr")[free]], format="csr")
        sides = np.concatenate(
            [problem.row_upper, problem.upper[free], -problem.row_lower, -problem.lower[free]]
        )
        limits = sparse.hstack(
            [sparse.vstack([rows, -rows]), sparse.csr_array(-sides[:, None])], format="csr"
        )
        self.limits = limits[np.flatnonzero(np.isfinite(sides))]

    def at(self, matrix: Sparse, x: Floats) -> Floats:
        return matrix @ np.append(evaluator_of(self.problem).lift(x), 1.0)

    def excesses(self, level: float, norms: Floats) -> Sparse:
        """Each `(f - level * g) / norm`."""
        return sparse.csr_array(sparse.diags_array(1 / norms) @ (self.tops - level * self.bottoms))


@dataclass(frozen=True)
class Subproblem:
    """Minimize the largest of the `parts`, smoothed unless `smooth` is None."""

    functions: Functions
    parts: Sparse
    smooth: SmoothMaximum | None
    is_constrained: bool

    @property
    def error(self) -> float:
        return 0.0 if self.smooth is None else self.smooth.error(self.parts.shape[0])

    def value(self, x: Floats) -> float:
        values = self.functions.at(self.parts, x)
        value = float(values.max()) if self.smooth is None else self.smooth.of_all(values)
        return math.inf if math.isnan(value) else value

    def minimize(self, solver: LocalSolver, run: Run, start: Floats) -> Floats | None:
        """The solver's minimizer, or None if it gives none."""
        count, points = self.parts.shape[0], []
        if self.smooth is not None and count <= _FEW:
            points.append(self._ask(solver, run, self._smoothed(np.arange(count)), start))
            if points[0] is not None and self.value(points[0]) < -self.error:
                return points[0]
        # Newton steps can stall at a barely smoothed kink. Before giving up, start at the exact minimizer.
        exact, chosen = self._exact_minimizer(solver, run, start)
        if self.smooth is not None and exact is not None:
            points.append(self._ask(solver, run, self._smoothed(chosen), exact))
        return min((x for x in (*points, exact) if x is not None), key=self.value, default=None)

    def _exact_minimizer(self, solver: LocalSolver, run: Run, start: Floats) -> tuple[Floats | None, Ints]:
        """The minimizer without smoothing, and the parts that it took to find it."""
        values, count = self.functions.at(self.parts, start), self.parts.shape[0]
        chosen, above_all = np.arange(count), np.append(start, values.max())
        if count > _FEW:
            chosen = np.union1d(chosen[:: count // _BATCH], _spread(np.argsort(-values)))
        for _ in range(_ROUNDS):
            if (found := self._ask(solver, run, self._exact(chosen), above_all)) is None:
                break
            values = self.functions.at(self.parts, found)
            missing = np.flatnonzero(values > values[chosen].max())
            if len(missing) == 0:
                break
            chosen = np.union1d(chosen, _spread(missing[np.argsort(-values[missing])]))
        return found, chosen

    def _forms(self, chosen: Ints) -> list[Affine]:
        return [Affine.of_dense(row[:-1], row[-1]) for row in self.parts[chosen].toarray()]

    def _ask(self, solver: LocalSolver, run: Run, problem: Problem, start: Floats) -> Floats | None:
        run.resources.solves += 1
        found = solver.solve(problem, start, run.clock.remaining)
        run.clock.check()
        return None if found is None else found[: self.functions.problem.size]

    def _editor(self) -> ProblemEditor:
        problem = self.functions.problem
        editor = ProblemEditor(problem)
        if not self.is_constrained:
            editor.dropped_rows.update(range(problem.rows.shape[0]))
            free = problem.lower < problem.upper
            editor.lower[free], editor.upper[free] = -math.inf, math.inf
        return editor

    def _exact(self, chosen: Ints) -> Problem:
        editor = self._editor()
        editor.objective = editor.add_variable()
        for form in self._forms(chosen):
            editor.add_row(Affine.total([(1.0, form), (-1.0, editor.objective)]), -math.inf, 0.0)
        return editor.finish(keep_domains=False).problem

    def _smoothed(self, chosen: Ints) -> Problem:
        assert self.smooth is not None
        editor, forms = self._editor(), self._forms(chosen)
        while (paired := len(forms) // 2 * 2) > 0:
            winners = [editor.add_term(self.smooth, forms[i : i + 2], Origin()) for i in range(0, paired, 2)]
            forms = winners + forms[paired:]
        editor.objective = forms[0]
        return editor.finish(keep_domains=False).problem
