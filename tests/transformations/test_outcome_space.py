"""frac.outcome_space."""

import pytest
from pyomo.core.expr import identify_variables
from rewriting import assert_refused, assert_round_trip, random_model, rewritten, xy

from pyomo_frac.errors import OptionError

NAME = "outcome_space"
both_forms = pytest.mark.parametrize("form", ["ratio", "product"])


@both_forms
@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (
            lambda: xy("min (x + 4)/(y + 1) + (y + 3)/(x + 1) + 0.1*(x + y)", x=(0, None), y=(0, None)),
            3.797995944,
        ),
        (
            lambda: xy("max -x - y + (80*x + 60*y - 1)/(x + y + 1)", "x - 4*y <= 2", y=(0, 2), x=(0, None)),
            60.38675227,
        ),
        (lambda: xy("min 1/x + 4/y", "x + y <= 3"), 3),
        (
            lambda: xy("max log(1 + 8*x)/(x + 0.4) + 2*log(1 + 3*y)/(1.5*y + 0.6)", "x + y <= 0.8"),
            3.120263741,
        ),
        (lambda: xy("SumOfRatios([(x, 2), (y, x + 1), (2, x + 1)], weights=[1, 0, 1], offset=3)"), 4.5),
    ],
)
def test_known_optimum(model, expected, form):
    assert_round_trip(model(), NAME, "pounce", expected, form=form)


@both_forms
@pytest.mark.parametrize("seed", range(4))
def test_random_sum(seed, form):
    assert_round_trip(random_model(seed, 2, integers=seed // 2), NAME, "fracopt", form=form)


def test_ranges_are_exact_and_the_objective_uses_outcomes_alone():
    m = xy("min (x - y)/(-x - y) + 2*x", "x + y >= 2", "x + y <= 5", "x - y <= 1")
    block = rewritten(m, NAME, form="product").frac_outcome_space
    assert block.numerator[0].bounds == pytest.approx((-4, 1))
    assert block.denominator[0].bounds == pytest.approx((-5, -2))
    assert block.ratio[0].bounds == pytest.approx((-0.5, 1))
    assert block.offset.bounds == pytest.approx((0, 6))
    assert all(variable.parent_block() is block for variable in identify_variables(block.goal.expr))


@pytest.mark.parametrize(
    ("goal", "equalities"),
    [
        ("min (x**2 + 1)/sqrt(y + 1)", (False, False)),
        ("max sqrt(x + 1)/(y**2 + 1)", (False, False)),
        ("max (x**2 + 1)/(-sqrt(y + 1))", (False, False)),
        ("min -2*(sqrt(x + 1)/(y**2 + 1))", (False, False)),
        ("min (x**2 - 20)/(y**2 + 1)", (False, False)),
        ("min (x**2 - 1)/sqrt(y + 1)", (False, True)),
        ("max (x**2 + 1)/sqrt(y + 1)", (True, True)),
    ],
)
def test_inequalities_only_where_exact_and_convex(goal, equalities):
    block = assert_round_trip(xy(goal, "x + y >= 2"), NAME, "fracopt").frac_outcome_space
    assert (block.numerator_row[0].equality, block.denominator_row[0].equality) == equalities


def test_no_inequality_hides_a_zero_denominator():
    assert rewritten(xy("max x/y**2"), NAME).frac_outcome_space.denominator_row[0].equality


def test_refusals():
    assert_refused(xy("min x/(x + y)"), NAME, "0/0", form="product")
    assert_refused(xy("min x/(y + 1)"), NAME, "form='ratio'", OptionError, form="sum")
    assert_refused(xy("MaxOfRatios([(x, y + 1), (y, x + 1)])"), NAME, "frac.epigraph")
