"""What `explain` says of models whose properties are known."""

import math

import pyomo.environ as pyo
import pytest
from cases import CASES, build

from pyomo_frac import DenominatorError, SumOfRatios, explain, report

BY_NAME = {case["name"]: case for case in CASES}


def model_of(sense, goal):
    return build({"name": "model", "vars": {"x": [0, 2], "y": [0, 2]}, sense: goal})


@pytest.mark.parametrize(
    ("name", "words", "convexity"),
    [
        ("carosi-2.1", "one affine ratio plus a linear function over a polyhedron", None),
        ("carosi-4.1", "plus a linear function", "pseudoconcave"),
        ("carosi-4.2", "plus a linear function", "concave"),
        ("pole-pushes-away", "a sum of 2 affine ratios", "convex"),
        ("ashtiani-benson", "over a convex region", None),
        ("birbil-5.1", "the largest of several nonlinear ratios", "quasiconvex"),
        ("fairest-share", "the smallest of several affine ratios", "quasiconcave"),
        ("sum-of-ratios-in-a-row", "a linear function over a region that may be nonconvex", None),
        ("weighted-average", "with integer variables", None),
        ("sharpe-all-returns-negative", "one nonlinear ratio", None),
        ("no-ratio-at-all", "a linear function over a polyhedron", "linear"),
    ],
)
def test_class_convexity_and_method(name, words, convexity):
    explanation = explain(build(BY_NAME[name]))
    assert words in explanation.problem_class
    assert (explanation.convexity, explanation.local_is_global) == (convexity, convexity and True)
    assert ("not known to be global" in str(explanation)) == (convexity is None)
    assert explanation.method in explanation.methods
    solved = report(pyo.SolverFactory("fracopt").solve(build(BY_NAME[name]), node_limit=0))
    assert (explanation.method, explanation.method_reason) == (solved.method, solved.reason)


@pytest.mark.parametrize(
    ("sense", "goal", "convexity"),
    [
        ("maximize", "(x + 1)/(x**2 + y**2 + 1)", "quasiconcave"),
        # With a negative numerator, every corner is a local maximum.
        ("maximize", "(-x - 1)/((x - 1)**2 + (y - 1)**2 + 1)", None),
        ("minimize", "(x**2 + 1)/(1 + sqrt(y))", "quasiconvex"),
        ("minimize", "-x - y + (80*x + 60*y - 1)/(x + y + 1)", None),
        ("maximize", "-(x + y + 1)/(y + 1) + (3*x - y)/(x + y + 1)", "pseudoconcave"),
    ],
)
def test_convexity_depends_on_signs(sense, goal, convexity):
    assert explain(model_of(sense, goal)).convexity == convexity


def test_ratios_are_shown_as_written():
    first, second = explain(model_of("minimize", "3*(x**2/(y + 1)) + sqrt(x)/(-2*y - 2)")).ratios
    assert (first.component, first.expression) == ("objective 'goal'", "(x**2) / (y + 1)")
    assert (first.numerator_curvature, first.denominator_curvature) == ("convex", "affine")
    assert (first.range, first.denominator_range) == (pytest.approx((0, 4)), pytest.approx((1, 3)))
    assert (second.numerator_curvature, second.range) == ("concave", pytest.approx((-math.sqrt(0.5), 0)))


def test_ranges_use_the_constraints_and_the_model_is_left_alone():
    model = build(BY_NAME["carosi-2.1"])
    assert explain(model).ratios[0].denominator_range == pytest.approx((1, 13))
    assert (model.x1.value, model.x1.ub, len(list(model.component_objects()))) == (None, None, 4)


def test_html_is_escaped():
    model = model_of("minimize", "x/(y + 1)")
    model.add_component("<b>", pyo.Constraint(expr=model.y / (model.x + 1) <= 1))
    html = explain(model)._repr_html_()
    assert "&lt;b&gt;" in html
    assert "<b>" not in html


def test_thousands_of_ratios_stay_short():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2000), bounds=(0, 1))
    model.goal = SumOfRatios([(model.x[i], 1 + model.x[i - 1]) for i in range(1, 2000)])
    explanation = explain(model)
    assert (explanation.ratio_count, len(explanation.ratios)) == (1999, 8)
    assert len(str(explanation).splitlines()) < 30


def test_a_denominator_of_both_signs_is_an_error():
    with pytest.raises(DenominatorError, match="y - 2"):
        explain(build(BY_NAME["denominator-takes-both-signs"]))
