"""Checks that a model has only parts that can be read, and finds its objective."""

from typing import Any

from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from pyomo_frac.errors import ModelError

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
