"""Turns a Pyomo model into a Problem. The numerical core is imported on first use, to keep imports fast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyomo_frac.clock import Clock
from pyomo_frac.reading.model import active_objective, require_plain

if TYPE_CHECKING:
    from pyomo_frac.core.problem import Affine
    from pyomo_frac.reading.reader import Reader
    from pyomo_frac.reading.reading import Reading


def read(model: Any, clock: Clock | None = None, reader: Reader | None = None) -> Reading:
    """Lower the active objective and constraints of `model`. A `reader` that knows the model is quicker."""
    from pyomo_frac.reading.reader import Reader

    return (reader or Reader()).read(model, active_objective(model), (), clock or Clock())[0]


def read_expressions(model: Any, expressions: Sequence[Any]) -> tuple[Reading, list[Affine]]:
    """Lower the constraints of `model` without its objective, and `expressions` over the same columns."""
    from pyomo_frac.reading.reader import Reader

    require_plain(model)
    return Reader().read(model, None, expressions, Clock())
