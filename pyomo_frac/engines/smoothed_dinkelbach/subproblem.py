"""The subproblems of the smoothed Dinkelbach method, for a local NLP solver."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Sparse
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.engines.smoothed_dinkelbach.smoothing import ExactMaximum
from pyomo_frac.presolve.structure import Piece
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.protocol import LocalSolver

# Up to this many functions all go to the NLP solver. Of more, it gets those that come near the maximum.
_MAX_PARTS_AT_ONCE, _PARTS_PER_ROUND, _MAX_ROUNDS = 64, 16, 60


def _with_constants(matrix: Sparse, constants: Floats) -> Sparse:
    return sparse.hstack([matrix, sparse.csr_array(constants[:, None])], format="csr")


def _spread(ranked: Ints) -> Ints:
    """Entries at geometrically spaced ranks, because parts of neighbouring rank tend to be nearly equal."""
    return ranked[np.unique(np.geomspace(1, len(ranked), _PARTS_PER_ROUND).astype(np.int64)) - 1]


class Functions:
    """The paper's f, g and h, each a matrix over the columns of a problem and a last column of ones."""

    def __init__(self, problem: Problem, pieces: list[Piece]) -> None:
        self.problem, width = problem, problem.width
        tops = [Affine.total([(piece.weight, piece.top), (piece.shift, piece.bottom)]) for piece in pieces]
        self.tops = _with_constants(*stack(tops, width))
        self.bottoms = _with_constants(*stack([piece.bottom for piece in pieces], width))
        free = np.flatnonzero(problem.lower < problem.upper)
        rows = sparse.vstack([problem.rows, sparse.eye_array(width, format="csr")[free]], format="csr")
        sides = np.r_[problem.row_upper, problem.upper[free], -problem.row_lower, -problem.lower[free]]
        #: The rows and bounds, each as h(x) <= 0.
        self.limits = _with_constants(sparse.vstack([rows, -rows]), -sides)[np.isfinite(sides)]

    def at(self, matrix: Sparse, x: Floats) -> Floats:
        return matrix @ np.append(evaluator_of(self.problem).lift(x), 1.0)

    def excesses(self, level: float, norms: Floats) -> Sparse:
        """Each `(f - level * g) / norm`."""
        return sparse.csr_array(sparse.diags_array(1 / norms) @ (self.tops - level * self.bottoms))


@dataclass(frozen=True)
class Subproblem:
    """Minimize the `maximum` of the `parts`."""

    functions: Functions
    parts: Sparse
    maximum: ExactMaximum
    is_constrained: bool

    def value(self, x: Floats) -> float:
        value = self.maximum.of_all(self.functions.at(self.parts, x))
        return math.inf if math.isnan(value) else value

    def minimize(self, solver: LocalSolver, run: Run, start: Floats) -> Floats | None:
        """The solver's minimizer, or None. Of many parts, the largest are added round by round."""
        values, count = self.functions.at(self.parts, start), self.parts.shape[0]
        chosen, highest = np.arange(count), values.max()
        if count > _MAX_PARTS_AT_ONCE:
            chosen = np.union1d(chosen[:: count // _PARTS_PER_ROUND], _spread(np.argsort(-values)))
        for _ in range(_MAX_ROUNDS):
            problem = self._epigraph(chosen)
            # Of the added variables, the levels are free and the exponents are bounded.
            added = np.where(np.isinf(problem.upper[len(start) :]), highest, 0.0)
            run.resources.solves += 1
            found = solver.solve(problem, np.append(start, added), run.clock.remaining)
            run.clock.check()
            if found is None:
                break
            values = self.functions.at(self.parts, found[: len(start)])
            missing = np.flatnonzero(values > values[chosen].max())
            if len(missing) == 0:
                break
            chosen = np.union1d(chosen, _spread(missing[np.argsort(-values[missing])]))
        return None if found is None else found[: len(start)]

    def _epigraph(self, chosen: Ints) -> Problem:
        problem = self.functions.problem
        editor = ProblemEditor(problem)
        if not self.is_constrained:
            editor.dropped_rows.update(range(problem.rows.shape[0]))
            free = problem.lower < problem.upper
            editor.lower[free], editor.upper[free] = -math.inf, math.inf
        forms = [Affine.of_dense(row[:-1], row[-1]) for row in self.parts[chosen].toarray()]
        editor.objective = self.maximum.add_epigraph(editor, forms)
        return editor.finish(keep_domains=False).problem
