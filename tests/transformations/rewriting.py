"""Small models, and the round trip of rewriting, solving and mapping back."""

import io

import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401
import pytest

import pyomo_frac


def xy(goal, *rows, x=(0, 4), y=(0, 4), integer=""):
    """A model from texts such as "min x/(y + 1)" and "x + y <= 5", or a goal such as "MaxOfRatios(...)"."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=x, domain=pyo.Integers if "x" in integer else pyo.Reals)
    m.y = pyo.Var(bounds=y, domain=pyo.Integers if "y" in integer else pyo.Reals)
    scope = {**vars(pyo), **{name: getattr(pyomo_frac, name) for name in COMPONENTS}, "x": m.x, "y": m.y}
    m.rows = pyo.Constraint(range(len(rows)), expr={i: eval(row, scope) for i, row in enumerate(rows)})
    if goal.startswith(COMPONENTS):
        m.goal = eval(goal, scope)
    else:
        m.goal = pyo.Objective(expr=eval(goal[4:], scope), sense=getattr(pyo, f"{goal[:3]}imize"))
    return m


COMPONENTS = ("SumOfRatios", "MaxOfRatios", "MinOfRatios")


def random_model(seed, count, kind=pyomo_frac.SumOfRatios, integers=0, **options):
    """`count` affine ratios on a polytope, with numerators, denominators and weights of either sign."""
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        range(4),
        bounds=lambda m, j: (-(j % 3), 1 + j),
        domain=lambda m, j: pyo.Integers if j < integers else pyo.Reals,
    )

    def affine(constant):
        return pyo.sum_product(dict(enumerate(rng.uniform(-1, 1, 4).tolist())), m.x) + constant

    m.rows = pyo.Constraint(range(3), rule=lambda m, i: (-1 - i, affine(0), 2))
    pairs = [(affine(rng.normal()), int(rng.choice([-1, 1])) * affine(10.5)) for _ in range(count)]
    options.setdefault("sense", pyo.maximize if seed % 2 else pyo.minimize)
    m.goal = kind(pairs, weights=rng.choice([-2, 1, 3], count).tolist(), **options)
    return m


def goal_of(model):
    (goal,) = model.component_data_objects(pyo.Objective, active=True)
    return goal


def solve(model, solver):
    """The optimal value."""
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    return pyo.value(goal_of(model))


def rewritten(model, name, **options):
    return pyo.TransformationFactory(f"frac.{name}").create_using(model, **options)


def map_back(name, *models):
    pyo.TransformationFactory(f"frac.{name}").propagate_solution(*models)


def assert_feasible(model):
    for row in model.component_data_objects(pyo.Constraint, active=True):
        assert row.slack() >= -1e-5
    for variable in model.component_data_objects(pyo.Var):
        assert variable.lb is None or variable.value >= variable.lb - 1e-6
        assert variable.ub is None or variable.value <= variable.ub + 1e-6
        assert variable.is_continuous() or variable.value == pytest.approx(round(variable.value))


def assert_round_trip(model, name, solver, expected=None, **options):
    """The rewritten model and the point mapped back both have the optimal value, by default fracopt's."""
    expected = solve(model.clone(), "fracopt") if expected is None else expected
    result = rewritten(model, name, **options)
    assert solve(result, solver) == pytest.approx(expected, rel=1e-5, abs=1e-6)
    map_back(name, result, model)
    assert pyo.value(goal_of(model)) == pytest.approx(expected, rel=1e-5, abs=1e-6)
    assert_feasible(model)
    return result


def printed(model):
    text = io.StringIO()
    model.pprint(text)
    return text.getvalue()


def assert_refused(model, name, message, error=pyomo_frac.errors.ModelError, **options):
    before = printed(model)
    with pytest.raises(error, match=message):
        pyo.TransformationFactory(f"frac.{name}").apply_to(model, **options)
    assert printed(model) == before
