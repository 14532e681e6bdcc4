"""The backend on Pyomo solvers, against in-process HiGHS and known answers."""

import logging
import os
import pickle
import tempfile
from functools import partial
from unittest.mock import Mock

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.appsi.solvers import Highs as AppsiHighs
from pyomo.contrib.solver.solvers.highs import Highs
from scipy import sparse

from pyomo_frac.clock import Clock
from pyomo_frac.subsolvers.external.discovery import Source, require
from pyomo_frac.subsolvers.external.pyomo_lp import PyomoBackend
from pyomo_frac.subsolvers.failures import SubsolverFailure
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.lp.program import LinearProgram, Resources
from pyomo_frac.subsolvers.protocol import Outcome

pytestmark = pytest.mark.filterwarnings("ignore:Using the Community license")
INF = np.inf
PERSISTENT = ["gurobi_persistent", "cplex_persistent", "xpress_persistent"]
NAMES = ["glpk", "cbc", "highs", "appsi_highs", "gurobi", "cplex", "xpress"]


def factory(solver, options=None):
    return partial(
        PyomoBackend, require(solver, "lp_solver") if isinstance(solver, str) else Source(solver), options
    )


def arrays(rows, *vectors):
    rows = np.array(rows, dtype=float).reshape(len(vectors[0]), len(vectors[-1]))
    return sparse.csr_array(rows), *(np.array(vector, dtype=float) for vector in vectors)


def loaded(solver, cost, *lp, options=None):
    backend = factory(solver, options)()
    backend.load(*arrays(*lp))
    backend.set_cost(np.array(cost, dtype=float))
    return backend


def solve_integer(backend, integer, gap=0.0):
    return backend.solve_integer(np.array(integer, dtype=bool), 20.0, gap, 0.0, lambda point, bound: None)


def random_program(make, seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(6, 5))
    lp = arrays(
        rows, [-1, -2, 0.1, -INF, -INF, -3], [1, INF, 0.1, 2, 1, 3], [-INF, -2, 0, -5, 0], [INF, 2, 3, 5, INF]
    )
    return LinearProgram(Resources(make, Clock()), *lp)


def walk(program, seed):
    """Change the program in every way that the protocol allows, solving after each change."""
    rng = np.random.default_rng(100 + seed)
    yield program.minimize(rng.normal(size=5))
    program.add_rows(np.array([0, 2, 5]), np.array([0, 3, 1, 2, 4]), rng.normal(size=5), np.array([0.2, 0.3]))
    yield program.minimize(rng.normal(size=5))
    program.update_rows(np.array([1]), rng.normal(size=3), np.array([0.1]))
    program.set_bounds(np.array([-1, -1, 0.1, -5, 0]), np.array([INF, 1, 3, 5, 2]))
    yield program.minimize(rng.normal(size=5))
    program.delete_rows(np.array([0]))
    program.set_row_bounds(np.array([0]), np.array([-0.5]), np.array([INF]))
    yield program.minimize(rng.normal(size=5))


def assert_same(found, expected):
    assert found.outcome is expected.outcome is Outcome.optimal
    # CBC prints eight digits, so this also shows that the lost ones are restored.
    assert found.point == pytest.approx(expected.point, abs=1e-11)
    assert found.duals == pytest.approx(expected.duals, abs=1e-10)
    assert found.bound == pytest.approx(expected.bound, abs=1e-10)


@pytest.mark.parametrize("solver", NAMES)
@pytest.mark.parametrize("seed", range(2))
def test_changing_lps_agree_with_in_process_highs(solver, seed, capfd):
    ours, reference = random_program(factory(solver), seed), random_program(HighsBackend, seed)
    for found, expected in zip(walk(ours, seed), walk(reference, seed), strict=True):
        assert_same(found, expected)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", [Highs, AppsiHighs, "glpk", *PERSISTENT])
def test_one_solver_object_serves_two_live_backends(solver):
    shared = factory(pyo.SolverFactory(solver) if isinstance(solver, str) else solver())
    walks = [walk(random_program(source, seed), seed) for seed in (0, 1) for source in (shared, HighsBackend)]
    for first, first_expected, second, second_expected in zip(*walks, strict=True):
        assert_same(first, first_expected)
        assert_same(second, second_expected)


@pytest.mark.parametrize("name", PERSISTENT)
def test_a_persistent_solver_gets_the_model_once(name):
    solver = pyo.SolverFactory(name)
    solver.set_instance = Mock(wraps=solver.set_instance)
    assert all(found.outcome is Outcome.optimal for found in walk(random_program(factory(solver), 0), 0))
    assert solver.set_instance.call_count == 1


