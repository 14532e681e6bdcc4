"""Open regions, poles, domains and odd scales, each with an answer derived by hand."""

import math

import pytest
from cases import assert_right
from oracles import judge, solve
from random_models import random_model

INF = math.inf
FREE, PLUS, UNIT, BINARY, COUNT = (-INF, INF), (0, INF), (0, 1), (0, 1, "int"), (0, INF, "int")
TWO_RATIOS = "(3*x + y + 2)/(x + 2*y + 1) + (x + 4*y)/(2*x + y + 3)"


def case(answer, goal, *rows, **variables):
    """`answer` is a value, a status, or part of an error. "~" before the goal marks a limit."""
    sense, text = goal.lstrip("~").split(" ", 1)
    kind = (
        "value"
        if not isinstance(answer, str)
        else "status"
        if answer in ("infeasible", "unbounded")
        else "error"
    )
    model = {"name": "edge", "vars": variables, "constraints": rows, kind: answer, "attained": goal[0] != "~"}
    pieces = text.split(" | ")
    return pytest.param(
        {**model, f"{sense}imize": pieces if len(pieces) > 1 else text}, id=", ".join([goal, *rows])
    )


@pytest.mark.parametrize(
    "model",
    [
        case(-250000, "min x**2 - 1000*x", x=FREE),
        case("unbounded", "min x**3", x=FREE),
        case("unbounded", "max log(x)", x=(1, INF)),
        case("unbounded", "min log(x)", x=UNIT),
        case("unbounded", "max exp(x)", x=FREE),
        case("unbounded", "max x*y", x=PLUS, y=PLUS),
        case("unbounded", "max x + y", "x - y <= 1", x=COUNT, y=COUNT),
        case("unbounded", "max (x + 1)/(y + 1)", x=COUNT, y=BINARY),
        case("unbounded", "max t", "t*x <= 2*x", x=UNIT, t=FREE),
        case("unbounded", "max x/(y + 1) | (x + 1)/(y + 2)", x=PLUS, y=UNIT),
        case(0, "~min exp(-x)", x=PLUS),
        case(0, "~min 1/x", x=PLUS),
        case(1, "~max x**2/(1 + x**2)", x=PLUS),
        case(2, "~max (2*x + 1)/(x + 1)", x=COUNT),
        case(1, "~max x/(x + y) - x", x=UNIT, y=UNIT),
        case(0, "~min x", "x/x >= 1", x=UNIT),
        case(1, "~max x/(x + 1) | 2*x/(x + 3)", x=PLUS),
        case(1 / math.e, "max log(1 + x)/(x + 1)", x=PLUS),
        case(0.5, "max x/(1 + x**2)", x=FREE),
        case(1, "max x*exp(1 - x)", x=PLUS),
        case(4, "min (x**2 + 4)/x", x=PLUS),
        case(2, "min x/y + y/x", x=UNIT, y=UNIT),
        case(1.5, "min x/(y + z) + y/(x + z) + z/(x + y)", x=PLUS, y=PLUS, z=PLUS),
        case(1, "min x/y | y/x", x=UNIT, y=UNIT),
        case(2, "min x + y", "x*y >= 1", x=PLUS, y=PLUS),
        case(0.4, "max x", "x/(x + y) <= 0.4", "x + y <= 1", x=PLUS, y=PLUS),
        case(math.sqrt(5), "max (x + 2*y)/sqrt(x**2 + y**2)", x=FREE, y=FREE),
        case(1, "min (x + y)/sqrt(x**2 + y**2)", x=UNIT, y=UNIT),
        case(3, "max 2*x**2 + 2*x*y + 2*y**2", "x**2 + y**2 == 1", x=FREE, y=FREE),
        case("infeasible", "max y", "2*x == 1", x=(0, 5, "int"), y=PLUS),
        case("infeasible", "max y/(x - z)", "x == z", x=UNIT, y=UNIT, z=UNIT),
        case("infeasible", "min sqrt(x)", x=(-2, -1)),
        case(0, "min x + 0*sqrt(x)", x=(-1, 1)),
        case(1, "max 1/x", x=(0, 5, "int")),
        case(1, "max 1/x", "x**2 >= 1", x=(-0.5, 3)),
        case(2, "max 1/(2*x - 1.5)", "2*x >= 1", x=(0, 3, "int")),
        case(1, "max 1/x", x=(-2, 2, "int")),
        case(1, "max 1/x", "x**2 >= 1", x=(-3, 3)),
        case("takes both signs", "max 1/x", "x**2 <= 1", x=(-3, 3)),
        case(-1 / 3, "max 1/x", "x**2 >= 1", "x*(x + 4) <= 0", x=(-3, 3)),
        case(1 / 9, "min (1/x)**2", x=(-3, 2)),
        case(-2, "min y", "x/(y - 1) <= 2", "x + y >= -1", x=(0, 1), y=(-4, 4)),
        case(1, "~max x - x**2/(x + 1)", x=PLUS),
        case(-0.25, "min x**4 - x**2", x=(-math.inf, math.inf)),
        case(4000 / 6**1.5, "max (p - 2)*1000*p**-1.5", p=(1, math.inf)),
        case(math.log(2), "max -x*log(x) - y*log(y)", "x + y == 1", x=(0, 1), y=(0, 1)),
        case(0, "min x/(10*y + 0.1*x + 5) + 10*x*(x/(10*y + 0.1*x + 5))", x=(0, 1000), y=(0.1, 1.1)),
        case(-1, "min 1/(x - 11 + 1e9*n)", x=(0, 10), n=BINARY),
        case(-1 / math.e, "min x*log(x)", x=(0, 2)),
        case(math.exp(-1 / math.e), "min x**x", x=(0.1, 2)),
        case(8, "max 2**x", x=(0, 3)),
        case(-1, "min x**-3", x=(-2, -1)),
        case(0.25, "min 1/x**2", x=(-2, 1)),
        case(0, "min (1 - x)**2 + 100*(y - x**2)**2", x=(-2, 2), y=(-2, 2)),
        case(2, "min exp(x) + exp(-x)", x=(-700, 700)),
        case(1e12, "max 1/x", x=(1e-12, 1)),
        case(10 / 3, "max 10*x/(x + 2*b)", "x <= 1e6*b", "x <= 1", x=PLUS, b=BINARY),
        case(174 / 55, f"max {TWO_RATIOS}", "x + y <= 5", "x <= 4", "y <= 4", x=(0, 1e20), y=(0, 1e30)),
        case(174e9 / 55, f"max 1e9*({TWO_RATIOS})", "x + y <= 5", x=(0, 4), y=(0, 4)),
    ],
)
def test_known_answer(model):
    assert_right(model)


