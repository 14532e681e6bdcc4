"""Every model with a known answer, on the default method, on the tree, and on other LP solvers."""

import pytest
from cases import CASES, assert_right

# Each LP starts a process in GLPK, so these are the cases of each tag that need few of them.
GLPK_SPREAD = {
    "jiao-4.3",
    "infeasible",
    "numerator-changes-sign",
    "cross-multiplied",
    "efficiency-score",
    "grows-without-limit",
    "carosi-4.2",
    "weighted-average",
    "ratio-near-a-target",
    "ashtiani-benson",
    "energy-efficiency",
    "birbil-2.1",
    "jin-hou-form",
}


def each_case(wanted=lambda case: True):
    return pytest.mark.parametrize("case", list(filter(wanted, CASES)), ids=lambda case: case["name"])


@each_case()
@pytest.mark.parametrize("options", [{}, {"method": "branch_and_bound"}], ids=["default", "tree"])
def test_known_answer(case, options):
    report = assert_right(case, **options)
    if case.get("status") == "unbounded":
        assert report.direction or report.pole


@each_case(lambda case: case["tag"] == "linear")
def test_known_answer_on_cbc(case):
    assert_right(case, lp_solver="cbc")


@each_case(lambda case: case["name"] in GLPK_SPREAD)
def test_known_answer_on_glpk(case):
    assert_right(case, lp_solver="glpk")


def test_the_glpk_spread_covers_every_tag():
    assert {case["tag"] for case in CASES if case["name"] in GLPK_SPREAD} == {case["tag"] for case in CASES}


@pytest.mark.parametrize("change", [{"value": 9.001}, {"status": "infeasible"}, {"attained": False}])
def test_a_wrong_expectation_fails_the_check(change):
    case = next(case for case in CASES if case["name"] == "no-ratio-at-all")
    with pytest.raises(AssertionError):
        assert_right(case | change)
