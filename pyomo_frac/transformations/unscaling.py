"""The way back from a solved Charnes-Cooper model: x = y / scale, and the multipliers."""

import math
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint, Objective, Var, maximize
from pyomo.core.expr import value
from pyomo.opt import SolverFactory, check_optimal_termination

from pyomo_frac.errors import ModelError
from pyomo_frac.transformations.base import copy_values, suffix_of
from pyomo_frac.transformations.pending_block import add_uniquely
from pyomo_frac.transformations.perspective import is_linear

# The usual feasibility tolerance of the solvers that the rewritten model is handed to.
_SOLVER_TOLERANCE = 1e-7
_OPTIMUM_TOLERANCE = 1e-6
# A violation of this share of the scaled variables is beyond any solver's tolerance.
_CLEAR_VIOLATION_SHARE = 1e-5
_MOST_NAMES_SHOWN = 5


def within_bounds(variable: Any, point: float) -> float:
    lower, upper = variable.bounds
    return min(max(point, -math.inf if lower is None else lower), math.inf if upper is None else upper)


def unscale(model: Any, block: Any, duals: bool) -> None:
    record, scale = block._frac_record, block.scale
    if scale.value is None and all(scaled.value is None for _, scaled in record["variables"]):
        raise ModelError(f"Block '{block.name}' holds no solution. Solve the transformed model first.")
    # A solver leaves out a variable that is in no row, as the scale is on a cone. Any value suits it.
    if scale.value is None:
        scale.value = 1.0
    for _, scaled in record["variables"]:
        scaled.set_value(scaled.value or 0.0, skip_validation=True)
    vanished = _vanished(block)
    if vanished is not None and not _move_to_attained_optimum(model, block):
        raise ModelError(_not_attained(block, vanished))
    if scale.value <= 0:
        remedy = "Check the solver's status."
        raise ModelError(f"'{scale.name}' is {scale.value}, which no solution has. {remedy}")
    for variable, scaled in record["variables"]:
        point = within_bounds(variable, scaled.value / scale.value)
        if not variable.is_continuous():
            point = round(point if variable.value is None else variable.value)
        if not variable.fixed:
            variable.set_value(point, skip_validation=True)
    if duals:
        _map_multipliers(model, record["multipliers"])


def _map_multipliers(model: Any, links: list[tuple[Any, Any, Any]]) -> None:
    """Moving a side by one moves its scaled row by the link's factor, and the optimum accordingly."""
    suffixes = {Constraint: suffix_of(model, "dual"), Var: suffix_of(model, "rc")}
    totals = ComponentMap()
    for source, row, factor in links:
        suffix = suffixes[row.ctype]
        if suffix is not None and suffix.get(row) is not None:
            totals[source] = totals.get(source, 0.0) + suffix[row] * value(factor)
    for source, total in totals.items():
        # A reduced cost is made of the duals of the bound rows too.
        if suffixes[source.ctype] is not None and suffixes[Constraint] is not None:
            suffixes[source.ctype][source] = total


def _vanished(block: Any) -> Any:
    """The scale, or the constraint whose denominator, is zero at the solution. None if there is none."""
    scale = block.scale
    # A vertex far from the origin also has a tiny scale, and then all scaled denominators are tiny.
    is_real = 0 < scale.value <= _SOLVER_TOLERANCE and _needs_its_scale(block)
    zero = _SOLVER_TOLERANCE * scale.value if is_real else _SOLVER_TOLERANCE
    return next((source for source, size in block._frac_record["vanishing"] if value(size) <= zero), None)


def _slack(row: Any) -> float:
    try:
        return float(row.slack())
    except OverflowError:
        return -math.inf


def _needs_its_scale(block: Any) -> bool:
    """Whether a much smaller scale would violate a row. On a ray, it would do just as well."""
    rows, scale = list(block.component_data_objects(Constraint, active=True)), block.scale
    before, slacks = scale.value, [min(row.slack(), 0.0) for row in rows]
    scale.set_value(1e-3 * before, skip_validation=True)
    try:
        losses = [slack - _slack(row) for row, slack in zip(rows, slacks, strict=True)]
    finally:
        scale.set_value(before, skip_validation=True)
    size = max((abs(scaled.value) for _, scaled in block._frac_record["variables"]), default=0.0)
    return max(losses, default=0.0) > _CLEAR_VIOLATION_SHARE * size


def _move_to_attained_optimum(model: Any, block: Any) -> bool:
    """Load another optimum of a linear model, at which nothing vanishes. A ray can tie with a point."""
    parts = [row.body for row in model.component_data_objects(Constraint, active=True)]
    goals = list(model.component_data_objects(Objective, active=True))
    if len(goals) != 1 or not all(map(is_linear, (*parts, goals[0].expr))):
        return False
    trial = model.clone()
    for name in ("dual", "rc", "slack"):
        if suffix_of(trial, name) is not None:
            trial.del_component(name)
    goal, twin = next(trial.component_data_objects(Objective, active=True)), trial.component(block.local_name)
    # Solving again gives the optimum to more digits than a solution file holds.
    if not _solve(trial):
        return False
    best, found = value(goal), value(goals[0], exception=False)
    if found is None or not math.isclose(best, found, rel_tol=_OPTIMUM_TOLERANCE, abs_tol=_SOLVER_TOLERANCE):
        return False
    goal.deactivate()
    add_uniquely(twin, "tie", Constraint(expr=int(goal.sense) * (goal.expr - best) <= 0))
    share = add_uniquely(twin, "share", Var(bounds=(0, 1)))
    for _, size in twin._frac_record["vanishing"]:
        add_uniquely(twin, "share_row", Constraint(expr=share <= size))
    add_uniquely(twin, "largest_share", Objective(expr=share, sense=maximize))
    if not _solve(trial) or _vanished(twin) is not None:
        return False
    copy_values(trial, model)
    return True


def _solve(model: Any) -> bool:
    results = SolverFactory("highs").solve(model, load_solutions=False, options={"mip_rel_gap": 0})
    if check_optimal_termination(results):
        model.solutions.load_from(results)
    return bool(check_optimal_termination(results))


def _not_attained(block: Any, vanished: Any) -> str:
    remedy = (
        "The transformed objective holds that value. Add bounds, or solve with fracopt to get a point "
        "within a tolerance of it."
    )
    if vanished is not block.scale:
        return f"The best value is not attained: the denominator in '{vanished.name}' is zero there. {remedy}"
    pairs = block._frac_record["variables"]
    steps = [f"{x.name}: {y.value:.6g}" for x, y in pairs if abs(y.value) > _SOLVER_TOLERANCE]
    direction = ", ".join(steps[:_MOST_NAMES_SHOWN]) + (", ..." if len(steps) > _MOST_NAMES_SHOWN else "")
    return (
        f"The best value is not attained: '{block.scale.name}' is zero at the solution, so the objective "
        f"only approaches it along the direction ({direction}). {remedy}"
    )
