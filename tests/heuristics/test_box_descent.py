"""Local solves of large problems that have only bounds."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_frac.engines.scheduler import new_run
from pyomo_frac.heuristics.box_descent import descend_in_a_box
from pyomo_frac.reading import read

WEIGHTS = np.linspace(0.5, 12, 40)


def descend(summand, lower):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(WEIGHTS)), bounds=(lower, 3))
    m.goal = pyo.Objective(expr=sum(summand(w, m.x[j]) for j, w in enumerate(WEIGHTS)))
    problem = read(m).problem
    with np.errstate(all="ignore"):
        return descend_in_a_box(
            problem, new_run(problem), np.full(problem.size, 2.0), problem.lower, problem.upper
        )


def test_it_finds_the_optimum_inside_and_at_bounds():
    found = descend(lambda w, x: x + w / x, 1)
    assert np.sort(found) == pytest.approx(np.sqrt(WEIGHTS).clip(1, 3), rel=1e-4)


def test_a_step_out_of_the_domain_is_left_to_another_solver():
    assert descend(lambda w, x: w * pyo.log(x - 1.9), 1) is None
