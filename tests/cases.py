"""The models with known answers in tests/data, and the check that a solve got one right."""

import math
import tomllib
import warnings
from pathlib import Path

import pyomo.environ as pyo

import pyomo_frac

CASES = [
    {**case, "source": source}
    for source in ("papers", "modelling")
    for case in tomllib.loads((Path(__file__).parent / "data" / f"{source}.toml").read_text())["case"]
]
#: These are kept apart, since the papers' methods and the transformations take few of them.
VERDICTS = tomllib.loads((Path(__file__).parent / "data" / "verdicts.toml").read_text())["case"]
FUNCTIONS = ["sqrt", "exp", "log", "sin", "tanh", "atan", "floor", "ceil", "Expr_if"]
VALUE_TOLERANCE = 1e-5
FEASIBILITY_TOLERANCE = 1e-6
#: Turns a search that never ends into a failure. No case comes near it.
PATIENCE = 200


def build(case):
    """The case as a plain Pyomo model, with the objective `goal` and the constraints `rows`."""
    model = pyo.ConcreteModel(case["name"])
    scope = {name: getattr(pyo, name) for name in FUNCTIONS}
    for name, spec in case["vars"].items():
        bounds = tuple(end if math.isfinite(end) else None for end in spec[:2])
        scope[name] = pyo.Var(bounds=bounds, domain=pyo.Integers if "int" in spec else pyo.Reals)
        model.add_component(name, scope[name])
    model.rows = pyo.ConstraintList()
    for text in case.get("constraints", ()):
        model.rows.add(eval(text, scope))

    sense = pyo.minimize if "minimize" in case else pyo.maximize
    goal = case[sense.name]
    if isinstance(goal, str):
        model.goal = pyo.Objective(expr=eval(goal, scope), sense=sense)
        return model
    model.worst = pyo.Var()
    for entry in (eval(text, scope) for text in goal):
        model.rows.add(model.worst >= entry if sense == pyo.minimize else model.worst <= entry)
    model.goal = pyo.Objective(expr=model.worst, sense=sense)
    return model


def assert_feasible(model):
    """The values in the model satisfy its rows, bounds and integrality."""
    for row in model.component_data_objects(pyo.Constraint, active=True):
        size = max(1, *(abs(side) for side in (row.lb, row.ub) if side is not None))
        assert row.slack() >= -FEASIBILITY_TOLERANCE * size, f"{row.name} is violated by {-row.slack()}"
    for var in model.component_data_objects(pyo.Var):
        if var.value is not None:
            nearest = round(var.value) if var.is_integer() else var.value
            nearest = max(nearest, var.lb) if var.has_lb() else nearest
            nearest = min(nearest, var.ub) if var.has_ub() else nearest
            assert abs(var.value - nearest) <= FEASIBILITY_TOLERANCE, f"{var.name} = {var.value}"


def assert_right(case, **options):
    """Solve the case and check the answer. Returns the report, or None for a case that expects an error."""
    model = build(case)
    solver = pyo.SolverFactory("fracopt", time_limit=PATIENCE)
    if "error" in case:
        try:
            solver.solve(model, **options)
        except pyomo_frac.FracoptError as error:
            assert case["error"] in str(error), str(error)
            return None
        raise AssertionError(f"expected an error that mentions {case['error']!r}")

    attained = case.get("attained", True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = solver.solve(model, **options)
    report = pyomo_frac.report(results)
    assert str(results.solver.termination_condition) == case.get("status", "optimal"), str(report)
    if "status" in case:
        return report

    assert pyo.check_optimal_termination(results)
    expected = case["value"]
    slack = max(VALUE_TOLERANCE, options.get("rel_gap", 0)) * abs(expected) + 1e-7
    bound = results.problem.lower_bound if model.goal.is_minimizing() else results.problem.upper_bound
    assert abs(pyo.value(model.goal) - expected) <= slack, f"expected {expected}\n{report}"
    assert abs(bound - expected) <= 2 * slack, f"the bound does not prove {expected}\n{report}"
    assert_feasible(model)
    assert report.attained == attained, str(report)
    messages = [str(warning.message) for warning in caught]
    assert any("attain" in message for message in messages) != attained, messages
    return report
