"""Checks that a model has only parts that can be read, and finds its objective."""

from typing import Any

from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.base import ICategorizedObject

from pyomo_frac.errors import ModelError

#: The kinds of component that are rewritten as constraints.
STRUCTURES = {
    "SOSConstraint",
    "Disjunct",
    "Disjunction",
    "LogicalConstraint",
    "Arc",
    "PiecewiseLinearFunction",
}
_DAE = "Discretize the model first, with 'dae.finite_difference' or 'dae.collocation'."
_REMEDIES = {
    "Complementarity": "Apply TransformationFactory('mpec.simple_nonlinear') first.",
    "DerivativeVar": _DAE,
    "Integral": _DAE,
}


class HasTemplates(Exception):
    """Pyomo changes a templatized component when its expression is asked for, so a copy must be read."""


def has_structures(model: Any) -> bool:
    """Whether a model has parts to be rewritten as constraints. Refuses one with parts that cannot be."""
    if isinstance(model, ICategorizedObject):
        raise ModelError(
            "This is a pyomo.kernel model, which fracopt does not take. "
            "Build it as a ConcreteModel of pyomo.environ."
        )
    if not isinstance(model, BlockData):
        raise ModelError(f"Expected a ConcreteModel or a Block, not {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise ModelError(
            f"The model '{model.name}' is abstract. Call create_instance() and solve the result."
        )
    found = False
    for kind in sorted(model.collect_ctypes(active=True) - {Block, Constraint, Objective, Suffix}, key=str):
        if not issubclass(kind, ActiveComponent) and kind.__name__ not in _REMEDIES:
            continue
        for component in model.component_data_objects(kind, active=True):
            if kind.__name__ in STRUCTURES:
                found = True
                break
            remedy = _REMEDIES.get(kind.__name__, "Rewrite it as constraints, or deactivate it.")
            raise ModelError(f"The active {kind.__name__} '{component.name}' is not supported. {remedy}")
    return found


def active_objective(model: Any) -> Any:
    """The one active objective, or None."""
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:5])
        raise ModelError(
            f"The model has {len(objectives)} active objectives: {names}. Deactivate all but one."
        )
    return objectives[0] if objectives else None
