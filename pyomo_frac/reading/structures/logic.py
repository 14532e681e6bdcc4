"""Logical constraints as rows on binary variables, by Pyomo's `contrib.logical_to_disjunctive`."""

from collections import ChainMap
from functools import partial
from typing import Any

from pyomo.core import LogicalConstraint, TransformationFactory
from pyomo.core.expr import identify_variables

from pyomo_frac.errors import ModelError
from pyomo_frac.reading.origin import name_of
from pyomo_frac.reading.plain import plain_value
from pyomo_frac.reading.structures.additions import Additions, refusing


def _is_met(expression: Any, booleans: list[Any], point: dict[int, float]) -> bool:
    truths = {id(flag): plain_value(flag.get_associated_binary(), point) > 0.5 for flag in booleans}
    return plain_value(expression, ChainMap(truths, point)) == 1


def rewrite_logic(additions: Additions) -> None:
    constraints = additions.active(LogicalConstraint)
    if not constraints:
        return
    import pyomo.contrib.cp.transform.logical_to_disjunctive_program  # noqa: F401

    transformation = TransformationFactory("contrib.logical_to_disjunctive")
    for constraint in constraints:
        booleans = [
            x for x in identify_variables(constraint.expr, include_fixed=False) if x.is_logical_type()
        ]
        if any(flag.model() is not constraint.model() for flag in booleans):
            raise ModelError(f"{name_of(constraint)} has a Boolean variable of another model. Move it here.")
        # One at a time, or Pyomo would use a negation that is defined in one disjunct outside it too.
        block = additions.block_for(constraint)
        block.statement = LogicalConstraint(expr=constraint.expr)
        with refusing(name_of(constraint)):
            transformation.apply_to(block)
        additions.add_test(constraint, partial(_is_met, constraint.expr, booleans))
        constraint.deactivate()
