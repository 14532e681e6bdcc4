"""The outcome space of Ashtiani and Ferreira, and the cuts that both of their algorithms describe it with."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Origin, Problem, stack
from pyomo_frac.core.scales import power_of_two
from pyomo_frac.core.terms import Power
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.outcome_space.sums import Extents, Sum, UnfitError, at_incumbent, require_convex
from pyomo_frac.errors import SubsolverError
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run

# While every outcome is within this factor of 1, theta is measured in the model's units, as in the paper.
_MODERATE_FACTOR = 32.0
STALLED = "the cuts no longer cut off the point of the master problem; the model may be badly scaled"


class Coordinate(NamedTuple):
    """One coordinate y of the outcome space, with `lower <= y <= upper`."""

    name: str
    form: Affine
    lower: float
    upper: float
    #: 1 for y >= form, which is then convex, and -1 for y <= form, which is then concave.
    side: int = 1
    #: Whether y stands for 1 / form, with a concave form.
    inverted: bool = False

    @property
    def convex_form(self) -> Affine:
        return self.form.scaled(-1 if self.inverted else self.side)


class OutcomeSpace(NamedTuple):
    """Two coordinates for each summand, then one for the rest of the objective unless that is `constant`."""

    region: Problem
    coordinates: list[Coordinate]
    constant: float

    @staticmethod
    def of(region: Problem, extents: Extents, pairs: list[Coordinate], rest: Affine) -> "OutcomeSpace":
        require_convex(region, [rest], "the rest of the objective to be convex, or concave when maximizing")
        if len(rest.columns) == 0:
            return OutcomeSpace(region, pairs, rest.constant)
        return OutcomeSpace(region, [*pairs, Coordinate("rest", rest, *extents.of_rest(rest))], 0.0)

    @property
    def box(self) -> Floats:
        """The lower ends and the upper ends."""
        return np.array([(c.lower, c.upper) for c in self.coordinates]).T

    @property
    def sizes(self) -> Floats:
        return power_of_two(np.abs(self.box).max(0))

    def outcome_of_incumbent(self, run: Run) -> list[float] | None:
        values = at_incumbent(run, self.region, [c.form for c in self.coordinates])
        return values and [1 / v if c.inverted else v for v, c in zip(values, self.coordinates, strict=True)]


def convex_sum(problem: Problem, with_products: bool) -> Sum:
    """The objective as a sum, if the feasible region is one that outcome cuts can describe."""
    if problem.integer.any():
        raise UnfitError("it needs continuous variables")
    total = Sum.of(problem, with_products)
    require_convex(total.region, [], "a convex feasible region")
    return total


class Cut(NamedTuple):
    """`normal @ y >= limit`, which holds at every outcome."""

    normal: Floats
    limit: float


class Oracle:
    """Computes theta(y) = max over w of min over x of <w, f(x) - y>, and the cut that y violates most.

    The paper solves the maximin problem by cutting planes in w, and takes x from the inner problem, where
    it may miss y. Its dual, min t subject to f(x) - y <= t, gives a sound x, and w as the multipliers.
    """

    def __init__(self, space: OutcomeSpace, run: Run) -> None:
        self._run, self._space = run, space
        self._sides = np.array([c.side for c in space.coordinates])
        sizes = space.sizes
        is_moderate = sizes.min() >= 1 / _MODERATE_FACTOR and sizes.max() <= _MODERATE_FACTOR
        self._row_factors = np.ones(len(sizes)) if is_moderate else sizes

        editor = ProblemEditor(space.region)
        editor.objective = editor.add_variable()
        forms = []
        for c in space.coordinates:
            if c.inverted:
                # The proved range keeps the tangents of the reciprocal away from its pole.
                editor.add_row(c.form, 1 / c.upper, math.inf)
            forms.append(editor.add_term(Power(-1.0), [c.form], Origin()) if c.inverted else c.convex_form)
        problem, forms, _ = editor.finish(forms)
        self._relaxation = relaxation = Relaxation(problem, run.resources, forms)
        self._forms, self._constants = stack(forms, len(relaxation.cost))
        factors = zip(forms, self._row_factors, strict=True)
        rows = [Affine.total([(1.0, form), (-factor, problem.objective)]) for form, factor in factors]
        matrix = stack(rows, problem.width)[0]
        self._entries = matrix.data
        relaxation.tangents.add_foreign(matrix.indptr, matrix.indices, matrix.data, np.zeros(len(rows)))
        run.record(axes=[c.name for c in space.coordinates], boxes=[space.box.tolist()])

    def examine(self, y: Floats, **details: Any) -> Cut | None:
        """Offer the points found on the way, and record the step. None if no cut separates y."""
        run, relaxation = self._run, self._relaxation
        relaxation.tangents.prune(relaxation.box)
        rows = relaxation.tangents.foreign_rows
        relaxation.program.update_rows(rows, self._entries, self._sides * y - self._constants)
        nearest = relaxation.minimize(relaxation.cost)
        if nearest.bound == math.inf and run.incumbent is None:
            run.raise_bound(math.inf)
        if nearest.point is None:
            return None
        run.offer(nearest.point)
        if nearest.duals is None:
            need = f"method='{run.method}' needs the duals of LPs"
            raise SubsolverError(f"{need}, and the chosen lp_solver gives none.")
        w = np.abs(nearest.duals[len(relaxation.system[1]) + rows])
        w[w * self._row_factors < NOISE] = 0.0
        # The limit comes from an LP of its own, so the cut holds however inexact w is.
        support = relaxation.minimize(self._forms.T @ w)
        if support.point is not None:
            run.offer(support.point)
        normal, limit = self._sides * w + 0.0, float(support.bound + w @ self._constants)
        if not math.isfinite(limit):
            return None
        x = run.restore(nearest.point[: self._space.region.size])
        details["best"] = self._space.outcome_of_incumbent(run)
        run.record(y=y, w=w, theta=nearest.value, x=x, cut=[*normal.tolist(), limit], **details)
        return Cut(normal, limit) if limit - normal @ y > 1e3 * NOISE * (w @ np.abs(y)) else None
