"""The limit of the objective along a ray, or on the way to a pole, as a proof and not from samples."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_frac.certificates import elementary
from pyomo_frac.certificates.exact_points import Polyhedron, exact_point
from pyomo_frac.certificates.series import Series, Undecided
from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.terms import Ratio, Univariate
from pyomo_frac.relaxation.linear_region import linear_rows

#: Up to this many columns, a series is cheap enough to be computed for every candidate path.
MOST_COLUMNS_TO_EXPAND = 40


def limit_of(series: Series | None) -> float:
    """NaN if it is not known."""
    try:
        return math.nan if series is None else series.limit
    except Undecided:
        return math.nan


class Paths:
    """Each path has a parameter t, and lies in the feasible region for all large t."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem, self._clock, self._scales = problem, clock, evaluator_of(problem).scales
        self._region = Polyhedron(*linear_rows(problem), problem.lower, problem.upper)

    def _exact(self, region: Polyhedron, x: Floats) -> list[Any] | None:
        x = np.where(self._problem.integer, np.round(x), x)
        return exact_point(region, x, self._scales, ~self._problem.integer)

    def _start(self, x: Floats) -> list[Any] | None:
        """An exact point near `x`. Equalities that differ only by rounding have none, and then `x` serves."""
        found = self._exact(self._region, x)
        return x.tolist() if found is None and evaluator_of(self._problem).meets_linear_rows(x) else found

    def along_ray(self, x: Floats, ray: Floats) -> Series | None:
        """The objective at `x + t * ray`, for integer t. None unless that path is proved feasible."""
        rows, *ends = self._region
        cone = Polyhedron(rows, *(np.where(np.isinf(end), end, 0.0) for end in ends))
        if (direction := self._exact(cone, ray)) is None or (start := self._start(x)) is None:
            return None
        pairs = zip(start, direction, strict=True)
        return self._objective([Series.of(a) + Series.of(b, 1) for a, b in pairs])

    def towards_pole(self, x: Floats, pole: Floats, edges: list[Affine]) -> Series | None:
        """The objective at `pole + (x - pole) / t`, where the forms `edges` are zero at the pole."""
        problem, (rows, row_lower, row_upper, lower, upper) = self._problem, self._region
        zeros = [-edge.constant for edge in edges]
        matrix = sparse.vstack([rows, stack(edges, problem.size)[0]], format="csr")
        face = Polyhedron(matrix, np.append(row_lower, zeros), np.append(row_upper, zeros), lower, upper)
        end = self._exact(face, np.where(problem.integer, x, pole))
        if end is None or (start := self._start(x)) is None:
            return None
        return self._objective([Series.of(b) + Series.of(a - b, -1) for a, b in zip(start, end, strict=True)])

    def _objective(self, columns: list[Series]) -> Series | None:
        problem = self._problem

        def expand(form: Affine) -> Series:
            self._clock.check()
            return Series.total([Series.of(form.constant), *(columns[j] * a for j, a in form.items())])

        try:
            for term in problem.terms:
                function, arguments = term.function, list(map(expand, term.arguments))
                has_domain = isinstance(function, Univariate) and function.restricts
                is_signed = function.positive if isinstance(function, Ratio) else has_domain
                if is_signed and arguments[-1].sign < 0:
                    return None
                columns.append(Series.of(function.express(arguments, elementary)))
            for row in np.flatnonzero(problem.nonlinear_rows).tolist():
                level = expand(problem.row(row))
                for side, limit in ((1, problem.row_upper[row]), (-1, problem.row_lower[row])):
                    if np.isfinite(limit) and side * (level - float(limit)).sign > 0:
                        return None
            return expand(problem.objective)
        except Undecided:
            return None
