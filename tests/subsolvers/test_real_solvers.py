"""Whole solves on the vendors' libraries, under the licences for small models that their wheels hold."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
from cases import CASES, VERDICTS, assert_right
from hard_models import market_split, two_ratios

import pyomo_frac
from benchmarks.models.affine import linear
from pyomo_frac.engines import scheduler
from pyomo_frac.subsolvers.external.drivers import driver_for
from pyomo_frac.subsolvers.failures import SubsolverFailure
from pyomo_frac.subsolvers.lp import program

pytestmark = pytest.mark.filterwarnings("ignore:Using the Community license")
VENDORS = ["gurobi", "cplex", "xpress"]
# These take thousands of LPs.
LONG = {"interference", "quadratic-over-quadratic"}
BY_NAME = {case["name"]: case for case in [*CASES, *VERDICTS]}


def solve(model, **options):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))


def in_new_process(script, *arguments):
    """What a script prints. A hang or a stray signal then fails one test, and not the whole run."""
    paths = os.pathsep.join(map(str, [Path(__file__).parent, Path(__file__).parents[2]]))
    head = "import sys, pyomo.environ as pyo, pyomo_frac\nfrom hard_models import *\n"
    done = subprocess.run(
        [sys.executable, "-c", head + script, *arguments],
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", sorted(BY_NAME.keys() - LONG))
@pytest.mark.parametrize("solver", VENDORS)
def test_known_answer(solver, name, capfd):
    assert_right(BY_NAME[name], lp_solver=solver)
    assert capfd.readouterr() == ("", "")


def test_a_margin_below_the_digits_that_cbc_prints():
    m = pyo.ConcreteModel()
    m.x, m.y, m.n = pyo.Var(bounds=(1e6, 2e6)), pyo.Var(bounds=(1e6, 2e6)), pyo.Var(domain=pyo.Binary)
    m.margin = pyo.Constraint(expr=m.x - m.y >= -0.05)
    m.goal = pyo.Objective(expr=(50 + m.n) / (m.x - m.y))
    with pytest.raises(pyomo_frac.DenominatorError, match="both signs"):
        solve(m, lp_solver="cbc", time_limit=60)


@pytest.mark.parametrize("solver", [*VENDORS, "cplex_direct", "xpress_direct"])
def test_the_time_limit_stops_a_milp_and_its_point_is_kept(solver, capfd):
    vendor = pyo.SolverFactory(solver + "_persistent" * (solver in VENDORS))
    # Gurobi prints its licence on first use, which only a whole solve silences.
    solve(market_split(2), lp_solver=solver, time_limit=0.5)
    backend_reply = driver_for(vendor, None).solve(market_split(), 0.5, {})
    assert (backend_reply.claim.name, backend_reply.loaded) == ("limit", True)
    report = solve(market_split(), lp_solver=solver, time_limit=2)
    assert report.status == "time_limit"
    assert report.time < 20
    assert capfd.readouterr() == ("", "")


@pytest.mark.needs("mosek")
def test_the_time_limit_and_the_gaps_reach_mosek():
    """MOSEK's wheel holds no licence. It takes options without one, and then refuses to solve."""
    import mosek

    solver = pyo.SolverFactory("mosek_persistent")
    solver.available = lambda exception_flag=True: True
    ours = driver_for(solver, None)
    options = ours.dialect.integer | {ours.dialect.rel_gap: 0.25, ours.dialect.abs_gap: 0.5}
    with contextlib.suppress(SubsolverFailure):
        ours.solve(market_split(2), 7.0, options)
    given = solver._solver_model.getdouparam
    assert 0 < given(mosek.dparam.optimizer_max_time) <= 7
    assert (given(mosek.dparam.mio_tol_rel_gap), given(mosek.dparam.mio_tol_abs_gap)) == (0.25, 0.5)


