"""Exact, sparse derivatives by the variables, through all the terms."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Sparse
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem, remembered, stack

# This stands in for an infinite derivative, such as that of a square root at zero.
_MAX_DERIVATIVE = 1e12


def finite_derivatives(parts: Sequence[Floats]) -> Floats:
    entries = np.concatenate([np.zeros(0), *parts])
    return np.nan_to_num(entries, posinf=_MAX_DERIVATIVE, neginf=-_MAX_DERIVATIVE)


def _places(pairs: list[tuple[Ints, Ints]]) -> tuple[Ints, ...]:
    """The rows and the columns of the entries of several blocks, each of which is broadcast."""
    blocks = [np.reshape(np.broadcast_arrays(*pair), (2, -1)) for pair in pairs]
    return tuple(np.hstack([np.zeros((2, 0), np.int64), *blocks]))


class Derivatives:
    """`z` holds the extended columns at a point. A pattern is positive wherever an entry may be nonzero."""

    def __init__(self, problem: Problem) -> None:
        self._evaluator = evaluator_of(problem)
        self._layout = layout = self._evaluator.layout
        self._variables = sparse.eye_array(layout.width, problem.size, format="csr")
        empty, forms = sparse.csr_array((problem.width, layout.width)), stack(layout.forms, layout.width)[0]
        self._arguments = sparse.vstack([empty, forms], format="csr")
        self._curved = [batch for batch in layout.batches if not batch.function.is_piecewise_linear]
        self._slope_places = _places([(batch.outputs, batch.inputs) for batch in layout.batches])

    def _chained(self, slopes: Floats, arguments: Sparse) -> Sparse:
        terms = sparse.csr_array((slopes, self._slope_places), shape=arguments.shape)
        # Each term by the variables and terms that it uses directly. One product with this adds a layer.
        direct, result = terms + terms @ arguments, self._variables
        for _ in self._layout.layers:
            result = self._variables + direct @ result
        return result + arguments @ result

    def jacobian(self, z: Floats) -> Sparse:
        """Of every extended column."""
        slopes = [batch.function.gradient(z[batch.inputs]).ravel() for batch in self._layout.batches]
        return self._chained(finite_derivatives(slopes), self._arguments)

    @cached_property
    def jacobian_pattern(self) -> Sparse:
        return self._chained(np.ones(len(self._slope_places[0])), self._arguments.sign() ** 2).sign()

    @cached_property
    def hessian_work(self) -> float:
        """The most entries that the Hessian can have, counted once for each term that adds to them."""
        supports = np.diff(self.jacobian_pattern.indptr).astype(float)
        return sum(float((supports[batch.inputs].sum(0) ** 2).sum()) for batch in self._curved)

    @cached_property
    def _pair_places(self) -> tuple[Ints, ...]:
        return _places([(batch.inputs[:, None], batch.inputs) for batch in self._curved])

    def _pulled_back(self, curvatures: Floats, jacobian: Sparse) -> Sparse:
        inner = sparse.csr_array((curvatures, self._pair_places), shape=self._arguments.shape)
        return jacobian.T @ (inner @ jacobian)

    def hessian(self, z: Floats, jacobian: Sparse, weights: Floats) -> Sparse:
        """Of `weights @ z`: the sum over the terms of weight * J' H J, with J for the term's arguments."""
        total = self._evaluator.pull_back(z, weights)
        blocks = [(b.function.hessian(z[b.inputs]) * total[b.outputs]).ravel() for b in self._curved]
        return self._pulled_back(finite_derivatives(blocks), jacobian)

    @cached_property
    def hessian_pattern(self) -> Sparse:
        return self._pulled_back(np.ones(len(self._pair_places[0])), self.jacobian_pattern)


@remembered
def derivatives_of(problem: Problem) -> Derivatives:
    return Derivatives(problem)


def row_slopes(problem: Problem, z: Floats, rows: Ints) -> Sparse:
    """The gradients of some rows."""
    if not problem.nonlinear_rows[rows].any():
        return problem.rows[rows][:, : problem.size]
    return problem.rows[rows] @ derivatives_of(problem).jacobian(z)[: problem.width]
