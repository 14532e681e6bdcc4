"""Replaces all the structures of a model by constraints, in place."""

from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.core import TransformationFactory

from pyomo_frac.clock import Clock
from pyomo_frac.errors import ModelError
from pyomo_frac.reading.structures.additions import Additions
from pyomo_frac.reading.structures.complementarity import rewrite_complementarity
from pyomo_frac.reading.structures.disjunctions import rewrite_disjunctions
from pyomo_frac.reading.structures.logic import link_fixed_booleans, rewrite_logic
from pyomo_frac.reading.structures.piecewise import rewrite_piecewise_functions
from pyomo_frac.reading.structures.special_sets import rewrite_special_sets


def _expand_arcs(additions: Additions) -> None:
    if arcs := [arc for kind in additions.kinds if kind.__name__ == "Arc" for arc in additions.active(kind)]:
        import pyomo.network.plugins.expand_arcs  # noqa: F401

        try:
            TransformationFactory("network.expand_arcs").apply_to(additions.model)
        except (PyomoException, ValueError, TypeError, KeyError, AttributeError, RuntimeError) as error:
            subject = f"the Arcs of '{additions.model.name}'"
            raise ModelError(f"Pyomo cannot rewrite {subject} as constraints: {error}") from error
        for arc in arcs:
            additions.credit(arc.expanded_block, arc)


def rewrite_structures(model: Any, clock: Clock) -> Additions:
    additions = Additions(model, clock)
    # Each step may add rows to a disjunct, so the disjunctions come last.
    for step in (
        _expand_arcs,
        rewrite_complementarity,
        rewrite_piecewise_functions,
        link_fixed_booleans,
        rewrite_logic,
        rewrite_special_sets,
        rewrite_disjunctions,
    ):
        clock.check()
        step(additions)
    return additions
