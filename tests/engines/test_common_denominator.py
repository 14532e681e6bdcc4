"""Functions of the shares of one total, against the same models written in the shares."""

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import assert_feasible, build
from scipy.optimize import LinearConstraint, minimize, nnls

import pyomo_frac
from benchmarks.models.modelling import dot

COUNT = 25
GRADES, TARGETS = np.random.default_rng(0).uniform(1, 9, (2, COUNT))
TARGETS /= TARGETS.sum()

#: Each is convex in the shares x/total, and takes the library that has `log`.
MEASURES = {
    "concentration": lambda x, total, _: sum((v / total) ** 2 for v in x),
    "concentration over a square": lambda x, total, _: sum(v * v for v in x) / total**2,
    "fairness": lambda x, total, _: -(total**2) / sum(v**2 for v in x),
    "entropy": lambda x, total, of: sum(v / total * of.log(v / total) for v in x),
    "divergence": lambda x, total, of: sum(
        q * of.log(q / (v / total)) for q, v in zip(TARGETS, x, strict=True)
    ),
    "misses": lambda x, total, _: sum((v / total - q) ** 2 for q, v in zip(TARGETS, x, strict=True)),
}


def solved(model):
    report = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, rel_gap=1e-5, node_limit=50))
    assert report.status == "optimal"
    assert_feasible(model)
    return report


@pytest.mark.parametrize("most", [100, None])
@pytest.mark.parametrize("name", MEASURES)
def test_a_convex_function_of_the_shares_is_proved(name, most):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(COUNT), bounds=(0.01, most))
    x = list(m.x.values())
    m.demand = pyo.Constraint(expr=sum(x) >= 60)
    m.grade = pyo.Constraint(expr=sum(g * v for g, v in zip(GRADES, x, strict=True)) / sum(x) <= 4.5)
    m.goal = pyo.Objective(expr=MEASURES[name](x, sum(x), pyo))
    best = minimize(
        lambda shares: MEASURES[name](shares, 1.0, np),
        np.full(COUNT, 1 / COUNT),
        bounds=[(1e-4, 1)] * COUNT,
        constraints=[LinearConstraint(np.ones(COUNT), 1, 1), LinearConstraint(GRADES, ub=4.5)],
        tol=1e-12,
    )
    assert solved(m).value == pytest.approx(best.fun, rel=1e-4)


def test_slacks_are_not_scaled_and_a_cost_stays():
    variables = {"x": [0, 10], "y": [0, 10], "over": [0, 1], "under": [0, 1]}
    rows = ["x + y >= 2", "(x/(x + y))**2 - 0.04 <= over", "(y/(x + y))**2 - 0.04 <= under"]
    model = build({"name": "m", "vars": variables, "minimize": "over + under + x + y", "constraints": rows})
    report = solved(model)
    assert report.engines[0] == "common_denominator"
    assert report.value == pytest.approx(2.42, rel=1e-4)


def test_a_limit_at_an_infinite_total_gets_a_point_near_it():
    variables = {"x": [0, np.inf], "y": [0, np.inf]}
    goal = "((x + 1)/(x + y + 1))**2 + ((y + 1)/(x + y + 1))**2"
    with pytest.warns(UserWarning, match="not attained"):
        report = solved(build({"name": "m", "vars": variables, "minimize": goal}))
    assert report.value == pytest.approx(0.5, rel=1e-4)


@pytest.mark.filterwarnings("ignore:The best value is not attained")
def test_an_efficiency_of_two_stages_with_open_weights_is_proved():
    weights = {key: [1e-06, np.inf] for key in "uvwz"}
    rows = ["2*w <= 3*v", "w + z <= 2*v", "u <= w + 2*z"]
    goal = "(w + z)/(2*v + z)*(u + w)/(w + 3*z + v)"
    report = solved(build({"name": "m", "vars": weights, "maximize": goal, "constraints": rows}))
    w, z = np.meshgrid(np.linspace(0, 1.5, 301), np.linspace(0, 2, 401))
    values = (w + z) / (2 + z) * (2 * w + 2 * z) / (w + 3 * z + 1)
    assert report.value == pytest.approx(values[w + z <= 2].max(), rel=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_square_of_either_sign_over_a_variance_is_proved(sign):
    rng = np.random.default_rng(2)
    gains, deviations = sign * rng.normal(0.2, 1, COUNT), rng.normal(size=(60, COUNT))
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(COUNT), bounds=(0, 1))
    m.size = pyo.Constraint(expr=sum(m.w.values()) >= 1)
    variance = sum(dot(row, m.w) ** 2 for row in deviations)
    m.goal = pyo.Objective(expr=dot(gains, m.w) ** 2 / variance, sense=pyo.maximize)
    # The best ratio for one sign is the squared length of a projection onto a cone.
    target = np.linalg.pinv(deviations.T) @ gains
    best = max(target @ target - nnls(deviations, side * target)[1] ** 2 for side in (1, -1))
    assert solved(m).value == pytest.approx(best, rel=1e-4)