@pytest.mark.parametrize("solver", NAMES)
def test_empty_free_and_repeated_rows_and_unused_columns(solver):
    rows = [[0, 0, 0], [1, 1, 0], [3, 0, 0], [3, 0, 0]]
    backend = loaded(
        solver, [1, 0, 0], rows, [-1, -INF, 1, 1], [1, INF, INF, INF], [-INF, -INF, 2], [INF, INF, 4]
    )
    answer = backend.solve(INF)
    assert answer.point == pytest.approx([1 / 3, 0, 2])
    assert answer.duals == pytest.approx([0, 0, 1 / 3, 0])
    backend.set_cost(np.zeros(3))
    assert backend.solve(INF).outcome is Outcome.optimal
    backend.set_row_bounds(np.array([0]), np.array([0.5]), np.array([1.0]))
    assert backend.solve(INF).outcome is Outcome.infeasible


def test_an_lp_without_rows():
    assert loaded("glpk", [1, -1], [], [], [], [1, 0], [2, 3]).solve(INF).point.tolist() == [1, 3]
    assert loaded("glpk", [1], [], [], [], [-INF], [2]).solve(INF).outcome is Outcome.unbounded


@pytest.mark.parametrize("solver", [*NAMES, "scip"])
def test_infeasible_and_unbounded_are_told_apart(solver, caplog, capfd):
    caplog.set_level(logging.WARNING)
    rows, box = [[1, -1], [1, -1]], ([0, 0], [INF, INF])
    unbounded = loaded(solver, [-1, -1], rows, [0, -INF], [INF, 1], *box)
    assert unbounded.solve(10.0).outcome is Outcome.unbounded
    assert solve_integer(unbounded, [1, 0]).outcome is Outcome.unbounded
    # The dual of this one is infeasible too.
    infeasible = loaded(solver, [-1, -1], rows, [2, -INF], [INF, 1], *box)
    answer = infeasible.solve(10.0)
    assert answer.outcome is Outcome.infeasible
    assert answer.duals == pytest.approx([0.5, -0.5])
    assert solve_integer(infeasible, [1, 0]).outcome is Outcome.infeasible
    assert not caplog.records
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", [*NAMES, "scip"])
def test_integrality_holds_for_one_call_only(solver):
    backend = loaded(solver, [-3, -1], [[2, 3]], [-INF], [7.5], [0, 0], [3.7, 1])
    answer = solve_integer(backend, [1, 0])
    assert answer.point == pytest.approx([3, 0.5])
    assert answer.bound == pytest.approx(-9.5)
    assert backend.solve(10.0).point == pytest.approx([3.7, 0.1 / 3])
    parity = loaded(solver, [1, 1], [[2, 2]], [3], [3], [0, 0], [5, 5])
    assert solve_integer(parity, [1, 1]).outcome is Outcome.infeasible


@pytest.mark.parametrize("solver", NAMES)
def test_the_bound_holds_when_a_milp_stops_at_its_gap(solver):
    rng = np.random.default_rng(3)
    weights = rng.uniform(1, 9, (4, 25))
    knapsack = -weights.sum(0) - rng.uniform(0, 3, 25), weights, [-INF] * 4, [55] * 4, [0] * 25, [1] * 25
    optimum = solve_integer(loaded("highs", *knapsack), [1] * 25).bound
    answer = solve_integer(loaded(solver, *knapsack), [1] * 25, gap=0.1)
    assert answer.outcome is Outcome.optimal
    assert 1.12 * optimum <= answer.bound < optimum - 1e-6


def test_options_and_time_reach_the_solver_without_staying_there():
    solver = pyo.SolverFactory("cbc")
    solver.options["dualTolerance"] = 1e-8
    loaded(solver, [1], [[1]], [1], [2], [0], [5], options={"maxIterations": 77}).solve(12.0)
    command = solver._command.cmd
    assert command[command.index("-maxIterations") + 1] == "77"
    assert command[command.index("-dualTolerance") + 1] == "1e-08"
    assert 0 < float(command[command.index("-sec") + 1]) <= 12
    assert dict(solver.options) == {"dualTolerance": 1e-8}


def test_no_file_is_left_even_if_the_solver_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    lp = [1], [[1]], [1], [2], [0], [5]
    assert loaded("cbc", *lp).solve(INF).outcome is Outcome.optimal
    with pytest.raises(SubsolverFailure, match=r"did not exit normally.*nonsense"):
        loaded("glpk", *lp, options={"nonsense": 1}).solve(INF)
    assert os.listdir(tmp_path) == []


def test_a_factory_by_name_can_be_sent_to_a_worker():
    make = pickle.loads(pickle.dumps(factory("glpk")))
    assert random_program(make, 0).minimize(np.ones(5)).outcome is Outcome.optimal


@pytest.mark.parametrize("solver", ["glpk", "cbc"])
def test_a_row_that_cuts_off_very_little_is_respected(solver):
    """GLPK's own tolerance is 1e-7, at which a loop of cuts stalls."""
    backend = loaded(solver, [1, 2], [[1, 1]], [3e-8], [INF], [0, 0], [1, 1])
    answer = backend.solve(INF)
    assert answer.point == pytest.approx([3e-8, 0], abs=1e-14)
    assert answer.duals == pytest.approx([1])
