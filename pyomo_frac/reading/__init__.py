"""Turns a Pyomo model into a Problem. The numerical core is imported on first use, to keep imports fast."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from pyomo_frac.clock import Clock
from pyomo_frac.reading.model import HasTemplates, active_objective, has_loose_booleans, has_structures

if TYPE_CHECKING:
    from pyomo_frac.core.problem import Affine
    from pyomo_frac.reading.reader import Reader
    from pyomo_frac.reading.reading import Reading


def read(model: Any, clock: Clock | None = None, reader: Reader | None = None) -> Reading:
    """Lower the active objective and constraints of `model`. A `reader` that knows the model is quicker."""
    return _read(model, True, (), clock or Clock(), reader)[0]


def read_expressions(
    model: Any, expressions: Sequence[Any], clock: Clock | None = None
) -> tuple[Reading, list[Affine]]:
    """Lower the constraints of `model` without its objective, and `expressions` over the same columns."""
    return _read(model, False, expressions, clock or Clock(), None)


def _read(
    model: Any, with_objective: bool, expressions: Sequence[Any], clock: Clock, reader: Reader | None
) -> tuple[Reading, list[Affine]]:
    from pyomo_frac.reading.reader import Reader

    if not (has_structures(model) or has_loose_booleans(model)):
        objective = active_objective(model) if with_objective else None
        with suppress(HasTemplates):
            return (reader or Reader()).read(model, objective, expressions, clock)
    from pyomo_frac.reading.structures.private_copy import PrivateCopy

    return PrivateCopy(model, clock).read(with_objective, expressions)
