"""The error bound of Birbil, Frenk and Zhang, checked by an LP so that it rests on no local solver."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.dinkelbach.levels import convex_levels
from pyomo_frac.engines.dinkelbach.parametric import Parametric
from pyomo_frac.presolve.structure import Piece
from pyomo_frac.run.state import Run


class ErrorBound:
    def __init__(self, problem: Problem, pieces: list[Piece], run: Run) -> None:
        self._run = run
        #: The assumption that could not be proved, which leaves the method without a bound.
        self.failure: str | None = None
        levels = convex_levels(problem)
        if isinstance(levels, str):
            self.failure = levels
            return
        self._parametric = Parametric(problem, run)
        first = {piece.bottom.key: index for index, piece in enumerate(pieces)}
        least = {key: self._parametric.least_bottom(index) for key, index in first.items()}
        self._least_bottoms = np.array([least[piece.bottom.key] for piece in pieces])
        if not (self._least_bottoms > 0).all():
            self.failure = "it needs denominators that are proved to stay away from zero"

    def least_denominator(self, norms: Floats) -> float:
        """The paper's g_*, for denominators that are divided by `norms`."""
        return float((self._least_bottoms / norms).min())

    def prove(self, level: float, minimum: float, norms: Floats, near: Floats, rounds: int) -> None:
        """Raise the bound by Lemma 3.2, given the claim that the exact subproblem is at least `minimum`."""
        if self.failure is not None or minimum == -math.inf:
            return
        claim = level + min(minimum, 0.0) / self.least_denominator(norms)
        if claim > self._run.bound:
            self._run.raise_bound(min(claim, self._confirmed(claim, near, rounds)))

    def _confirmed(self, claim: float, near: Floats, rounds: int) -> float:
        """A bound from tangents at the level `claim`. It reaches the claim if that is true."""
        parametric, relaxation = self._parametric, self._parametric.relaxation
        lowest, highest = parametric.levels
        parametric.set_level(min(max(claim, lowest), highest), self._run.point)
        tangents, box, centre = relaxation.tangents, relaxation.box, parametric.extend(near)
        tangents.prune(box)
        tangents.add_at(centre, box)
        for _ in range(rounds):
            solution = parametric.solve()
            z = solution.point
            if solution.bound >= 0:
                break
            if z is None and (z := relaxation.far_point(parametric.cost, 1e3)) is None:
                break
            tangents.separate_near(z, box, centre)
            if not (parametric.admit_violated(z) | tangents.separate(z, box)):
                break
        return parametric.bound(solution)


def bound_from_interior(minimum: float, slack: float, excess: float) -> float:
    """Turn a lower bound on the unconstrained subproblem into one on the constrained subproblem.

    Lemma 3.5 does this with an unknown multiplier. A point with all constraints below `-slack`, and the
    largest `f - level * g` at `excess`, limits that multiplier: move any feasible point towards it until
    the constraints fall below `minimum`, and use convexity.
    """
    if not slack > -minimum:
        return -math.inf
    share = -minimum / slack
    return (minimum - share * excess) / (1 - share)
