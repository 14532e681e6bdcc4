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
from pyomo_frac.presolve.rewritings.absolute_values import with_shared_absolute_values
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.program import LinearProgram, Resources

# A row, bound or piece is active within one of these shares of its size. The first that works is taken.
_ACTIVE_SHARES = (1e-9, 1e-7, 1e-5, 1e-3)
# The gradient of the Lagrangian may be this share of the objective's, as the point is only near an optimum.
_RESIDUAL_SHARE = 1e-4
# The step to a neighbouring point, as a share of each variable's size.
_NEIGHBOUR_SHARE = 1e-4
# Multipliers are suspect if that step changes the gradient of their rows by this share of the objective's,
# and if they price the rows' tolerances above this share of the objective's size.
_SUSPECT_CHANGE, _SUSPECT_WORTH = 0.1, 1e-6
# Scaled multipliers are about one. Those that differ by less than this count as equal.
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


class _Conditions(NamedTuple):
    """The KKT conditions for one choice of active rows. Those of the ties' pieces follow the problem's."""

    active: Ints
    #: The signs that each multiplier may have.
    may_fall: Mask
    may_rise: Mask
    #: The columns that may move, among the variables and then the ties, and which are at a bound.
    free: Ints
    is_low: Mask
    is_high: Mask
    #: The gradients of the objective and then of each row, by all columns.
    slopes: Sparse
    #: The same by the free columns in their natural sizes, and how that differs at a neighbouring point.
    scaled: Sparse
    change: Sparse
    #: The size of the objective's scaled gradient.
    unit: float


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


def _piece_rows(ties: list[_Tie], width: int) -> Sparse:
    """For each piece, the form `side * (the tie's value - the piece)`, which is nonnegative."""
    pieces = [(tie, *piece) for tie in ties for piece in tie.pieces]
    rows = sparse.lil_array((len(pieces), width))
    for row, (tie, column, sign) in enumerate(pieces):
        rows[row, tie.output], rows[row, column] = tie.side, -tie.side * sign
    return rows.tocsr()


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


def _least(program: LinearProgram, cost: Floats) -> Floats:
    if (point := program.minimize(cost).point) is None:
        raise NoMultipliers("the LP solver gave none")
    return point


