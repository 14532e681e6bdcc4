"""Complementarity conditions as disjunctions, with the meaning that `pyomo.mpec` gives them."""

import math
from typing import Any

from pyomo.core import ConstraintList
from pyomo.core.expr import is_constant, value
from pyomo.gdp import Disjunct, Disjunction

from pyomo_frac.errors import ModelError
from pyomo_frac.reading.origin import name_of
from pyomo_frac.reading.structures.additions import Additions, between


def _signed(form: Any, sign: int) -> Any:
    """The relation that a form is nonnegative (1), nonpositive (-1) or zero (0)."""
    return between(-math.inf if sign < 0 else 0.0, form, math.inf if sign > 0 else 0.0)


def _slacks(lower: Any, body: Any, upper: Any) -> list[Any]:
    sides = [(sign, side) for sign, side in ((1, lower), (-1, upper)) if side is not None]
    return [
        sign * (body - side) for sign, side in sides if not (is_constant(side) and math.isinf(value(side)))
    ]


def _rewrite(additions: Additions, condition: Any) -> None:
    parts = [condition._canonical_expression(part) for part in condition._args]
    block = additions.block_for(condition)
    block.rows = ConstraintList()
    if equality := next((part for part in parts if len(part) == 2), None):
        # The other part is then free.
        block.rows.add(_signed(equality[1] - equality[0], 0))
        return
    slacks = [_slacks(*part) for part in parts]
    if len(slacks[0]) + len(slacks[1]) != 2:
        raise ModelError(f"{name_of(condition)} needs exactly two finite bounds. Add or remove one.")
    first, second = slacks[0] + slacks[1]
    cases = [[(first, -1)], [(second, -1)]]
    if not all(slacks):
        # The free expression may be positive at the lower end of the range, and negative at the upper end.
        free = parts[1 if slacks[0] else 0][1]
        cases = [[(first, -1), (free, 1)], [(second, -1), (free, -1)], [(free, 0)]]
    block.rows.add(_signed(first, 1))
    block.rows.add(_signed(second, 1))
    block.cases = Disjunct(range(len(cases)))
    for disjunct, case in zip(block.cases.values(), cases, strict=True):
        disjunct.rows = ConstraintList()
        for form, sign in case:
            disjunct.rows.add(_signed(form, sign))
    block.choice = Disjunction(expr=list(block.cases.values()))
    additions.kinds |= {Disjunct, Disjunction}


def rewrite_complementarity(additions: Additions) -> None:
    for kind in [kind for kind in additions.kinds if kind.__name__ == "Complementarity"]:
        for condition in additions.active(kind):
            _rewrite(additions, condition)
            condition.deactivate()
