"""A point comes first, also where the proof is far off."""

import io
import os
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_frac
from benchmarks.models import affine
from benchmarks.models.modelling import new_model, with_goal
from pyomo_frac.clock import Clock, Stop
from pyomo_frac.heuristics import integer_search, schedule
from pyomo_frac.heuristics.lifted_nlp import LiftedNlp, lifted_nlp
from pyomo_frac.heuristics.linearized_milp import LinearizedMilp
from pyomo_frac.heuristics.local_optimum import local_optimum
from pyomo_frac.heuristics.points import Points
from pyomo_frac.reading import read
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.run.state import Run


def solve(model, **options):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))


def charges(count):
    """Thomson's problem: charges on a sphere."""
    m = new_model(3 * count)
    places = np.array(list(m.x.values())).reshape(count, 3)
    for place in places:
        m.rows.add(sum(place**2) == 1)
    pairs = ((places[i] - places[j]) ** 2 for i in range(count) for j in range(i))
    return with_goal(m, pyo.minimize, sum(1 / pyo.sqrt(sum(squares)) for squares in pairs))


def test_an_obvious_point_precedes_every_lp():
    report = solve(affine.linear("signed", 10, 20, 50, 0), node_limit=0)
    assert report.status == "node_limit" and report.value <= 10 + 1e-9


def test_the_models_own_values_are_tried():
    m = new_model(2, bounds=(1, 1000), domain=pyo.Integers)
    m.rows.add(m.x[0] * m.x[1] == 991 * 773)
    m.x[0], m.x[1] = 991, 773
    assert solve(with_goal(m, pyo.minimize, m.x[0] / m.x[1]), node_limit=0).value == pytest.approx(991 / 773)


def test_the_sparse_solver_finds_the_icosahedron_before_any_branching():
    assert solve(charges(12), node_limit=0).value == pytest.approx(49.165253058, rel=1e-7)


def test_a_milp_on_the_linearization_finds_the_one_feasible_count():
    """Only 37 modules, written in binary, give an outlet in the narrow range."""
    m = new_model(7, domain=pyo.Binary)
    m.count, m.outlet = pyo.Var(bounds=(1, 127)), pyo.Var(bounds=(0.1, 10))
    m.rows.add(m.count == sum(2**j * bit for j, bit in m.x.items()))
    m.rows.add(m.outlet * pyo.log(1 + m.count) == m.count**0.6)
    m.rows.add((2.39, m.outlet, 2.41))
    run = Run(read(with_goal(m, pyo.minimize, m.outlet)).problem)
    with np.errstate(all="ignore"):
        heuristic = LinearizedMilp(Relaxation(run.problem, run.resources), run, Points(run))
        heuristic.improve(0.25 * run.problem.upper)
    assert run.value == pytest.approx(37**0.6 / np.log(38))


def test_the_sparse_solver_stops_at_the_time_limit():
    problem = read(charges(6)).problem
    start = np.random.default_rng(0).normal(size=problem.size)
    with np.errstate(all="ignore"), pytest.raises(Stop, match="time limit"):
        lifted_nlp(problem).solve(start, problem.lower, problem.upper, 100, Clock(0.0))


def test_the_sparse_solver_is_silent_and_leaves_the_environment_alone():
    program = "from test_first_points import *; solve(charges(8), node_limit=2)"
    program += "; assert 'RUST_LOG' not in os.environ"
    environment = {key: text for key, text in os.environ.items() if key != "RUST_LOG"}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_the_sparse_solver_backs_off_on_an_infeasible_problem(monkeypatch):
    m, calls = new_model(2, bounds=(-2, 2)), []
    m.rows.add(m.x[0] ** 2 + m.x[1] ** 2 <= 1)
    m.rows.add(m.x[0] * m.x[1] >= 0.6)
    run = Run(read(with_goal(m, pyo.minimize, m.x[0])).problem)
    monkeypatch.setattr(LiftedNlp, "solve", lambda self, start, *_: (calls.append(1) or start, 150))
    with np.errstate(all="ignore"):
        for start in np.random.default_rng(0).uniform(-2, 2, (30, 2)):
            local_optimum(run.problem, run, start)
    by_pounce = 3 * 150 * len(calls)
    assert 0 < by_pounce <= run.statistics.effort_beside_lps - by_pounce + 1000


def schedule_of_jobs(count):
    """Jobs on one machine, whose speeds cost a nonconvex amount."""
    m, rng = new_model(count, bounds=(0, 40)), np.random.default_rng(1)
    m.length = pyo.Var(range(count), bounds=(1, 4))
    m.before = pyo.Var([(i, j) for i in range(count) for j in range(i)], domain=pyo.Binary)
    for i, j in m.before:
        m.rows.add(m.x[i] + m.length[i] <= m.x[j] + 50 * (1 - m.before[i, j]))
        m.rows.add(m.x[j] + m.length[j] <= m.x[i] + 50 * m.before[i, j])
    weights = rng.uniform(1, 3, count).tolist()
    return with_goal(m, pyo.minimize, sum(w * (m.x[i] + 9) / m.length[i] for i, w in enumerate(weights)))


@pytest.mark.parametrize(
    "kind", [integer_search.Diving, integer_search.FeasibilityPump, integer_search.Neighbourhood]
)
def test_each_integer_heuristic_finds_a_schedule_at_the_root(kind, monkeypatch):
    monkeypatch.setattr(schedule, "HEURISTICS", (kind,))
    monkeypatch.setattr(schedule, "_WAIT_WITHOUT_A_POINT", 0)
    log = io.StringIO()
    assert solve(schedule_of_jobs(7), node_limit=1, method="branch_and_bound", tee=log).value is not None
    line = next(line for line in log.getvalue().splitlines() if f"heuristic: {kind.name}" in line)
    assert int(line.split()[-2]) >= 1
