"""Numbers the Pyomo variables that a model uses, and reads their bounds."""

import math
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
            self._inputs.note_variable(variable)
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

    def truncate(self, count: int) -> list[Any]:
        """Forget all but the first variables. Returns all that there were."""
        earlier = self.members.copy()
        for variable in earlier[count:]:
            del self.columns[id(variable)]
        for entries in (self.members, self._lower, self._upper, self._integer):
            del entries[count:]
        return earlier

    def refresh(self) -> set[int]:
        """Read the bounds again. Returns the ids of the variables that are now fixed."""
        self._domains.clear()
        ranges = [self._range(variable) for variable in self.members]
        self._lower, self._upper = [entry[0] for entry in ranges], [entry[1] for entry in ranges]
        self._integer = [entry[2] for entry in ranges]
        return {id(variable) for variable in self.members if variable.fixed}

    def _note_bounds(self, columns: Ints) -> None:
        for column in columns[columns < len(self.members)].tolist():
            self._inputs.note_variable(self.members[column])

    def _range(self, variable: Any) -> tuple[float, float, bool]:
        domain = self._domains.get(id(variable.domain)) or self._read_domain(variable)
        if variable._lb is None and variable._ub is None:
            return domain
        try:
            lower, upper = variable.bounds
        except (ValueError, ArithmeticError) as error:
            raise ModelError(
                f"Variable '{variable.name}' has a bad bound: {error} Correct the data."
            ) from error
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

    def are_integer(self, columns: Ints) -> bool:
        if columns[-1] >= len(self.members):
            return False
        self._note_bounds(columns)
        return all(self._integer[column] for column in columns.tolist())

    def least(self, form: Affine) -> float:
        """A lower bound on `form` from the bounds of the variables alone."""
        if form.columns[-1] >= len(self.members):
            return -math.inf
        self._note_bounds(form.columns)
        entries = zip(form.columns.tolist(), form.coefficients.tolist(), strict=True)
        return form.constant + sum(a * (self._lower if a > 0 else self._upper)[j] for j, a in entries)

    def magnitudes(self, columns: Ints) -> Floats:
        """The largest absolute value of each column that the bounds allow. That of a term is not known."""
        self._note_bounds(columns)
        count = len(self.members)
        return np.array(
            [max(-self._lower[j], self._upper[j]) if j < count else math.inf for j in columns.tolist()]
        )

    def arrays(self) -> tuple[Floats, Floats, Mask]:
        lower, upper = np.array(self._lower, dtype=float), np.array(self._upper, dtype=float)
        integer = np.array(self._integer, dtype=bool)
        lower[integer] = np.ceil(lower[integer] - INTEGRALITY)
        upper[integer] = np.floor(upper[integer] + INTEGRALITY)
        return lower, upper, integer
