"""A Pyomo model that follows an LP given as arrays, changing only what differs."""

from typing import Any

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import ConcreteModel, Constraint, Integers, Objective, Reals, Var
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.subsolvers.protocol import Lp

# Solvers read larger numbers as infinite, each from its own threshold on.
_MAX_FINITE_BOUND = 1e19


def side(bound: float) -> float | None:
    """A bound as Pyomo takes it."""
    return float(bound) if abs(bound) < _MAX_FINITE_BOUND else None


def linear(variables: list[Any], columns: Ints, coefficients: Floats) -> Any:
    pairs = zip(coefficients.tolist(), columns.tolist(), strict=True)
    return LinearExpression([MonomialTermExpression((factor, variables[column])) for factor, column in pairs])


class Mirror:
    def __init__(self, width: int) -> None:
        self.model = model = ConcreteModel()
        model.x = Var(range(width))
        model.rows = Constraint(AnyIndex)
        model.cost = Objective(expr=0.0)
        self.variables = list(model.x.values())
        self._box = np.full((2, width), np.nan)
        #: The index in `model.rows` and the position in the LP of each row, by its contents.
        self._held: dict[Any, tuple[int, int]] = {}
        self._made = 0

    @property
    def has_rows(self) -> bool:
        return bool(self._held)

    def show(self, lp: Lp) -> None:
        """Make the model equal to `lp`, without its empty, free and repeated rows."""
        box = np.array([lp.lower, lp.upper])
        for column in np.flatnonzero((box != self._box).any(0)).tolist():
            self.variables[column].bounds = side(lp.lower[column]), side(lp.upper[column])
        self._box = box
        for column, variable in enumerate(self.variables):
            variable.set_value(None)
            variable.domain = Integers if lp.integer is not None and lp.integer[column] else Reals
        self._show_rows(lp)
        used = np.flatnonzero(lp.cost)
        self.model.cost.set_value(linear(self.variables, used, lp.cost[used]) if len(used) else 0.0)

    def _show_rows(self, lp: Lp) -> None:
        before, self._held = self._held, {}
        starts = lp.rows.indptr.tolist()
        sides = zip(map(side, lp.row_lower), map(side, lp.row_upper), strict=True)
        for row, (lower, upper) in enumerate(sides):
            entries = slice(starts[row], starts[row + 1])
            columns, values = lp.rows.indices[entries], lp.rows.data[entries]
            key = columns.tobytes(), values.tobytes(), lower, upper
            if len(columns) == 0 or (lower is None and upper is None) or key in self._held:
                continue
            if key in before:
                self._held[key] = before.pop(key)[0], row
                continue
            self._made += 1
            body = linear(self.variables, columns, values)
            self.model.rows[self._made] = (body, lower) if lower == upper else (lower, body, upper)
            self._held[key] = self._made, row
        for index, _ in before.values():
            del self.model.rows[index]

    def point(self) -> Floats:
        """The loaded values. A column that the solver never saw gets its value nearest to zero."""
        values = np.array([variable.value for variable in self.variables], dtype=float)
        return np.where(np.isnan(values), np.clip(0.0, *self._box), values)

    def duals(self, by_constraint: Any, height: int) -> Floats:
        duals = np.zeros(height)
        for index, row in self._held.values():
            duals[row] = by_constraint.get(self.model.rows[index], 0.0)
        return duals
