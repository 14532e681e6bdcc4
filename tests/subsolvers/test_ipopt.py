"""The real Ipopt of the package cyipopt, and what a user hears when an NLP solver fails."""

import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import CASES, assert_right, build

import pyomo_frac
from benchmarks.measurements import smoothing_tables
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.heuristics.lifted_nlp import lifted_nlp
from pyomo_frac.heuristics.pyomo_nlp import PyomoLocalSolver
from pyomo_frac.reading import read

pytestmark = pytest.mark.needs("cyipopt")
BY_NAME = {case["name"]: case for case in CASES}
LONG = {"interference", "jin-hou-form", "quadratic-over-quadratic"}
BOX = {name: [0.5, 3] for name in "xyz"}
NESTED = {
    "name": "nested",
    "vars": BOX,
    "minimize": "log(1 + x*y/(z + x**2)) + sqrt(x**2 + (y - z)**2 + 1) + exp(-x)*z",
    "constraints": ["x/(y + exp(x - z)) <= 1", "x - y + 2*z == 3", "(x - y)*(x + y)*z >= -5"],
}
LINEAR = {"name": "linear", "vars": BOX, "minimize": "x - y", "constraints": ["x + z >= 2"]}
ROWLESS = {"name": "rowless", "vars": BOX, "minimize": "x + 4/x + (y - z)**2"}


def ipopt(options=None):
    return PyomoLocalSolver("cyipopt", options)


def differences(function, x):
    return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]).T


def dense(values, places, shape):
    matrix = np.zeros(shape)
    matrix[places] = values
    return matrix


@pytest.mark.parametrize("case", [NESTED, LINEAR, ROWLESS], ids=lambda case: case["name"])
@np.errstate(all="ignore")
def test_derivatives_agree_with_differences(case):
    problem = read(build(case)).problem
    nlp = lifted_nlp(problem)
    assert nlp.prepare(np.array([1.1, 0.7, 1.9]), problem.lower, problem.upper)
    y, height = nlp.start, len(nlp.sides[0])
    multipliers = np.arange(height) - 0.5

    def jacobian(y):
        return dense(nlp.jacobian(y), nlp.jacobianstructure(), (height, len(y)))

    assert jacobian(y) == pytest.approx(differences(nlp.constraints, y), abs=1e-7)
    expected = differences(lambda y: multipliers @ jacobian(y), y)
    found = dense(nlp.hessian(y, multipliers, 2.0), nlp.hessianstructure(), expected.shape)
    assert found == pytest.approx(np.tril(expected), rel=1e-6, abs=1e-6)


@np.errstate(all="ignore")
def test_a_long_norm_has_a_sparse_hessian():
    m, count = pyo.ConcreteModel(), 1000
    m.x = pyo.Var(range(count), bounds=(-1, 1))
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 100)
    m.goal = pyo.Objective(expr=pyo.sqrt(sum(x**2 for x in m.x.values())))
    problem = read(m).problem
    start = np.random.default_rng(0).random(count)
    assert ipopt().solve(problem, start, 600.0) == pytest.approx(0.1, abs=1e-6)
    assert len(lifted_nlp(problem).hessianstructure()[0]) <= 2 * count


@pytest.mark.parametrize("case", [NESTED, LINEAR, ROWLESS], ids=lambda case: case["name"])
def test_ipopt_reaches_the_optimum_in_silence(case, capfd):
    problem = read(build(case)).problem
    best = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(build(case), nlp_solver=None)).value
    point = ipopt({"max_cpu_time": 50}).solve(problem, np.ones(problem.size), 60.0)
    assert evaluator_of(problem).objective(point) == pytest.approx(best, abs=1e-5)
    assert capfd.readouterr() == ("", "")


def test_ipopt_stops_when_its_time_is_up():
    problem = read(build(ROWLESS)).problem
    assert ipopt().solve(problem, np.ones(3), 0.0) == pytest.approx(np.ones(3))


def test_an_infeasible_problem_gives_no_point():
    solver = ipopt()
    problem = read(build(ROWLESS | {"constraints": ["x*y >= 10"]})).problem
    assert solver.solve(problem, np.ones(3), 60.0) is None
    assert "infeasib" in solver.failure


@pytest.mark.filterwarnings("ignore:The NLP solver failed")
@pytest.mark.parametrize("smoothing", ["entropy", "recursive", None])
@pytest.mark.parametrize("name", ["5.1", "5.2", "5.3"])
def test_smoothed_dinkelbach_on_ipopt(name, smoothing):
    options = {"smoothing": smoothing, "normalize": True, "node_limit": 50, "time_limit": 60}
    report = smoothing_tables.solve(smoothing_tables.PROBLEMS[name](), nlp_solver="cyipopt", **options)
    optimum = BY_NAME[f"birbil-{name}"]["value"]
    assert report.value == pytest.approx(optimum, abs=3e-5)
    assert -np.inf < report.bound <= optimum + 1e-8


@pytest.mark.parametrize("name", sorted(BY_NAME.keys() - LONG))
def test_known_answer(name):
    assert_right(BY_NAME[name], nlp_solver="cyipopt")


def solve_and_listen(model, **options):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        report = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))
    return report, [str(warning.message) for warning in heard if warning.category is UserWarning]


@pytest.mark.parametrize("solver", ["cyipopt", "pounce", "auto"])
def test_a_misspelt_option_is_shown_and_the_model_is_not_blamed(solver, capfd):
    options = {"method": "smoothed_dinkelbach", "nlp_solver": solver, "nlp_options": {"max_itr": 5}}
    report, (warning,) = solve_and_listen(build(BY_NAME["birbil-5.2"]), **options)
    assert report.status == "unproved"
    assert "max_itr" in warning and "max_itr" in report.message
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", ["cyipopt", "pounce"])
def test_the_search_warns_once_and_goes_on(solver):
    report, (warning,) = solve_and_listen(build(NESTED), nlp_solver=solver, nlp_options={"max_itr": 5})
    assert report.status == "optimal"
    assert "max_itr" in warning


def test_the_options_of_a_cyipopt_object_count():
    solver = pyo.SolverFactory("cyipopt")
    assert solve_and_listen(build(NESTED), nlp_solver=solver)[1] == []
    solver.config.options["max_itr"] = 5
    assert "max_itr" in solve_and_listen(build(NESTED), nlp_solver=solver)[1][0]
