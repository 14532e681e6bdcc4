"""The presolve for models made of equations loses no point, and finds what is there to find."""

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import build

import pyomo_frac
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.engines.scheduler import new_run
from pyomo_frac.presolve.simplifying import simplified
from pyomo_frac.presolve.steps import EQUATIONS, reductions_by
from pyomo_frac.reading import read

INF = float("inf")


def reduced(variables, goal, rows):
    """The run, on the problem that two passes of the steps make."""
    run = new_run(
        read(build({"name": "case", "vars": variables, "minimize": goal, "constraints": rows})).problem
    )
    with np.errstate(all="ignore"):
        run.reductions = reductions_by(EQUATIONS * 2, run)
    return run


def test_a_chain_of_copies_leaves_one_variable_with_all_the_bounds():
    variables = {"a": [0, 10], "b": [3, INF], "c": [-INF, 7], "d": [-INF, INF]}
    run = reduced(variables, "a*d + c**2", ["b == 2*a + 1", "c == b", "d == -c"])
    assert (run.problem.size, len(run.problem.row_lower)) == (1, 0)
    ends = sorted(run.restore(end).tolist() for end in (run.problem.lower, run.problem.upper))
    assert [sorted(end) for end in ends] == [[-3, 1, 3, 3], [-7, 3, 7, 7]]


def test_a_fixed_factor_makes_a_product_linear_and_fixes_the_next_variable():
    variables = {name: [0.1, 50] for name in "abcd"}
    run = reduced(variables, "d/c + 1/d", ["exp(a) == 3", "a*b == 2", "c/b == a"])
    assert run.problem.size == 1
    assert run.restore(np.ones(1)) == pytest.approx([np.log(3), 2 / np.log(3), 2, 1], rel=1e-12)


def test_a_free_variable_is_not_taken_for_fixed():
    run = reduced({"x": [-INF, INF], "y": [-1, 1], "z": [-1, 1]}, "x + y", ["x*y + x*z**2 == 1"])
    assert run.problem.size == 3


@pytest.mark.parametrize(("least_flow", "size"), [(1, 2), (0, 3)])
def test_a_common_factor_is_divided_out_only_if_it_is_never_zero(least_flow, size):
    variables = {"flow": [least_flow, 5], "x": [0, 1], "y": [0, 1]}
    run = reduced(variables, "flow*exp(x) - exp(y)*x", ["flow*x == 2*flow*y"])
    assert run.problem.size == size


def test_a_reported_quantity_goes_with_its_terms():
    variables = {"x": [1, 2], "y": [1, 2], "recovery": [0, 1]}
    run = reduced(variables, "x/y", ["recovery*(x + y + 1) == x"])
    assert (run.problem.size, len(run.problem.terms), len(run.problem.row_lower)) == (2, 1, 0)


def test_a_bound_on_a_reported_quantity_stays_if_it_binds():
    run = reduced({"x": [1, 2], "y": [1, 2], "recovery": [0, 0.3]}, "-x/y", ["recovery*(x + y + 1) == x"])
    evaluator = evaluator_of(run.problem)
    assert evaluator.feasible_value(np.array([1.0, 2.0])) == -0.5
    assert evaluator.feasible_value(np.array([2.0, 1.0])) == INF


@pytest.mark.parametrize(
    ("goal", "most_terms"),
    [("(x*y)*(3/x)", 1), ("(2/x)*(x + y)", 2), ("(2*x + 2)*y/(x + 1) + 5*(y/x)/y", 4), ("(x*y)*(y*x)/y", 3)],
)
def test_cancelling_keeps_every_value_and_every_pole(goal, most_terms):
    problem = read(build({"name": "case", "vars": {"x": [-2, 2], "y": [-2, 2]}, "minimize": goal})).problem
    with np.errstate(all="ignore"):
        simpler = simplified(problem)
    assert len(simpler.terms) <= most_terms
    for point in np.array(np.meshgrid(*[np.linspace(-2, 2, 9)] * 2)).reshape(2, -1).T:
        assert evaluator_of(simpler).feasible_value(point) == pytest.approx(
            evaluator_of(problem).feasible_value(point)
        )


def test_a_factor_that_a_fixed_variable_makes_zero_leaves_the_other_factor_free():
    variables = {"flow": [1, 5], "x": [0, 9], "y": [0.1, 9], "z": [0, 9]}
    run = reduced(variables, "z/flow + z**2", ["log(y) == -0.45", "flow*(x - 2.78*y**0.6) == 0"])
    assert (run.problem.size, len(run.problem.row_lower)) == (2, 0)
    assert sorted(run.problem.upper) == [5, 9]


def padded(rows, goal="x[0]/x[9]"):
    """A model large enough for the presolve, in which x[2] and all later variables equal x[0]**2 + 1."""
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(range(30), bounds=(0, 9)), pyo.ConstraintList()
    scope = {"x": model.x, "sqrt": pyo.sqrt}
    for row in [*rows, "x[2] == x[0]**2 + 1", *(f"x[{i + 1}] == x[{i}]" for i in range(2, 29))]:
        model.rows.add(eval(row, scope))
    model.goal = pyo.Objective(expr=eval(goal, scope), sense=pyo.maximize)
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, node_limit=20))


def test_rows_that_agree_within_the_tolerance_stay_feasible():
    report = padded(["x[1] == 0.3333333333", "3*x[1] == 1"])
    assert (report.status, report.value) == ("optimal", pytest.approx(0.5))
    assert "eliminated variables" in report.rewritings


def test_rows_that_disagree_are_infeasible():
    assert padded(["x[1] == 0.33", "3*x[1] == 1"]).status == "infeasible"


def test_a_root_that_rounding_leaves_just_undefined_is_no_proof_of_infeasibility():
    report = padded(["3*x[1] == 0.3"], "x[0]/x[9] + sqrt(x[1] - 0.1)")
    assert report.status != "infeasible"
