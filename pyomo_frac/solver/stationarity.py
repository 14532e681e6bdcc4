"""The multipliers with which a point meets the KKT conditions, as the feasible region of an LP.

An absolute value or a maximum at a tie becomes a column of its own, with a row for each tied piece.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Mask, Sparse
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem, stack
from pyomo_frac.core.terms import Absolute, Floor, Maximum
from pyomo_frac.subsolvers.lp.program import LinearProgram, Resources

# A row, bound or piece is active within one of these shares of its size. The first that works is taken.
_ACTIVE_SHARES = (1e-9, 1e-7, 1e-5, 1e-3)
# The gradient of the Lagrangian may be this share of the objective's, as the point is only near an optimum.
_RESIDUAL_SHARE = 1e-4
# The step to a neighbouring point, as a share of each variable's size.
_NEIGHBOUR_SHARE = 1e-4
# Scaled multipliers are about one. This limit keeps each LP bounded.
_LARGEST_MULTIPLIER = 1e7
# Multipliers are suspect if they price the rows' tolerances above this share of the objective's size.
_SUSPECT_WORTH = 1e-6
# Scaled multipliers that differ by less count as equal.
_SAME_MULTIPLIER = 1e-5
# The price of leaving a tie's own column unbalanced, beside one for a variable.
_TIE_PRICE = 1e-3


class NoMultipliers(Exception):
    """Its text says why."""


class _Tie(NamedTuple):
    output: int
    #: The columns of the pieces, each with its sign.
    pieces: list[tuple[int, float]]
    #: 1 if the objective pushes its value down, and -1 if up.
    side: int = 1


def _ties(problem: Problem, z: Floats, sizes: Floats, share: float) -> list[_Tie]:
    ties = []
    for batch in evaluator_of(problem).layout.batches:
        inputs, outputs = batch.inputs, batch.outputs
        if isinstance(batch.function, Absolute):
            for k in np.flatnonzero(np.abs(z[inputs[0]]) <= share * sizes[inputs[0]]):
                ties.append(_Tie(outputs[k], [(inputs[0, k], 1.0), (inputs[0, k], -1.0)]))
        elif isinstance(batch.function, Maximum):
            is_top = z[outputs] - z[inputs] <= share * sizes[inputs]
            for k in np.flatnonzero(is_top.sum(0) > 1):
                ties.append(_Tie(outputs[k], [(column, 1.0) for column in inputs[is_top[:, k], k]]))
    return ties


def _jacobian(problem: Problem, z: Floats, independent: Ints) -> Sparse:
    """Of every extended column, by the `independent` ones."""
    layout = evaluator_of(problem).layout
    shape, forms = (layout.width, layout.width), stack(layout.forms, layout.width)[0]
    direct = sparse.vstack([sparse.csr_array((problem.width, layout.width)), forms], format="csr")
    for batch in layout.batches:
        slopes = np.where(np.isin(batch.outputs, independent), 0.0, batch.function.gradient(z[batch.inputs]))
        outputs = np.broadcast_to(batch.outputs, batch.inputs.shape)
        direct = direct + sparse.csr_array((slopes.ravel(), (outputs.ravel(), batch.inputs.ravel())), shape)
    result = own = sparse.eye_array(layout.width, format="csr")[:, independent]
    for _ in range(2 * len(layout.layers)):
        result = own + direct @ result
    return result


class Stationarity:
    """The `held` variables do not move. Each quantity is a row's dual or, after those, a reduced cost."""

    def __init__(self, problem: Problem, x: Floats, held: Mask, resources: Resources) -> None:
        self._problem, self._x, self._resources = problem, x, resources
        self._evaluator = evaluator = evaluator_of(problem)
        self._held, self._z = held | (problem.lower == problem.upper), evaluator.extend(x)
        self._steps = np.maximum(np.abs(x), evaluator.scales)
        slopes = _jacobian(problem, self._z, np.arange(problem.size))
        # An infinite cost of leaving a bound, as of a square root at zero, holds the variable there.
        gradient = (sparse.csr_array(evaluator.cost[None]) @ slopes).toarray().ravel()
        is_stuck = np.isinf(gradient) & (x == np.where(gradient > 0, problem.lower, problem.upper))
        self._held |= is_stuck & np.isfinite(abs(problem.rows @ slopes[: problem.width]).sum(axis=0))
        #: Whether a concave breakpoint took any slope between its two. Only a unique result is then valid.
        self.is_relaxed = False
        slopes.data = np.nan_to_num(np.abs(slopes.data), posinf=0.0)
        self._reach = slopes @ np.where(self._held, 0.0, self._steps)
        self._sizes = np.abs(self._z) + self._reach
        self._refuse_jumps()
        for share in _ACTIVE_SHARES:
            if self._find(_ties(problem, self._z, self._sizes, share), share):
                return
        raise NoMultipliers(
            "no multipliers fit the point. Either none exist, as where constraints touch or a slope is "
            "infinite, or the point is too far from the exact optimum; ask for a smaller gap"
        )

    def _refuse_jumps(self) -> None:
        for batch in self._evaluator.layout.batches:
            if isinstance(batch.function, Floor):
                at, step = self._z[batch.inputs], _ACTIVE_SHARES[2] * self._reach[batch.inputs]
                if (batch.function.value(at - step) != batch.function.value(at + step)).any():
                    raise NoMultipliers("the optimum is at a jump")

    def _find(self, ties: list[_Tie], share: float) -> bool:
        problem, x, z, size = self._problem, self._x, self._z, self._problem.size
        columns = np.array([*range(size), *(tie.output for tie in ties)], dtype=np.int64)
        steps = np.append(self._steps, self._sizes[columns[size:]])
        steps[steps == 0] = 1.0
        levels, room = (
            problem.rows @ z[: problem.width],
            share * (abs(problem.rows) @ self._sizes[: problem.width]),
        )
        at_lower, at_upper = levels - problem.row_lower <= room, problem.row_upper - levels <= room
        active = np.flatnonzero(at_lower | at_upper)
        pieces = [(tie, *piece) for tie in ties for piece in tie.pieces]
        forms = sparse.lil_array((len(pieces), len(z)))
        for row, (tie, column, sign) in enumerate(pieces):
            forms[row, tie.output], forms[row, column] = tie.side, -tie.side * sign
        rows = problem.rows[active]
        rows = sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(len(active), len(z)))
        forms = sparse.vstack([sparse.csr_array(self._evaluator.cost[None]), rows, forms], format="csr")

        jacobian = _jacobian(problem, z, columns)
        slopes, free = forms @ jacobian, np.flatnonzero(np.append(~self._held, np.ones(len(ties), bool)))
        scaled = slopes[:, free] @ sparse.diags_array(steps[free])
        if not np.isfinite(scaled.data).all():
            return False
        shift = np.where(self._held, 0.0, _NEIGHBOUR_SHARE * self._steps * np.cos(np.arange(size)))
        neighbour = self._evaluator.extend(np.clip(x + shift, problem.lower, problem.upper))
        change = (forms @ _jacobian(problem, neighbour, columns))[:, free] @ sparse.diags_array(
            steps[free]
        ) - scaled
        change.data = np.nan_to_num(change.data, posinf=0.0, neginf=0.0)
        # At an interior optimum the gradient is zero, and its summands or its change give it a size.
        summands = (np.abs(self._evaluator.cost) @ abs(jacobian))[free] * steps[free]
        curvature = np.abs(change[[0]].data).max(initial=0.0) / _NEIGHBOUR_SHARE
        gradient = scaled[[0]].toarray().ravel()
        unit = (
            max(summands.max(initial=0.0), min(curvature, np.abs(self._evaluator.cost) @ (1 + self._sizes)))
            or 1.0
        )
        norms = (
            abs(scaled[1:]).max(axis=1).toarray().ravel()
            if min(scaled[1:].shape)
            else np.zeros(forms.shape[0] - 1)
        )
        factors = np.where(norms > 0, 1 / norms, 0.0)

        # The LP has the scaled multipliers, and then the two signs of each free column's residual.
        is_low = np.append(x - problem.lower <= share * self._steps, np.zeros(len(ties), bool))[free]
        is_high = np.append(problem.upper - x <= share * self._steps, np.zeros(len(ties), bool))[free]
        count, identity = len(factors), sparse.eye_array(len(free))
        matrix = sparse.hstack(
            [scaled[1:].T @ sparse.diags_array(factors), identity, -identity], format="csr"
        )
        may_fall = np.append(at_upper[active], np.zeros(len(pieces), bool)) & (norms > 0)
        may_rise = np.append(at_lower[active], np.ones(len(pieces), bool)) & (norms > 0)
        lower = np.append(-_LARGEST_MULTIPLIER * may_fall, np.zeros(2 * len(free)))
        upper = _LARGEST_MULTIPLIER * np.append(may_rise, np.ones(2 * len(free)))
        sides = np.where(is_low, -np.inf, gradient / unit), np.where(is_high, np.inf, gradient / unit)
        prices = np.concatenate([np.zeros(count), np.ones(len(free)), np.where(free < size, 1.0, _TIE_PRICE)])
        found: Floats = np.zeros(count)
        if len(free):
            found = self._least(LinearProgram(self._resources, matrix, *sides, lower, upper), prices)
        residuals = found[count:].reshape(2, -1).sum(0)
        is_pushed_up = residuals[free >= size] > _RESIDUAL_SHARE
        turned = [tie._replace(side=-1) if up else tie for tie, up in zip(ties, is_pushed_up, strict=True)]
        if turned != ties:
            return self._find(turned, share)
        self.is_relaxed = any(tie.side < 0 for tie in ties)
        if residuals.max(initial=0.0) > _RESIDUAL_SHARE:
            return False
        # Where constraints only touch, the point uses their tolerance, and huge multipliers fit it alone.
        is_unstable = np.abs((factors * found[:count]) @ change[1:]).max(initial=0.0) > 0.1
        worth = np.abs(factors * found[:count])[: len(active)] @ self._evaluator.row_tolerances(z)[active]
        if is_unstable and worth > _SUSPECT_WORTH:
            return False

        lower[count:] = upper[count:] = found[count:]
        self._program = LinearProgram(self._resources, matrix, *sides, lower, upper) if len(free) else None
        self._padding = np.zeros(2 * len(free))
        duals = sparse.csr_array(
            (np.ones(len(active)), (active, np.arange(len(active)))), shape=(len(levels), count)
        )
        is_priced = self._held.copy()
        is_priced[free[(is_low | is_high)]] = True
        priced = sparse.diags_array(is_priced.astype(float), format="csr")
        priced.eliminate_zeros()
        costs = priced @ slopes[:, :size].T
        self._map = sparse.vstack([duals, -costs[:, 1:]], format="csr") @ sparse.diags_array(unit * factors)
        self._offsets = np.append(np.zeros(len(levels)), costs[:, [0]].toarray())
        self.values: Floats = self._offsets + self._map @ found[:count]
        return True

    @staticmethod
    def _least(program: LinearProgram, cost: Floats) -> Floats:
        if (point := program.minimize(cost).point) is None:
            raise NoMultipliers("the LP solver gave none")
        return point

    def ambiguous(self, wanted: Mask) -> Mask:
        """Wanted quantities that differ between valid multipliers. It finds some if there are any."""
        sizes = np.asarray(abs(self._map).sum(axis=1))
        wanted = wanted & (sizes > 0) & np.isfinite(sizes)
        if self._program is None or not wanted.any():
            return np.zeros(len(wanted), dtype=bool)
        # A random combination is constant only if all of its parts are.
        weights = np.random.default_rng(0).uniform(1, 2, wanted.sum()) / sizes[wanted]
        cost = np.append(weights @ self._map[np.flatnonzero(wanted)], self._padding)
        spread = self._least(self._program, cost) - self._least(self._program, -cost)
        return wanted & (np.abs(self._map @ spread[: self._map.shape[1]]) > _SAME_MULTIPLIER * sizes)
