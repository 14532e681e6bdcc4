"""Random models of every class, against independent evidence and against other ways of writing them."""

import dataclasses

import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import judge, solve
from random_models import CLASSES, random_model
from variants import VARIANTS

SEEDS = st.integers(0, 10**6)
PROVED = ("optimal", "infeasible", "unbounded")
# Each example is several solves, so these tests take a share of what the profile asks for.
FEWER = settings(max_examples=max(2, settings().max_examples // 8))


@pytest.mark.parametrize("method", ["branch_and_bound", "box_search", "auto"])
@pytest.mark.parametrize("kind", CLASSES)
@FEWER
@given(seed=SEEDS)
def test_no_point_beats_the_bound(kind, method, seed):
    scip_seconds = 0.3 if method == "auto" else 0.0
    status, fault = judge(random_model(kind, seed), scip_seconds, method=method, node_limit=2000)
    assert fault is None
    assert status in PROVED


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("kind", sorted(set(CLASSES) - {"poles"}))
@settings(max_examples=max(1, settings().max_examples // 20))
@given(offset=SEEDS)
def test_the_same_problem_gives_the_same_answer(kind, variant, offset):
    seed = offset + list(VARIANTS).index(variant)
    case = random_model(kind, seed)
    other = VARIANTS[variant](case, np.random.default_rng(seed))
    first, second = solve(case)[0], solve(other)[0]
    assert first.status == second.status
    if first.status == "optimal":
        value = (second.value - other.get("shift", 0)) * other.get("sign", 1)
        assert value == pytest.approx(first.value, abs=3e-8 + 2e-6 * max(abs(first.value), abs(second.value)))


@pytest.mark.parametrize("kind", CLASSES)
@pytest.mark.parametrize("seed", [0, 7])
def test_two_runs_with_one_seed_agree_exactly(kind, seed):
    (first, x), (second, y) = (solve(random_model(kind, 5), seed=seed) for _ in range(2))
    assert (first.value, first.bound, first.nodes) == (second.value, second.bound, second.nodes)
    assert (x == y).all()


def test_a_box_of_the_last_floats_beside_a_pole_leaves_the_lp_intact():
    assert judge(random_model("poles", 400416)) == ("optimal", None)


def test_the_oracle_catches_a_bound_that_is_slightly_wrong(monkeypatch):
    case = random_model("quadratic", 3)
    report, point = solve(case)
    error = 1e-5 * abs(report.value) * (1 if "minimize" in case else -1)
    wrong = dataclasses.replace(report, bound=report.value + error)
    monkeypatch.setattr(oracles, "solve", lambda case: (wrong, point))
    assert "beyond the bound" in judge(case)[1]
