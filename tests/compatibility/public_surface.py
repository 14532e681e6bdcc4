"""Describes what programs can use of the `pyomo_frac` that is imported, as plain data."""

import dataclasses
import importlib
import inspect

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_frac  # noqa: F401

MODULES = ["", ".plots", ".solver", ".explanation", ".transformations", ".components"]
TRANSFORMATIONS = ["frac.adjiman", "frac.charnes_cooper", "frac.epigraph", "frac.outcome_space"]
#: Only the solver makes these, so their constructors are no promise.
HANDED_OUT = {"Progress"}


def _is_ours(item):
    return getattr(item, "__module__", "").startswith("pyomo_frac")


def parameters(function):
    """Each as its name, its kind and, if it has one, its default."""
    return [
        " ".join([each.name, each.kind.name, *[repr(each.default)] * (each.default is not each.empty)])
        for each in inspect.signature(function).parameters.values()
    ]


def _describe(name, item):
    """Yields the names that `item` offers, each with its parameters or with None."""
    yield name, parameters(item) if inspect.isfunction(item) else None
    if not inspect.isclass(item):
        return
    # What Pyomo's own classes derive from is Pyomo's business.
    for base in (base for child in item.__mro__ if _is_ours(child) for base in child.__bases__):
        if base is not object and not base.__name__.startswith("_"):
            yield f"{name} is a {base.__name__}", None
    if _is_ours(item.__init__) and item.__name__ not in HANDED_OUT:
        yield f"{name}()", parameters(item.__init__)
    fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
    own = [member for base in item.__mro__ if _is_ours(base) for member in vars(base)]
    for member in sorted({*fields, *own}):
        if not member.startswith("_"):
            found = inspect.getattr_static(item, member, None)
            yield f"{name}.{member}", parameters(found) if inspect.isfunction(found) else None


def names():
    found = {}
    for module in (importlib.import_module(f"pyomo_frac{suffix}") for suffix in MODULES):
        for name in module.__all__:
            found.update(_describe(f"{module.__name__}.{name}", getattr(module, name)))
    for name in TRANSFORMATIONS:
        found[f"{name}.propagate_solution"] = parameters(pyo.TransformationFactory(name).propagate_solution)
    return found


def defaults():
    """The solver's options, under each of its names."""
    solvers = {name: pyo.SolverFactory(name) for name in ("fracopt", "fracopt_v2")}
    solvers["contrib fracopt"] = SolverFactory("fracopt")
    return {
        name: {option: repr(value) for option, value in solver.config.value().items()}
        for name, solver in solvers.items()
    }
