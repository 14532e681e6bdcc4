"""What else there is beside the optimum. The numerical code is loaded on first use."""

from typing import Any

from pyomo_frac.solver import startup
from pyomo_frac.tradeoffs.results import Frontier

__all__ = ["Frontier", "frontier", "sensitivity"]


def frontier(model: Any, objectives: Any, *, tolerance: float = 0.01, **options: Any) -> Frontier:
    """The efficient frontier of two objectives, or of the numerator and denominator of one ratio.

    An objective is an `Objective`, active or not, or a pair of an expression and a sense. No feasible point
    beats the frontier by more than `tolerance` times the range of each objective along it. The `options`
    are those of `fracopt`. The model is not changed.
    """
    tracing = startup.load("pyomo_frac.tradeoffs.tracing")
    found: Frontier = tracing.trace(model, objectives, tolerance, options)
    return found


def sensitivity(model: Any, **options: Any) -> Any:
    """Solve with `options`, and return a `ComponentMap` with the optimal value's slope in each mutable Param.

    Integer variables stay at their optimal values. A slope that is not unique is NaN, with a warning. The
    model is not changed.
    """
    return startup.load("pyomo_frac.tradeoffs.slopes").slopes_of(model, options)
