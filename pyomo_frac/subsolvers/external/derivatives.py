"""A problem as the functions that Ipopt calls, with sparse first and second derivatives."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.layout import Batch, compact
from pyomo_frac.core.problem import Problem, stack

# The step of the central differences of a term's gradient: a share of the argument, and a least size.
_STEP, _LEAST_STEP = 1e-8, 1e-11
# Up to this many extended columns, dense products are faster.
_DENSE_WIDTH = 120
# Stands for an infinite slope, such as that of a root at zero.
_STEEPEST = 1e12


def _finite(values: Floats) -> Floats:
    return np.nan_to_num(values, posinf=_STEEPEST, neginf=-_STEEPEST)


def _curvatures(batch: Batch, z: Floats) -> Floats:
    """The second derivatives of each term by its own arguments, as an (arity, arity, terms) array."""
    arguments, gradient, rows = z[batch.inputs], batch.function.gradient, []
    for index, argument in enumerate(arguments):
        above, below, step = arguments.copy(), arguments.copy(), _STEP * np.abs(argument) + _LEAST_STEP
        above[index], below[index] = argument + step, argument - step
        rows.append((gradient(above) - gradient(below)) / (above[index] - below[index]))
    curvatures = _finite(np.array(rows))
    return (curvatures + curvatures.transpose(1, 0, 2)) / 2


def _entries(matrix: Any, places: tuple[Ints, Ints]) -> Floats:
    return np.asarray(matrix[places]).ravel() if len(places[0]) else np.zeros(0)


class Derivatives:
    """The methods have the names that cyipopt looks for. `z` holds the extended columns of the layout."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._evaluator = problem, evaluator_of(problem)
        self._layout = layout = self._evaluator.layout
        self._is_dense = layout.width <= _DENSE_WIDTH
        self._rows = compact(problem.rows) if self._is_dense else problem.rows
        self._variables = sparse.eye_array(layout.width, problem.size, format="csr")
        if self._is_dense:
            self._variables = self._variables.toarray()
        forms = stack(layout.forms, problem.width)[0].tocoo()
        self._arguments = self._square([(forms.data, forms.row + problem.width, forms.col)])
        # With ones for slopes and no signs nothing cancels, which gives every place that can be nonzero.
        ones: list[Floats] = [np.ones(batch.inputs.shape) for batch in layout.batches]
        self._reach = self._chain(self._arguments.astype(bool).astype(float), ones)
        self._jacobian_places = (problem.rows.astype(bool) @ self._reach[: problem.width]).nonzero()
        self._hessian_places: Any = None

    def _square(self, parts: list[tuple[Any, Any, Any]]) -> Any:
        """The matrix over the extended columns with these values, rows and columns."""
        width, nothing = self._layout.width, np.zeros(0, np.int64)
        parts = [tuple(np.broadcast_arrays(*part)) for part in [(np.zeros(0), nothing, nothing), *parts]]
        values, rows, columns = (np.concatenate([part[i].ravel() for part in parts]) for i in range(3))
        if self._is_dense:
            return np.bincount(rows * width + columns, values, width**2).reshape(width, width)
        return sparse.csr_array((values, (rows, columns)), shape=(width, width))

    def _chain(self, arguments: Any, slopes: list[Floats]) -> Any:
        """dz/dx by the chain rule. Each round settles one more layer of terms."""
        pairs = zip(slopes, self._layout.batches, strict=True)
        terms = self._square([(slope, batch.outputs, batch.inputs) for slope, batch in pairs])
        total = own = self._variables
        for _ in self._layout.layers:
            total = own + terms @ (total + arguments @ total)
        return total + arguments @ total

    def _sensitivities(self, z: Floats) -> Any:
        slopes = [_finite(batch.function.gradient(z[batch.inputs])) for batch in self._layout.batches]
        return self._chain(self._arguments, slopes)

    def _second_order(self, sensitivities: Any, blocks: list[Floats]) -> Any:
        pairs = zip(blocks, self._layout.batches, strict=True)
        inner = self._square([(block, batch.inputs[:, None], batch.inputs[None]) for block, batch in pairs])
        return sensitivities.T @ (inner @ sensitivities)

    @property
    def hessian_size(self) -> float:
        """A cheap upper bound on the entries of the Hessian, and on those that it takes to compute it."""
        counts = (self._reach != 0).sum(1).astype(float)
        widths = [counts[batch.inputs].sum(0) for batch in self._layout.batches]
        inner = sum(len(batch.inputs) * batch.inputs.size for batch in self._layout.batches)
        return float(inner + min(sum(width @ width for width in widths), self._problem.size**2))

    def objective(self, x: Floats) -> float:
        return float(self._evaluator.objective(x))

    def gradient(self, x: Floats) -> Floats:
        return _finite(self._evaluator.gradient(x))

    def constraints(self, x: Floats) -> Floats:
        return self._rows @ self._evaluator.lift(x)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian_places

    def jacobian(self, x: Floats) -> Floats:
        sensitivities = self._sensitivities(self._evaluator.extend(x))[: self._problem.width]
        return _entries(self._rows @ sensitivities, self._jacobian_places)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        if self._hessian_places is None:
            ones: list[Floats] = [np.ones(1) for _ in self._layout.batches]
            self._hessian_places = sparse.tril(
                sparse.csr_array(self._second_order(self._reach, ones))
            ).nonzero()
        return self._hessian_places

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        """Of the Lagrangian: each term's curvature, weighted by the derivative by that term."""
        z, weights = self._evaluator.extend(x), objective_factor * self._evaluator.cost
        weights[: self._problem.width] += self._rows.T @ multipliers
        weights = _finite(self._evaluator.pull_back(z, weights))
        blocks = [weights[batch.outputs] * _curvatures(batch, z) for batch in self._layout.batches]
        return _entries(self._second_order(self._sensitivities(z), blocks), self.hessianstructure())