@pytest.mark.parametrize(
    ("kind", "seed", "status"),
    [
        pytest.param("poles", 15, "unbounded", id="a slope below the LP tolerance still runs along a ray"),
        pytest.param("poles", 8, "unbounded", id="a far-out ratio level is no bound"),
        pytest.param(
            "poles", 12, "optimal", id="a vertex at 0/0 does not end the search for a ratio's range"
        ),
        pytest.param("poles", 68, "optimal", id="the root's bound allows for what the cutoff removed"),
        pytest.param("open_region", 61, "unbounded", id="divergence is tested again from better points"),
        pytest.param("logit", 100023, "optimal", id="a sample at 0/0 sends no NaN cost to HiGHS"),
        pytest.param("worst_ratio", 56, "optimal", id="a level of zero does not ruin the scaling"),
        pytest.param("spread_milp", 200111, "optimal", id="a large entry of an integer buys no tolerance"),
    ],
)
def test_fault_found_by_random_models(kind, seed, status):
    assert judge(random_model(kind, seed)) == (status, None)


def test_a_huge_level_does_not_pass_for_rounding_beside_a_pole():
    assert_right(case("unbounded", "max 1/x**2", x=(-2, 1)).values[0])


def test_a_term_without_a_bound_is_named_and_the_point_is_kept():
    report, _ = solve(
        {"name": "edge", "vars": {"x": PLUS}, "maximize": "x - x**3/(x**2 + x + 1)"},
        method="branch_and_bound",
    )
    assert report.status == "unproved" and "in objective 'goal' cannot be bounded" in report.message
    assert 0.99 < report.value <= 1 + 1e-7 < report.bound