CTRL_C = """
import os, signal, threading, time
from pyomo_frac.subsolvers.external.pyomo_lp import PyomoBackend

def pressed_during(*arguments, solve_integer=PyomoBackend.solve_integer):
    threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGINT)).start()
    return solve_integer(*arguments)

signal.signal(signal.SIGINT, signal.default_int_handler)
PyomoBackend.solve_integer = pressed_during
solver = pyo.SolverFactory("fracopt")
for name in sys.argv[1:]:
    report = pyomo_frac.report(solver.solve(market_split(), lp_solver=name, time_limit=60))
    again = pyomo_frac.report(solver.solve(two_ratios(), lp_solver=name))
    print("ended:", report.status, report.time < 50, again.status)
"""


@pytest.mark.parametrize("solver", [*VENDORS, "cplex_direct", "gurobi_direct_v2"])
def test_ctrl_c_stops_a_milp(solver):
    assert "ended: interrupted True optimal" in in_new_process(CTRL_C, solver)


@pytest.mark.parametrize("solver", ["gurobi", "cplex"])
def test_no_ctrl_c_is_lost_between_small_lps(solver):
    """Their own handlers drop a signal that comes as a solve ends."""
    heard, done = threading.Semaphore(0), threading.Event()

    def press():
        try:
            for _ in range(200):
                time.sleep(0.003)
                os.kill(os.getpid(), signal.SIGINT)
                assert heard.acquire(timeout=20)
        finally:
            done.set()

    before = signal.signal(signal.SIGINT, lambda *_: heard.release())
    try:
        with ThreadPoolExecutor(1) as pool:
            pressing = pool.submit(press)
            while not done.is_set():
                assert solve(two_ratios(), lp_solver=solver).status == "optimal"
            pressing.result()
    finally:
        signal.signal(signal.SIGINT, before)


THREADS = """
import logging
from concurrent.futures import ThreadPoolExecutor

def state():
    return sys.stdout, sys.stderr, logging.root.handlers[:], logging.getLogger("pyomo").handlers[:]

def value(lp_solver):
    report = pyomo_frac.report(solver.solve(two_ratios(), lp_solver=lp_solver))
    return report.status, round(report.value, 4)

sys.setswitchinterval(1e-5)
solver, before = pyo.SolverFactory("fracopt"), state()
with ThreadPoolExecutor(4) as pool:
    found = list(pool.map(value, [sys.argv[1]] * 8))
    found += pool.map(value, [pyo.SolverFactory(sys.argv[2])] * 4)
print("found:", set(found), state() == before)
"""


@pytest.mark.parametrize("name", [*VENDORS, "glpk", "cbc"])
def test_threads_share_a_solver_from_its_first_use(name):
    printed = in_new_process(THREADS, name, name + "_persistent" * (name in VENDORS))
    assert "found: {('optimal', 7.2)} True" in printed


@pytest.mark.parametrize("solver", VENDORS)
def test_workers_use_the_solver(solver, monkeypatch):
    monkeypatch.setattr(scheduler, "_WORK_BEFORE_WORKERS", 200_000)
    model = linear("steep-max", 6, 10, 20, 1)
    expected, report = (
        solve(model, rel_gap=1e-3),
        solve(model.clone(), rel_gap=1e-3, lp_solver=solver, workers=2, time_limit=200),
    )
    assert report.status == "optimal"
    assert report.value == pytest.approx(expected.value, rel=2e-3)
    assert any("subtree" in record for record in report.trace)


@pytest.mark.parametrize("solver", [*VENDORS, "glpk"])
def test_a_misspelt_option_is_named_and_the_model_is_not_blamed(solver):
    report = solve(two_ratios(), lp_solver=solver, lp_options={"tolerence": 1}, method="branch_and_bound")
    assert report.status == "error"
    assert ("control name" if solver == "xpress" else "tolerence") in report.message.lower()
    assert "Check lp_options" in report.message


def test_a_model_beyond_the_licence_is_told_so(monkeypatch):
    monkeypatch.setattr(program, "_MAX_FAILURES_IN_A_ROW", 3)
    report = solve(linear("flat", 2, 1, 1001, 0), lp_solver="cplex")
    assert report.status == "error"
    assert "Community Edition" in report.message
