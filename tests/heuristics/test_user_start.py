"""The user's values, scaling factors and frameworks' habits."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import build

import pyomo_frac
from pyomo_frac.clock import Clock, Status, Stop
from pyomo_frac.core.derivatives import derivatives_of
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.reading import read
from pyomo_frac.solver.user_scales import with_user_scales


def solved(model, **options):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))


def reactors(count=12):
    """Stirred tanks in series, in SI units, initialized by simulation. The least volume for a conversion."""
    model, stages = pyo.ConcreteModel(), range(count)
    model.volume = pyo.Var(stages, bounds=(0, None), initialize=1e3)
    model.level = pyo.Var(range(count + 1), bounds=(0, None), initialize=lambda _, i: 1e-7 / 1.2**i)
    model.rate = pyo.Var(stages, initialize=lambda _, i: 2e-11 / 1.2 ** (i + 1))
    model.level[0].fix()
    model.rows = pyo.ConstraintList()
    for i in stages:
        model.rows.add(model.rate[i] == 2e-4 * model.level[i + 1])
        model.rows.add(model.level[i] - model.level[i + 1] == model.rate[i] * model.volume[i])
    model.rows.add(model.level[count] / model.level[0] <= 0.01)
    model.goal = pyo.Objective(expr=sum(model.volume.values()))
    return model


def test_the_local_optimum_comes_before_any_node():
    report = solved(reactors(), node_limit=0)
    assert report.value == pytest.approx(12 * (100 ** (1 / 12) - 1) / 2e-4, rel=1e-6)
    assert report.bound >= 0


def scales_by_name(model):
    reading = read(model)
    values = np.array([variable.value or 0.0 for variable in reading.variables])
    with np.errstate(all="ignore"):
        scales = evaluator_of(with_user_scales(reading, model, values).problem).scales
    return dict(zip((variable.name for variable in reading.variables), scales, strict=True))


def test_an_initialized_model_sets_the_scales():
    model = reactors()
    for name, scale in scales_by_name(model).items():
        assert 0.5 < scale / model.find_component(name).value < 2


def test_scaling_factors_set_the_scales_but_placeholders_do_not():
    model = reactors()
    for variable in (*model.volume.values(), *model.rate.values()):
        variable.value = 1.0
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.volume] = 2.0**-12
    scales = scales_by_name(model)
    assert scales["volume[3]"] == 2**12
    assert scales["rate[3]"] < 0.1


@pytest.mark.parametrize("start", [-3.0, 0.2, 3.0])
def test_a_square_system_gives_the_root_near_its_values_without_a_search(start):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=start), pyo.Var(initialize=start**2)
    model.square, model.cubic = (
        pyo.Constraint(expr=model.y == model.x**2),
        pyo.Constraint(expr=model.x * model.y == 7 * model.x),
    )
    report = solved(model)
    assert (report.status, report.nodes) == ("optimal", 0)
    assert model.x.value == pytest.approx(round(start / 3) * math.sqrt(7), abs=1e-7)


def test_a_refused_warm_start_is_reported_with_its_row():
    model = reactors(2)
    with pytest.warns(UserWarning, match=r"warmstart point is not feasible.*rows\[5\]"):
        assert solved(model, warmstart=True, rel_gap=1e-2).status == "optimal"


def test_interval_arithmetic_gives_a_bound_before_any_node():
    case = {"name": "case", "vars": {"x": [0, 9], "y": [1, 9]}, "maximize": "exp(-x*y)/y + 1/(x + y)"}
    assert solved(build(case), node_limit=0).bound <= 2 + 1e-9


def test_a_budget_ends_its_step_and_not_the_solve():
    clock, reached = Clock(1e6), []
    with clock.budget(0.0):
        clock.check()
        reached.append("beyond the budget")
    assert (reached, clock.remaining > 1e5) == ([], True)
    with pytest.raises(Stop) as stop, Clock(0.0).budget(0.5):
        pass
    assert stop.value.status is Status.time_limit


def test_sparse_derivatives_agree_with_differences():
    goal = "exp(x*y/(1 + z**2))*(x + 2*z) + sqrt(x**2 + (y - z)**2 + 1)/log(2 + y) + abs(x - 3)*y"
    problem = read(build({"name": "case", "vars": dict.fromkeys("xyz", (0.5, 2)), "minimize": goal})).problem
    evaluator, derivatives, x = evaluator_of(problem), derivatives_of(problem), np.array([0.7, 1.3, 1.9])
    jacobian = derivatives.jacobian(z := evaluator.extend(x))
    hessian = derivatives.hessian(z, jacobian, evaluator.cost).toarray()
    for step, slopes, curvatures in zip(1e-6 * np.eye(3), jacobian.toarray().T, hessian, strict=True):
        assert slopes == pytest.approx(
            (evaluator.extend(x + step) - evaluator.extend(x - step)) / 2e-6, abs=1e-6
        )
        assert curvatures == pytest.approx(
            (evaluator.gradient(x + step) - evaluator.gradient(x - step)) / 2e-6, abs=1e-6
        )


@pytest.mark.parametrize(
    ("lower", "best"), [(-1, -2 / 3**1.5), (0, -2 / 3**1.5), (0.5, 0.5 - 0.5 ** (1 / 3))]
)
def test_the_external_cube_root_needs_no_library(lower, best):
    model = pyo.ConcreteModel()
    model.cbrt = pyo.ExternalFunction(library="missing.so", function="cbrt")
    model.x, model.fixed = pyo.Var(bounds=(lower, 3)), pyo.Var(initialize=-27)
    model.fixed.fix()
    model.goal = pyo.Objective(expr=model.x - model.cbrt(model.x) + model.cbrt(model.fixed))
    report = solved(model)
    assert (report.status, report.value) == ("optimal", pytest.approx(best - 3, abs=1e-5))


def test_ipopts_options_are_accepted_and_misspelt_ones_are_not():
    solver = pyo.SolverFactory("fracopt")
    solver.config.writer_config["scale_model"] = True
    solver.options.update({"tol": 1e-8, "max_iter": 200, "linear_solver": "ma57", "bound_push": 1e-8})
    model = build({"name": "case", "vars": {"x": [1, 2]}, "minimize": "x + 2/x"})
    assert pyo.check_optimal_termination(solver.solve(model, writer_config={"linear_presolve": True}))
    assert pyomo_frac.report(solver.solve(model, options={"max_cpu_time": 0})).status == "time_limit"
    with pytest.raises(pyomo_frac.OptionError, match=r"max_itr.*max_iter"):
        solver.solve(model, options={"max_itr": 5})


def test_the_integers_give_a_denominator_its_sign():
    """Each size is at least 1 on the integers, but may be 0 in the relaxation."""
    model, pairs = pyo.ConcreteModel(), range(10)
    model.up, model.x = pyo.Var(pairs, domain=pyo.Binary), pyo.Var(pairs, bounds=(-2, 2))
    model.size, model.rows = pyo.Var(pairs, bounds=(0, 2)), pyo.ConstraintList()
    for i in pairs:
        model.rows.add(model.x[i] <= 3 * model.up[i] - 1)
        model.rows.add(model.x[i] >= 3 * model.up[i] - 2)
        for sign in (1, -1):
            model.rows.add(model.size[i] >= sign * model.x[i])
        model.rows.add(model.size[i] <= model.x[i] + 4 * (1 - model.up[i]))
        model.rows.add(model.size[i] <= -model.x[i] + 4 * model.up[i])
    model.goal = pyo.Objective(
        expr=sum(model.x.values()) / (sum(model.size.values()) - 8), sense=pyo.maximize
    )
    report = solved(model)
    assert (report.status, report.value, report.method) == ("optimal", pytest.approx(5), "dinkelbach")
