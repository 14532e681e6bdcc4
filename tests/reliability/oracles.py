"""Judges a solve by evidence that shares no code with the solver.

A case may say what is known of it by construction:

- `status`: "optimal" if it is feasible and bounded, "infeasible" or "unbounded".
- `attained`: whether a point reaches the best value.
- `crosses`: a denominator takes both signs, so that a `DenominatorError` is the right answer.
- `search`: a function from `exact_search` that finds its optimum. Without one it is sampled.
- `noisy`: floats evaluate its objective badly at every good point.
"""

import math
import warnings
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
from cases import FEASIBILITY_TOLERANCE, build
from exact_model import ExactModel, rational
from exact_search import diverges
from sampling import Sampler

import pyomo_frac

#: The statuses that decide a model.
PROVED = ("optimal", "infeasible", "unbounded", "both signs")
#: Each is a share of 1 + |value|: for the bound, the reported value, and Pyomo's evaluation in floats.
_BOUND, _VALUE, _ROUNDED_VALUE = 1e-9, 1e-7, 1e-6


def solve(case, **options):
    """The report of a solve, and the point that it loaded."""
    model = build(case)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The best value is not attained")
        try:
            results = pyo.SolverFactory("fracopt").solve(model, **options)
        except pyomo_frac.MethodError:
            # A method that is asked for gets the models of its class.
            results = pyo.SolverFactory("fracopt").solve(model, **options | {"method": "auto"})
    report = pyomo_frac.report(results)
    values = [model.component(name).value for name in case["vars"]]
    # A variable that the model never uses gets no value.
    return report, np.array(
        [spec[0] if v is None else v for v, spec in zip(values, case["vars"].values(), strict=True)]
    )


def _beats(value, bound):
    return value < math.inf and value < bound - _BOUND * (1 + abs(value))


def best_value(model, bound=math.inf, hint=None, scip_seconds=0.0):
    """The best value found at an exactly feasible point. Samples that cannot beat `bound` are passed over."""
    if "search" in model.case:
        return model.case["search"](model)
    with np.errstate(all="ignore"):
        sampler = Sampler(model.case)
        points = sampler.good_points(hint)
        if scip_seconds:
            points = np.hstack([points, sampler.scip_points(scip_seconds)])
        values = sampler.values(points)
    exact = (model.value(points[:, j]) for j in np.argsort(values) if _beats(values[j], bound))
    return next((value for value in exact if _beats(value, bound)), math.inf)


def _point_fault(model, report, point):
    if not np.isfinite(point).all():
        return f"the point {point} is not finite"
    point, claimed = [rational(x) for x in point], model.sign * report.value
    try:
        if flaw := model.flaw(point, FEASIBILITY_TOLERANCE):
            return f"at the point, {flaw}"
        value = float(model.objective(point))
    except ArithmeticError:
        return "the model is undefined at the point"
    if not abs(value - claimed) <= _VALUE * (1 + abs(value)):
        return f"the point has {model.sign * value!r}, not {report.value!r}"
    rounded = model.rounded_objective(point)
    if not model.case.get("noisy") and not abs(rounded - claimed) <= _ROUNDED_VALUE * (1 + abs(value)):
        return f"Pyomo evaluates the point to {model.sign * rounded!r}, not {report.value!r}"
    return None


def _bound_fault(model, report, point, scip_seconds):
    known = model.case.get("status")
    bound = math.inf if report.status == "infeasible" else model.sign * report.bound
    if math.isnan(bound):
        return "the bound is NaN"
    if known == "unbounded":
        return f"the model is unbounded, beyond the bound {report.bound!r}" if bound > -math.inf else None
    if known == "infeasible" or bound == -math.inf:
        return None
    best = best_value(model, bound, None if report.value is None else point, scip_seconds)
    if _beats(best, bound):
        return f"a feasible point has {model.sign * float(best)!r}, beyond the bound {report.bound!r}"
    return "the model is feasible" if known == "optimal" and bound == math.inf else None


def _optimality_fault(case, report, options):
    if report.value is None:
        return "there is no point"
    allowed = max(options.get("rel_gap", 1e-6) * abs(report.value), options.get("abs_gap", 1e-8))
    if not abs(report.value - report.bound) <= 1.01 * allowed:
        return "the gap is open"
    if case.get("attained") not in (None, report.attained):
        return f"attained is {report.attained}, but should be {case['attained']}"
    return None


def _falls_towards_zero(model, point):
    """Whether the objective falls at least like a logarithm as the point's tiny coordinates shrink."""
    points = ([Fraction(x) / 10 ** (k * (abs(x) < 1e-6)) for x in point.tolist()] for k in (10, 20, 40))
    far, nearer, nearest = map(model.value, points)
    return nearest - nearer <= 1.5 * (nearer - far) < -1


def fault_in(case, report, point, scip_seconds=0.0, **options):
    """What is wrong with the claims of a solve that had these options, or None."""
    if report.status == "error":  # It claims nothing.
        return None
    model = ExactModel(case)
    if report.status == "unbounded":
        true = case["status"] == "unbounded" if "status" in case else diverges(model)
        if not (true or "status" in case or report.value is None):
            true = _falls_towards_zero(model, point)
        return None if true else "the objective does not diverge"
    return (
        (None if report.value is None else _point_fault(model, report, point))
        or _bound_fault(model, report, point, scip_seconds)
        or (_optimality_fault(case, report, options) if report.status == "optimal" else None)
    )


def refusal_status(case, error):
    """The status that stands for an error which the solver raised on purpose."""
    if isinstance(error, pyomo_frac.DenominatorError) and case.get("crosses"):
        return "both signs"
    return "error" if isinstance(error, pyomo_frac.SubsolverError) else "refused"


REFUSALS = (pyomo_frac.ModelError, pyomo_frac.MethodError, pyomo_frac.SubsolverError)


def judge(case, scip_seconds=0.0, **options):
    """The status of a solve, and what is wrong with its claims, or None. A crash is left to propagate."""
    try:
        report, point = solve(case, **options)
    except REFUSALS as error:
        return refusal_status(case, error), None
    return report.status, fault_in(case, report, point, scip_seconds, **options)
