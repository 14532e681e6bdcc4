"""Integers for a model with nonlinear rows, from a MILP on its linearization at a local solver's point.

This is the master problem of Viswanathan and Grossmann's DICOPT: slacks with a penalty relax the linearized
rows, and a cut excludes each choice of binaries that was tried. It helps where the relaxation is too weak to
tell feasible integers from others.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Sparse
from pyomo_frac.core.derivatives import row_slopes
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.heuristics.base import Heuristic
from pyomo_frac.heuristics.integer_search import Enough, counting_callbacks
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.heuristics.projection import offer_projected
from pyomo_frac.relaxation.linear import needs_spatial_branching
from pyomo_frac.subsolvers.lp.program import LinearProgram
from pyomo_frac.subsolvers.milp.solving import Accuracy, minimize_integer

# The costs of a slack as large as its row's largest summand, and of moving a variable by its scale. The
# objective's largest slope counts as 1.
_SLACK_COST, _MOVE_COST = 1e3, 1.0
# A variable's scale is its value, but at least this share of its natural size.
_SMALLEST_RESCALING = 1e-2
_ROUGH = Accuracy(0.1, 0.0, np.inf)
# One MILP may take this share of the time left.
_TIME_SHARE = 0.3


class LinearizedMilp(Heuristic):
    name, share = "linearized MILP", 0.3
    #: The point at which the next MILP linearizes.
    _latest: Floats | None = None
    _tried: tuple[Floats, ...] = ()

    def applies(self) -> bool:
        """A convex model goes to the MILP solver soon anyway, with tangents that are valid."""
        problem, run = self._problem, self._run
        if run.incumbent is not None or not run.settings.has_own_highs:
            return False
        is_mixed = problem.integer.any() and not problem.integer.all()
        return bool(is_mixed and problem.nonlinear_rows.any() and needs_spatial_branching(self._relaxation))

    def improve(self, x: Floats) -> Floats:
        problem, run = self._problem, self._run
        if self._latest is None:
            self._latest = self._defined(local_optimum(problem, run, x, is_relaxed=True))
        if (at := self._latest) is None:
            return x
        self._latest = None
        if (chosen := self._choose(at)) is not None:
            self._tried += (np.round(chosen),)
            found = local_optimum(problem, run, np.where(problem.integer, chosen, at))
            if found is not None:
                offer_projected(run, found)
            self._latest = at if self._defined(found) is None else found
        return x

    def _defined(self, x: Floats | None) -> Floats | None:
        return x if x is not None and np.isfinite(self._evaluator.extend(x)).all() else None

    def _cuts(self) -> tuple[Sparse, Floats]:
        """Rows, with their lower sides, that exclude the choices so far. General integers get none."""
        problem = self._problem
        tried = np.reshape(
            self._tried if problem.free_binaries[problem.integer].all() else (), (-1, problem.size)
        )
        return sparse.csr_array((1 - 2 * tried) * problem.integer), 1 - tried @ problem.integer

    def _program(self, at: Floats, scales: Floats) -> LinearProgram:
        """Its columns: the variables, two slacks for each nonlinear row, two for each move from `at`."""
        problem, box, size = self._problem, self._relaxation.box, self._problem.size
        z, (cuts, cut_sides) = self._evaluator.extend(at), self._cuts()
        slopes = row_slopes(problem, z, np.arange(len(problem.row_lower)))
        shifts = np.where(problem.nonlinear_rows, slopes @ at - problem.rows @ z[: problem.width], 0.0)
        sizes = power_of_two(abs(slopes @ sparse.diags_array(scales)).max(1).toarray().ravel())
        slacks = sparse.diags_array(sizes, format="csc")[:, np.flatnonzero(problem.nonlinear_rows)]
        moving = np.flatnonzero(~problem.integer)
        moves, moved = sparse.diags_array(scales[moving]), sparse.eye_array(size, format="csr")[moving]
        blocks = [
            [slopes, slacks, -slacks, None, None],
            [moved, None, None, moves, -moves],
            [cuts, *[None] * 4],
        ]
        rows = sparse.block_array(blocks, format="csr")
        row_lower = np.concatenate([problem.row_lower + shifts, at[moving], cut_sides])
        row_upper = np.concatenate([problem.row_upper + shifts, at[moving], np.full(len(cut_sides), np.inf)])
        ones = np.ones(rows.shape[1] - size)
        bounds = np.append(box.lower[:size], 0 * ones), np.append(box.upper[:size], np.inf * ones)
        return LinearProgram(
            self._run.resources, rows, row_lower, row_upper, *bounds, np.append(scales, ones)
        )

    def _choose(self, at: Floats) -> Floats | None:
        problem, evaluator = self._problem, self._evaluator
        scales = power_of_two(np.maximum(np.abs(at), _SMALLEST_RESCALING * evaluator.scales))
        scales[problem.integer] = 1.0
        gradient = np.nan_to_num(evaluator.gradient(at), posinf=0.0, neginf=0.0)
        counts = 2 * problem.nonlinear_rows.sum(), 2 * (~problem.integer).sum()
        penalties = np.repeat([_SLACK_COST, _MOVE_COST], counts)
        cost = np.append(gradient / (np.abs(gradient * scales).max() or 1.0), penalties)
        points: list[Floats] = []
        integer, watch = np.pad(problem.integer, (0, len(penalties))), counting_callbacks(self._run, points)
        with suppress(Enough), self._run.clock.budget(_TIME_SHARE):
            found = minimize_integer(self._program(at, scales), cost, integer, np.inf, _ROUGH, watch)
            points.extend([] if found.point is None else [found.point])
        return points[-1][: problem.size] if points else None
