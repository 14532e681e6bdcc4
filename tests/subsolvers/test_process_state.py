"""A solve holds BLAS to one thread, prints nothing, and leaves the process as it found it."""

import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
import scipy.optimize
from hard_models import two_ratios
from threadpoolctl import threadpool_info, threadpool_limits

from pyomo_frac.subsolvers import blas


def blas_threads():
    """The BLAS that comes with cyipopt is built without threads, and ignores any setting."""
    libraries = [library for library in threadpool_info() if library.get("threading_layer") != "disabled"]
    return {library["num_threads"] for library in libraries if library["user_api"] == "blas"}


needs_blas = pytest.mark.skipif(
    sys.platform == "darwin" and not blas_threads(), reason="Apple's BLAS has no setting for its threads"
)


def solve(**options):
    return pyo.SolverFactory("fracopt").solve(two_ratios(), method="branch_and_bound", **options)


def output_of(script):
    environment = {name: value for name, value in os.environ.items() if name != "RUST_LOG"}
    environment |= {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def three_threads():
    with threadpool_limits(3, "blas"):
        # A solve in this thread also hands the control of the limit back, so that others may set it.
        solve()
        yield


@needs_blas
def test_blas_is_restored_after_a_nested_solve_and_an_exception(three_threads):
    def callback(progress):
        solve()
        raise LookupError(blas_threads())

    with pytest.raises(LookupError) as raised:
        solve(callback=callback)
    assert (raised.value.args[0], blas_threads()) == ({1}, {3})


@needs_blas
def test_the_first_solve_to_end_leaves_the_limit_to_the_other(three_threads):
    first_runs, second_runs, seen = threading.Event(), threading.Event(), set()

    def in_first(progress):
        first_runs.set()
        assert second_runs.wait(60)

    def in_second(progress):
        second_runs.set()
        first.result(60)
        seen.update(blas_threads())

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(solve, callback=in_first)
        assert first_runs.wait(60)
        solve(callback=in_second)
        assert (seen, blas_threads()) == ({1}, {3})


def test_libraries_are_not_searched_for_in_each_solve(monkeypatch):
    solve()
    solve()
    monkeypatch.setattr(blas, "ThreadpoolController", lambda: pytest.fail("they were searched for again"))
    assert pyo.check_optimal_termination(solve())


LATE_IMPORT = """
import pyomo.environ as pyo, pyomo_frac
from threadpoolctl import threadpool_info
from benchmarks.models.affine import linear

def threads():
    return {library["num_threads"] for library in threadpool_info()}

def callback(progress):
    seen.append(threads())
    import scipy.linalg

model, seen = linear("steep-max", 3, 30, 100, 0), []
before = threads()
pyo.SolverFactory("fracopt").solve(model, callback=callback)
print(seen[-1], threads() == before)
"""


@needs_blas
def test_a_blas_that_loads_during_the_solve():
    assert output_of(LATE_IMPORT) == "{1} True\n"


def test_the_filters_of_warnings_stay_as_they_are_during_a_local_solve(monkeypatch):
    filters, seen, minimize = list(warnings.filters), [], scipy.optimize.minimize

    def spy(*arguments, **keywords):
        seen.append(warnings.filters == filters)
        return minimize(*arguments, **keywords)

    monkeypatch.setattr(scipy.optimize, "minimize", spy)
    model = two_ratios()
    model.goal.set_value(pyo.sin(model.x * model.y) / (1 + model.x**2 + model.y**3))
    pyo.SolverFactory("fracopt").solve(model, method="branch_and_bound")
    assert set(seen) == {True}


LOGGED = """
import numpy as np
from pyomo_frac.clock import Clock
from pyomo_frac.heuristics.lifted_nlp import lifted_nlp
from pyomo_frac.reading import read
from cases import CASES, VERDICTS, build

np.seterr(all="ignore")
for case in CASES + VERDICTS:
    if "error" not in case and (problem := read(build(case)).problem).terms:
        start = np.clip(np.ones(problem.size), problem.lower, problem.upper)
        lifted_nlp(problem).solve(start, problem.lower, problem.upper, 150, Clock())
"""


@pytest.mark.parametrize("first", ["import pounce", "import pyomo_frac; pyomo_frac.available_subsolvers()"])
def test_pounce_is_silent_whoever_imports_it(first):
    assert "pounce" not in output_of(first + LOGGED).lower()
