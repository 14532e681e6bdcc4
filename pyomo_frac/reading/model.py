"""Checks that a model has only parts that can be read, and finds its objective."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import Block, BooleanVar, Constraint, Objective, Suffix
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
    "Complementarity",
    "PiecewiseLinearFunction",
}
_DISCRETIZE = "Discretize the model first, with 'dae.finite_difference' or 'dae.collocation'."
_REMEDIES = {
    "DerivativeVar": _DISCRETIZE,
    "Integral": _DISCRETIZE,
}


class HasTemplates(Exception):
    """Pyomo changes a templatized component when its expression is asked for, so a copy must be read."""


def has_structures(model: Any, inside: Any = Block) -> bool:
    """Whether a model has parts to be rewritten as constraints. Refuses one with parts that cannot be."""
    if isinstance(model, ICategorizedObject):
        raise ModelError(
            "This is a pyomo.kernel model, which fracopt does not take. "
            "Build it as a ConcreteModel of pyomo.environ."
        )
    if not isinstance(model, BlockData):
        raise ModelError(f"Expected a ConcreteModel or a Block, not {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        remedy = "Call create_instance() and solve the result."
        raise ModelError(f"The model '{model.name}' is abstract. {remedy}")
    found = False
    kinds = model.collect_ctypes(active=True, descend_into=inside)
    for kind in sorted(kinds - {Block, Constraint, Objective, Suffix}, key=str):
        if not issubclass(kind, ActiveComponent) and kind.__name__ not in _REMEDIES:
            continue
        for component in model.component_data_objects(kind, active=True, descend_into=inside):
            if kind.__name__ in STRUCTURES:
                found = True
                break
            remedy = _REMEDIES.get(kind.__name__, "Rewrite it as constraints, or deactivate it.")
            raise ModelError(f"The active {kind.__name__} '{component.name}' is not supported. {remedy}")
    return found


def blocks_in(model: Any) -> Iterator[tuple[Any, bool]]:
    """The model and its blocks of any kind, each with whether it and all the blocks around it are active."""
    pending, seen = [(model, True)], {id(model)}
    while pending:
        yield (entry := pending.pop())
        for component in entry[0].component_map().values():
            if isinstance(component, Block):
                pending += [(b, entry[1] and b.active) for b in component.values() if id(b) not in seen]
                seen.update(map(id, component.values()))


def members_of(block: Any, kind: Any) -> list[Any]:
    """The components of a kind in the block itself, active or not."""
    return [member for component in block.component_map(kind).values() for member in component.values()]


def has_loose_booleans(model: Any) -> bool:
    """Whether a model without active structures has a Boolean variable that a solve must keep consistent."""
    for block, _ in blocks_in(model):
        for flag in members_of(block, BooleanVar):
            if (binary := flag.get_associated_binary()) is None:
                continue
            # Pyomo keeps the value of a disjunct's indicator in step with that of its binary.
            is_indicator = block.ctype.__name__ == "Disjunct" and flag is block.indicator_var
            if not is_indicator or flag.fixed != binary.fixed or (block.active and not flag.fixed):
                return True
    return False


def active_objective(model: Any) -> Any:
    """The one active objective, or None."""
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:5])
        remedy = "Deactivate all but one."
        raise ModelError(f"The model has {len(objectives)} active objectives: {names}. {remedy}")
    return objectives[0] if objectives else None
