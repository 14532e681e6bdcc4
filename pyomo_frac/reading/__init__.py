"""Turns a Pyomo model into a Problem. The numerical core is imported on first use, to keep imports fast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyomo_frac.clock import Clock

if TYPE_CHECKING:
    from pyomo_frac.core.problem import Affine
    from pyomo_frac.reading.reading import Reading


def read(model: Any, clock: Clock | None = None) -> Reading:
    """Lower the active objective and constraints of `model`."""
    from pyomo_frac.reading.model import active_objective, lower

    return lower(model, active_objective(model), (), clock or Clock())[0]


def read_expressions(model: Any, expressions: Sequence[Any]) -> tuple[Reading, list[Affine]]:
    """Lower the constraints of `model` without its objective, and `expressions` over the same columns."""
    from pyomo_frac.reading.model import lower

    return lower(model, None, expressions, Clock())
