"""Numbers the Pyomo variables that a model uses, and reads their bounds."""

import math
from itertools import compress, repeat
from typing import Any

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints, Mask
from pyomo_frac.core.problem import Affine
from pyomo_frac.core.tolerances import FEASIBILITY_CAP, INTEGRALITY
from pyomo_frac.errors import ModelError
from pyomo_frac.reading.inputs import Inputs


class Variables:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self.members: list[Any] = []
        #: The column of each variable, by its id.
        self.columns: dict[int, int] = {}
        self._lower: list[float] = []
        self._upper: list[float] = []
        self._integer: list[bool] = []
        self._domains: dict[int, tuple[float, float, bool]] = {}

    def column(self, variable: Any) -> int | None:
        """The column of a variable, or None if it is fixed and so a constant."""
        column = self.columns.get(id(variable))
        if column is not None:
            return column
        lower, upper, integer = self._range(variable)
        if variable.fixed:
            self._inputs.note(variable)
            value = variable.value
            if value is None or not math.isfinite(value):
                raise ModelError(f"Variable '{variable.name}' is fixed at {value}. Give it a finite value.")
            if max(lower - value, value - upper) <= FEASIBILITY_CAP * max(1.0, abs(value)):
                return None
            # A value outside the bounds leaves an empty range, and the model is infeasible.
            lower, upper = max(lower, value), min(upper, value)
        column = self.columns[id(variable)] = len(self.members)
        self.members.append(variable)
        self._lower.append(lower)
        self._upper.append(upper)
        self._integer.append(integer)
        return column

    def columns_of(self, members: list[Any]) -> Ints:
        """The column of each of many variables, or -1 if it is fixed."""
        columns = np.fromiter(map(self.columns.get, map(id, members), repeat(-1)), np.int64, len(members))
        if (is_new := columns < 0).any():
            new = list(compress(members, is_new.tolist()))
            for variable in dict(zip(map(id, new), new, strict=True)).values():
                self.column(variable)
            columns[is_new] = list(map(self.columns.get, map(id, new), repeat(-1)))
        return columns

    def truncate(self, count: int) -> list[Any]:
        """Forget all but the first variables. Returns all that there were."""
        earlier = self.members.copy()
        for variable in earlier[count:]:
            del self.columns[id(variable)]
        for entries in (self.members, self._lower, self._upper, self._integer):
            del entries[count:]
        return earlier

    def refresh(self) -> tuple[set[int], set[int]]:
        """Read the bounds again. Returns the ids of those now fixed, and of those with a new range."""
        self._domains.clear()
        before = zip(self._lower, self._upper, self._integer, strict=True)
        ranges = [self._range(variable) for variable in self.members]
        moved = {id(x) for x, old, new in zip(self.members, before, ranges, strict=True) if old != new}
        self._lower, self._upper = [entry[0] for entry in ranges], [entry[1] for entry in ranges]
        self._integer = [entry[2] for entry in ranges]
        return {id(variable) for variable in self.members if variable.fixed}, moved

    def _range(self, variable: Any) -> tuple[float, float, bool]:
        domain = self._domains.get(id(variable.domain)) or self._read_domain(variable)
        if variable._lb is None and variable._ub is None:
            return domain
        try:
            lower, upper = variable.bounds
        except (ValueError, ArithmeticError) as error:
            message = f"Variable '{variable.name}' has a bad bound: {error} Correct the data."
            raise ModelError(message) from error
        return -math.inf if lower is None else lower, math.inf if upper is None else upper, domain[2]

    def _read_domain(self, variable: Any) -> tuple[float, float, bool]:
        lower, upper, step = variable.domain.get_interval()
        if step not in (0, 1) or (step == 1 and any(end is not None and end % 1 for end in (lower, upper))):
            raise ModelError(
                f"The domain of variable '{variable.name}' is neither an interval nor a range of integers. "
                "Choose among its values with binary variables."
            )
        domain = -math.inf if lower is None else lower, math.inf if upper is None else upper, step == 1
        self._domains[id(variable.domain)] = domain
        return domain

    def ranges(self, columns: Ints) -> tuple[Floats, Floats, Mask]:
        """The bounds of some columns, and which are integers. The bounds of a term are not known."""
        count = len(self.members)
        rows = [
            (self._lower[j], self._upper[j], self._integer[j]) if j < count else (-math.inf, math.inf, False)
            for j in columns.tolist()
        ]
        return _with_integer_bounds(*np.array(rows, dtype=float).reshape(-1, 3).T)

    def least(self, form: Affine) -> float:
        """A lower bound on `form` from the bounds of the variables alone."""
        if form.columns[-1] >= len(self.members):
            return -math.inf
        return form.constant + sum(a * (self._lower if a > 0 else self._upper)[j] for j, a in form.items())

    def magnitudes(self, columns: Ints) -> Floats:
        """The largest absolute value of each column that the bounds allow."""
        lower, upper, _ = self.ranges(columns)
        return np.maximum(-lower, upper)

    def arrays(self) -> tuple[Floats, Floats, Mask]:
        return _with_integer_bounds(*np.array([self._lower, self._upper, self._integer], dtype=float))


def _with_integer_bounds(lower: Floats, upper: Floats, flags: Floats) -> tuple[Floats, Floats, Mask]:
    integer = flags > 0
    lower = np.where(integer, np.ceil(lower - INTEGRALITY), lower)
    return lower, np.where(integer, np.floor(upper + INTEGRALITY), upper), integer
