"""Decides what a finished run has proved. Nothing else may call a result optimal."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Term
from pyomo_frac.core.terms import Floor, Tan
from pyomo_frac.core.tolerances import FEASIBILITY, NOISE
from pyomo_frac.reading.check import Written
from pyomo_frac.reading.origin import name_of
from pyomo_frac.reading.reading import Reading
from pyomo_frac.relaxation.propagator import interval_box
from pyomo_frac.run.state import Run

# The reported value is good to this share of the gap.
VALUE_ERROR_PER_GAP = 1e-3
_USUAL_OBJECTIVE_SIZE = 1e3


class Interrupt(Stop):
    """Ctrl-C. It can strike in the middle of an update, so it never counts as a proof."""

    def __init__(self) -> None:
        super().__init__(Status.interrupted, "the solve was interrupted")


@dataclass(frozen=True)
class Verdict:
    """The value and the bound are those of the minimized problem. A point has passed the check."""

    status: Status
    message: str
    bound: float = -math.inf
    point: Floats | None = None
    value: float = math.inf


def _rounding(reading: Reading, point: Floats) -> float:
    """How far the problem's objective may be from the model's by rounding alone."""
    goal, evaluator = reading.problem.objective, evaluator_of(reading.problem)
    columns = evaluator.extend(point)
    size = float(np.abs(goal.coefficients) @ np.abs(columns[goal.columns])) + abs(goal.constant)
    return NOISE * size if math.isfinite(size) else 0.0


def _discontinuous_term(reading: Reading) -> Term | None:
    """A term with a jump or a pole of the tangent within the bounds."""
    layout = evaluator_of(reading.problem).layout
    for batch in layout.batches:
        if isinstance(batch.function, Floor | Tan):
            box = interval_box(layout)
            least = batch.function.slopes(box.lower[batch.inputs], box.upper[batch.inputs])[0][0]
            for column in batch.outputs[np.isinf(least)]:
                return reading.problem.term_at(column)
    return None


def _obstacle(reading: Reading, run: Run) -> str:
    if not run.resources.is_failing and (term := _discontinuous_term(reading)) is not None:
        if isinstance(term.function, Tan):
            return f"the gap stays open, perhaps at a pole of {term.origin}; keep its argument between two"
        return f"the gap stays open, perhaps at a jump of {term.origin}; model it with integer variables"
    if (row := run.admission.unmet_row) is not None:
        return (
            f"the numbers in {name_of(reading.constraints[row])} are so large that rounding alone "
            "violates it at the best points; state it in larger units"
        )
    return run.obstacle or "the method ended with the gap still open"


def decide(reading: Reading, written: Written, run: Run, stop: Stop | None) -> Verdict:
    """`stop` is what ended the method, or None if it returned."""
    may_prove = stop is None or (stop.status.is_limit and not isinstance(stop, Interrupt))
    if stop is None:
        status, message = Status.unproved, _obstacle(reading, run)
    else:
        status, message = stop.status, stop.message or stop.status.value
    bound = -math.inf if status is Status.unbounded else run.bound
    point = run.incumbent
    if point is None:
        if bound == math.inf and may_prove:
            return Verdict(Status.infeasible, "no point satisfies the constraints", bound)
        return Verdict(status, message, math.inf if status is Status.infeasible else bound)

    # After any of the next three faults the bound cannot be trusted either, so none is reported.
    found, fault = written.verify(point, VALUE_ERROR_PER_GAP * run.tolerance)
    if fault is not None:
        return Verdict(Status.error, f"the best point fails the check on the model: {fault}")
    sense = reading.sense
    value = sense * found
    rounding = _rounding(reading, point)
    # A point that uses up its feasibility tolerance can be slightly better than the optimum.
    leeway = run.tolerance + rounding + FEASIBILITY * abs(value)
    if not -leeway - 2 * run.noise <= value - run.value <= leeway:
        message = f"the objective is {found!r} on the model, but the search computed {sense * run.value!r}"
        if (term := _discontinuous_term(reading)) is not None:
            message += f"; Pyomo's rounding may put {term.origin} on the other side of a jump"
        return Verdict(Status.error, message, point=point, value=value)
    if bound > value + leeway or status is Status.infeasible:
        message = f"the bound {sense * bound!r} passes the value {found!r} of a feasible point"
        return Verdict(Status.error, f"{message}; the model may be badly scaled", point=point, value=value)

    # Even a gap of zero allows for rounding, but not for that of large summands that cancel.
    least_gap = min(rounding, NOISE * max(abs(value), _USUAL_OBJECTIVE_SIZE))
    if may_prove and value - bound <= max(run.tolerance_at(value), least_gap):
        status, message = Status.optimal, "the gap is closed"
    return Verdict(status, message, min(bound, value), point, value)
