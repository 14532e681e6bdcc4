"""Collects the active parts of a Pyomo model into a Problem."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from pyomo_frac.clock import Clock, without_collection
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.tolerances import FEASIBILITY_CAP, NOISE
from pyomo_frac.errors import ModelError
from pyomo_frac.reading.reading import Reading
from pyomo_frac.reading.walker import Walker

_GDP = "Apply TransformationFactory('gdp.bigm') or 'gdp.hull' first."
_DAE = "Discretize the model first, with 'dae.finite_difference' or 'dae.collocation'."
_REMEDIES = {
    "Disjunct": _GDP,
    "Disjunction": _GDP,
    "LogicalConstraint": "Apply TransformationFactory('core.logical_to_linear') first.",
    "SOSConstraint": "Write it with binary variables (for a Piecewise, choose pw_repn='CC' or 'INC').",
    "Arc": "Apply TransformationFactory('network.expand_arcs') first.",
    "Complementarity": "Apply TransformationFactory('mpec.simple_nonlinear') first.",
    "DerivativeVar": _DAE,
    "Integral": _DAE,
}


def require_plain(model: Any) -> None:
    """Refuse a model with anything active that is neither a constraint nor an objective."""
    if not isinstance(model, BlockData):
        raise ModelError(f"Expected a ConcreteModel or a Block, not {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise ModelError(
            f"The model '{model.name}' is abstract. Call create_instance() and solve the result."
        )
    for kind in sorted(model.collect_ctypes(active=True) - {Block, Constraint, Objective, Suffix}, key=str):
        if not issubclass(kind, ActiveComponent) and kind.__name__ not in _REMEDIES:
            continue
        for component in model.component_data_objects(kind, active=True):
            remedy = _REMEDIES.get(kind.__name__, "Rewrite it as constraints, or deactivate it.")
            raise ModelError(f"The active {kind.__name__} '{component.name}' is not supported. {remedy}")


def active_objective(model: Any) -> Any:
    """The one active objective, or None."""
    require_plain(model)
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:5])
        raise ModelError(
            f"The model has {len(objectives)} active objectives: {names}. Deactivate all but one."
        )
    return objectives[0] if objectives else None


def _sides(constraint: Any) -> tuple[float, Any, float]:
    try:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    except (ValueError, ArithmeticError) as error:
        raise ModelError(
            f"A side of constraint '{constraint.name}' is not a finite number: {error} "
            "Correct the data, and split a range with variable ends into two constraints."
        ) from error
    return -math.inf if lower is None else lower, body, math.inf if upper is None else upper


@without_collection()
def lower(
    model: Any, objective: Any, expressions: Sequence[Any], clock: Clock
) -> tuple[Reading, list[Affine]]:
    if objective is None:
        require_plain(model)
    walker = Walker(clock)
    constraints = list(model.component_data_objects(Constraint, active=True))
    bodies, sides = [], []
    with np.errstate(all="ignore"):
        for constraint in constraints:
            sides.append(_sides(constraint))
            bodies.append(walker.read(sides[-1][1], constraint))
        sense = 1 if objective is None else int(objective.sense)
        goal = Affine.of_constant(0.0) if objective is None else walker.read(objective.expr, objective)
        extras = [walker.read(expression, model) for expression in expressions]
    terms = walker.algebra.finish([*bodies, goal, *extras])
    variables = walker.variables
    rows, constants = stack(bodies, len(variables.members) + len(terms))
    row_lower, row_upper = np.array([side[::2] for side in sides], dtype=float).reshape(-1, 2).T - constants
    # Where the variables cancel, the rounding of the constant alone must not make the row infeasible.
    slack = np.where(np.diff(rows.indptr) == 0, np.minimum(NOISE * np.abs(constants), FEASIBILITY_CAP), 0.0)
    row_lower, row_upper = row_lower - slack, row_upper + slack
    problem = Problem(*variables.arrays(), terms, goal.scaled(sense), rows, row_lower, row_upper)
    return Reading(problem, variables.members, constraints, sides, objective, sense), extras