class Stationarity:
    """The `held` variables do not move. Each quantity is a row's dual or, after those, a reduced cost."""

    values: Floats
    #: The quantities that depend on an active row in which nothing can move. Its multiplier is arbitrary.
    arbitrary: Mask
    #: Whether a concave breakpoint took any slope between its two. Only a unique result is then valid.
    is_relaxed: bool

    def __init__(self, problem: Problem, x: Floats, held: Mask, resources: Resources) -> None:
        # Terms that break at the same place, such as a gain and a loss, must take their slopes together.
        if (shared := with_shared_absolute_values(problem, Run(problem))) is not None:
            problem = shared.problem
        self._problem, self._x, self._resources = problem, x, resources
        self._evaluator = evaluator = evaluator_of(problem)
        self._held, self._z = held | (problem.lower == problem.upper), evaluator.extend(x)
        self._steps = np.maximum(np.abs(x), evaluator.scales)
        slopes = _jacobian(problem, self._z, np.arange(problem.size))
        # An infinite cost of leaving a bound, as of a square root at zero, holds the variable there.
        gradient = (sparse.csr_array(evaluator.cost[None]) @ slopes).toarray().ravel()
        is_stuck = np.isinf(gradient) & (x == np.where(gradient > 0, problem.lower, problem.upper))
        self._held |= is_stuck & np.isfinite(abs(problem.rows @ slopes[: problem.width]).sum(axis=0))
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

    def _conditions(self, ties: list[_Tie], share: float) -> _Conditions:
        problem, x, z, cost = self._problem, self._x, self._z, self._evaluator.cost
        levels = problem.rows @ z[: problem.width]
        room = share * (abs(problem.rows) @ self._sizes[: problem.width])
        at_lower, at_upper = levels - problem.row_lower <= room, problem.row_upper - levels <= room
        active = np.flatnonzero(at_lower | at_upper)
        rows, pieces = problem.rows[active], _piece_rows(ties, len(z))
        rows.resize(len(active), len(z))
        forms = sparse.vstack([sparse.csr_array(cost[None]), rows, pieces], format="csr")

        columns = np.array([*range(problem.size), *(tie.output for tie in ties)], dtype=np.int64)
        no_tie, each_piece = np.zeros(len(ties), bool), np.ones(pieces.shape[0], bool)
        free = np.flatnonzero(~np.append(self._held, no_tie))
        steps = np.append(self._steps, self._sizes[columns[problem.size :]])[free]
        scaling = sparse.diags_array(np.where(steps == 0, 1.0, steps))
        jacobian = _jacobian(problem, z, columns)
        slopes = forms @ jacobian
        scaled = slopes[:, free] @ scaling
        shift = np.where(self._held, 0.0, _NEIGHBOUR_SHARE * self._steps * np.cos(np.arange(problem.size)))
        neighbour = self._evaluator.extend(np.clip(x + shift, problem.lower, problem.upper))
        change = (forms @ _jacobian(problem, neighbour, columns))[:, free] @ scaling - scaled
        change.data = np.nan_to_num(change.data, posinf=0.0, neginf=0.0)
        # At an interior optimum the gradient is zero, and its summands or its change give it a size.
        summands = ((np.abs(cost) @ abs(jacobian))[free] @ scaling).max(initial=0.0)
        curvature = np.abs(change[[0]].data).max(initial=0.0) / _NEIGHBOUR_SHARE
        return _Conditions(
            active,
            may_fall=np.append(at_upper[active], ~each_piece),
            may_rise=np.append(at_lower[active], each_piece),
            free=free,
            is_low=np.append(x - problem.lower <= share * self._steps, no_tie)[free],
            is_high=np.append(problem.upper - x <= share * self._steps, no_tie)[free],
            slopes=slopes,
            scaled=scaled,
            change=change,
            unit=max(summands, min(curvature, np.abs(cost) @ (1 + self._sizes))) or 1.0,
        )

    def _find(self, ties: list[_Tie], share: float) -> bool:
        """Whether multipliers fit. The LP has them scaled, and then the two signs of each residual."""
        kkt = self._conditions(ties, share)
        if not np.isfinite(kkt.scaled.data).all():
            return False
        rows, is_tie = kkt.scaled[1:], kkt.free >= self._problem.size
        count, free = rows.shape
        norms = abs(rows).max(axis=1).toarray().ravel() if count and free else np.zeros(count)
        factors = np.where(norms > 0, 1 / norms, 0.0)
        # With no limit on their size, the simplex method leaves a multiplier that is not needed at zero.
        self._lower = np.append(np.where(kkt.may_fall & (norms > 0), -np.inf, 0.0), np.zeros(2 * free))
        self._upper = np.append(np.where(kkt.may_rise & (norms > 0), np.inf, 0.0), np.full(2 * free, np.inf))
        self._program, self._found = None, np.zeros(count)
        if free:
            identity, gradient = sparse.eye_array(free), kkt.scaled[[0]].toarray().ravel() / kkt.unit
            matrix = sparse.hstack([rows.T @ sparse.diags_array(factors), identity, -identity], format="csr")
            sides = np.where(kkt.is_low, -np.inf, gradient), np.where(kkt.is_high, np.inf, gradient)
            self._program = LinearProgram(self._resources, matrix, *sides, self._lower, self._upper)
            prices = np.concatenate([np.zeros(count), np.ones(free), np.where(is_tie, _TIE_PRICE, 1.0)])
            self._found = _least(self._program, prices)
        residuals = self._found[count:].reshape(2, -1).sum(0)
        is_pushed_up = residuals[is_tie] > _RESIDUAL_SHARE
        turned = [tie._replace(side=-1) if up else tie for tie, up in zip(ties, is_pushed_up, strict=True)]
        if turned != ties:
            return self._find(turned, share)
        if residuals.max(initial=0.0) > _RESIDUAL_SHARE or self._is_suspect(
            kkt, factors * self._found[:count]
        ):
            return False
        self.is_relaxed = any(tie.side < 0 for tie in ties)
        self._express_quantities(kkt, factors)
        return True

    def _is_suspect(self, kkt: _Conditions, multipliers: Floats) -> bool:
        """Where constraints only touch, the point uses their tolerance, and huge multipliers fit it alone."""
        is_unstable = np.abs(multipliers @ kkt.change[1:]).max(initial=0.0) > _SUSPECT_CHANGE
        worth = np.abs(multipliers[: len(kkt.active)]) @ self._evaluator.row_tolerances(self._z)[kkt.active]
        return bool(is_unstable and worth > _SUSPECT_WORTH)

    def _express_quantities(self, kkt: _Conditions, factors: Floats) -> None:
        """Each quantity is an offset plus a row of `_map` times the scaled multipliers."""
        shape, places = (len(self._problem.row_lower), len(factors)), np.arange(len(kkt.active))
        duals = sparse.csr_array((np.ones(len(places)), (kkt.active, places)), shape=shape)
        is_priced = self._held.copy()
        is_priced[kkt.free[kkt.is_low | kkt.is_high]] = True
        priced = sparse.diags_array(is_priced.astype(float), format="csr")
        priced.eliminate_zeros()
        costs = priced @ kkt.slopes[:, : self._problem.size].T
        unscaled = sparse.vstack([duals, -costs[:, 1:]], format="csr")
        self._map = unscaled @ sparse.diags_array(kkt.unit * factors)
        self.arbitrary = abs(unscaled) @ (factors == 0) > 0
        offsets = np.append(np.zeros(shape[0]), costs[:, [0]].toarray())
        self.values = offsets + self._map @ self._found[: len(factors)]

    def ambiguous(self, wanted: Mask) -> Mask:
        """Wanted quantities that differ between valid multipliers. It finds some if there are any."""
        sizes, count = np.asarray(abs(self._map).sum(axis=1)), self._map.shape[1]
        wanted = wanted & (sizes > 0) & np.isfinite(sizes)
        if self._program is None or not wanted.any():
            return np.zeros(len(wanted), dtype=bool)
        # The valid multipliers are a convex set, so it is enough to look near those found.
        found, radius = self._found, np.arange(len(self._found)) < count
        lower, upper = np.maximum(self._lower, found - radius), np.minimum(self._upper, found + radius)
        self._program.set_bounds(np.minimum(lower, found), np.maximum(upper, found))
        # A random combination is constant only if all of its parts are.
        weights = np.random.default_rng(0).uniform(1, 2, wanted.sum()) / sizes[wanted]
        cost = np.append(weights @ self._map[np.flatnonzero(wanted)], np.zeros(len(found) - count))
        spread = _least(self._program, cost) - _least(self._program, -cost)
        return wanted & (np.abs(self._map @ spread[:count]) > _SAME_MULTIPLIER * sizes)
