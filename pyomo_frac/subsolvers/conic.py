"""Clarabel, an interior-point solver for cones. Nothing that it returns is trusted."""

import enum
import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats, Sparse
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.subsolvers.failures import SubsolverFailure
from pyomo_frac.subsolvers.native_call import NativeCall

_SETTINGS = {
    "verbose": False,
    "max_threads": 1,
    "max_iter": 80,
    **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10),
}
_USABLE = ("Solved", "AlmostSolved", "MaxIterations", "InsufficientProgress", "NumericalError")


class Kind(enum.Enum):
    zero = enum.auto()
    nonnegative = enum.auto()
    #: s[0] >= norm(s[1:])
    second_order = enum.auto()
    #: s[2] >= s[1] * exp(s[0] / s[1])
    exponential = enum.auto()
    #: s[0]**share * s[1]**(1 - share) >= abs(s[2])
    power = enum.auto()


class Cones(NamedTuple):
    """`rows @ x + offsets`, cut into equal `pieces`, each of which lies in a cone."""

    kind: Kind
    rows: Sparse
    offsets: Floats
    pieces: int = 1
    share: float = 0.0

    def inside_dual(self, duals: Floats) -> Floats:
        """Multipliers, one piece in each row, moved so that they certainly lie in the dual cone."""
        z = duals.reshape(self.pieces, -1).copy()
        if self.kind is Kind.second_order:
            z[:, 0] = np.maximum(z[:, 0], np.linalg.norm(z[:, 1:], axis=1) * (1 + 0.01 * NOISE))
        elif self.kind is Kind.exponential:
            z[:, 0] = np.minimum(z[:, 0], -1e-300)
            z[:, 2] = np.maximum(z[:, 2], -z[:, 0] * np.exp(z[:, 1] / z[:, 0] - 1) * (1 + NOISE))
        elif self.kind is Kind.power:
            z[:, :2] = np.maximum(z[:, :2], 0.0)
            most = (z[:, 0] / self.share) ** self.share * (z[:, 1] / (1 - self.share)) ** (1 - self.share)
            z[:, 2] = np.clip(z[:, 2], -most * (1 - NOISE), most * (1 - NOISE))
        return np.where(np.isfinite(z).all(1, keepdims=True), z, 0.0)


def _declared(cones: Cones, clarabel: Any) -> list[Any]:
    size = len(cones.offsets) // cones.pieces
    make = {
        Kind.zero: lambda: clarabel.ZeroConeT(size),
        Kind.nonnegative: lambda: clarabel.NonnegativeConeT(size),
        Kind.second_order: lambda: clarabel.SecondOrderConeT(size),
        Kind.exponential: clarabel.ExponentialConeT,
        Kind.power: lambda: clarabel.PowerConeT(cones.share),
    }
    return [make[cones.kind]()] * cones.pieces if size else []


def minimize_over_cones(
    cost: Floats, blocks: list[Cones], clock: Clock
) -> tuple[Floats, list[Floats]] | None:
    """A near-optimal point, and multipliers z for each block with `cost = sum(rows.T @ z)`."""
    import clarabel  # linear models never need it

    matrix = sparse.csc_matrix(-sparse.vstack([block.rows for block in blocks], format="csr"))
    offsets = np.concatenate([block.offsets for block in blocks])
    if not math.isfinite(matrix.data.sum() + offsets.sum() + cost.sum()):
        return None
    call = NativeCall(clock)

    def solve() -> tuple[str, Floats, Floats]:
        settings = clarabel.DefaultSettings()
        for name, value in _SETTINGS.items():
            # Another version may have renamed a setting, and can do without it.
            with suppress(AttributeError):
                setattr(settings, name, value)
        cones = [cone for block in blocks for cone in _declared(block, clarabel)]
        solver = clarabel.DefaultSolver(
            sparse.csc_matrix((len(cost), len(cost))), cost, matrix, offsets, cones, settings
        )
        solver.set_termination_callback(call.should_stop)
        solution = solver.solve()
        return str(solution.status), np.array(solution.x), np.array(solution.z)

    try:
        status, point, duals = call.run(solve)
    except SubsolverFailure:
        return None
    if status not in _USABLE or not math.isfinite(point.sum() + duals.sum()):
        return None
    return point, np.split(duals, np.cumsum([len(block.offsets) for block in blocks])[:-1])
